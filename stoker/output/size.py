"""A sizing study's findings, for people."""

from collections.abc import Iterator, Mapping
from typing import Any

from stoker.output import printable
from stoker.output.table import Column, columns_text, rows_text

FIGURES = {
    "investment": "investment",
    "annual_investment": "investment a year",
    "operating_cost": "operation a year",
    "annual_cost": "annual cost",
    "screened_cost": "  on typical days",
    "unserved_kwh": "unserved kWh",
}

Summary = Mapping[str, Any]  # the object of --json


def study_text(study: Summary) -> str:
    title = (
        f"{study['site']}: {study['start']} to {study['end']}, in {study['currency']}\n"
        f"{study['space']:,} on offer, {study['screened']:,} screened on {len(study['typical_days'])} days"
    )
    parts = [printable(title), _designs(study), _sensitivity(study), printable("\n".join(_remarks(study)))]
    return "\n\n".join(filter(None, parts))


def _designs(study: Summary) -> str:
    designs = {"best" if n == 1 else str(n): design for n, design in enumerate(study["designs"], start=1)}
    designs |= {"as filed": study["as_filed"], "reference": study["reference"]}
    sizes = [printable(f"{choice['name']} {choice['measure']}".strip()) for choice in study["choices"]]
    labels = Column(["", *sizes, *FIGURES.values(), "payback years"])
    return columns_text(labels, [Column([name, *_cells(d)], right=True) for name, d in designs.items() if d])


def _cells(design: Summary) -> Iterator[str]:
    yield from (f"{size:,.7g}" for size in design["sizes"].values())
    yield from (_number(design[key], 1 if key == "unserved_kwh" else 0) for key in FIGURES)
    yield _number(design["payback_years"], 1)


def _sensitivity(study: Summary) -> str:
    rows = [
        [
            f"{case['price']} {case['change']:+.0%}",
            _number(case["annual_cost"]),
            _number(case["payback_years"], 1),
            _winner(study, case),
        ]
        for case in study["sensitivity"]
    ]
    head = ["the best design if", "annual cost", "payback years", "cheapest then"]
    return rows_text([head, *rows], right=(1, 2)) if rows else ""


def _winner(study: Summary, case: Summary) -> str:
    sizes = [design["sizes"] for design in study["designs"]]
    if case["best"] == sizes[0]:
        return "the same"
    name = f"design {sizes.index(case['best']) + 1}" if case["best"] in sizes else "the reference"
    return f"{name}, at {_number(case['best_annual_cost'])}"


def _remarks(study: Summary) -> Iterator[str]:
    if study["reference"]:
        yield "Payback is against the reference: the cheapest design to build that serves all demand."
    yield "Operation is planned with perfect foresight; 'stoker backtest' shows what forecasts cost."
    yield from study["notes"]


def _number(amount: float | None, digits: int = 0) -> str:
    return "-" if amount is None else f"{round(amount, digits) + 0.0:,.{digits}f}"
