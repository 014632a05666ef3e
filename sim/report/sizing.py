"""The report of `stoker size`, from the object of its `--json`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stoker.sim.comparison import Comparison
from stoker.sim.report.charts import GREYS, PALETTE, UNSERVED, clock
from stoker.sim.report.operation import NOTABLE, operation_sections
from stoker.sim.report.page import NOTHING, Alert, Chart, Figure, Part, Section, Table, number, page

Entry = Mapping[str, Any]


def sizing_report(summary: Entry, best: Comparison) -> str:
    """The study, and then the operation of its `best` design."""
    sections = [
        Section("Designs", list(_designs(summary))),
        Section("Search", list(_search(summary))),
        Section("Sensitivity to prices", list(_sensitivity(summary))),
        Section("Annual cost", [_annual_costs(summary)]),
        *map(_of_best, operation_sections(best)),
    ]
    interest = number(100 * summary["interest"], 1)
    span = f"{summary['start'][:10]} to {summary['end'][:10]}, at {interest} % interest"
    return page(f"Sizing: {summary['site']}", span, sections, clock(best.subject.timeline))


def _of_best(section: Section) -> Section:
    return replace(section, title=f"Best design: {section.title[0].lower()}{section.title[1:]}")


def _named(summary: Entry) -> dict[str, Entry]:
    ranked = {f"no. {place}": design for place, design in enumerate(summary["designs"], start=1)}
    others = {"reference": summary["reference"], "as filed": summary["as_filed"]}
    return ranked | {name: design for name, design in others.items() if design}


def _sizes(summary: Entry, sizes: Mapping[str, float]) -> dict[str, str]:
    def text(size: float | None, measure: str) -> str:
        return NOTHING if size is None else f"{size:,.10g} {measure}".strip() if size else "not built"

    return {
        choice["name"]: text(sizes.get(choice["name"]), choice["measure"]) for choice in summary["choices"]
    }


def _described(summary: Entry, sizes: Mapping[str, float]) -> list[str]:
    return [f"{name} {size}" for name, size in _sizes(summary, sizes).items()]


def _designs(summary: Entry) -> Iterator[Part]:
    currency, names = summary["currency"], [choice["name"] for choice in summary["choices"]]
    for best in summary["designs"][:1]:
        yield [
            Figure(name, size, "in the best design") for name, size in _sizes(summary, best["sizes"]).items()
        ] + [
            Figure("Annual cost", f"{number(best['annual_cost'])} {currency}", "investment and operation"),
            Figure("Payback", _years(best["payback_years"]), "against the reference"),
        ]
        if best["unserved_kwh"] >= NOTABLE:
            yield Alert(f"Even the best design leaves {number(best['unserved_kwh'])} kWh of demand unserved.")
    money = {
        "investment": "investment",
        "annual_investment": "investment a year",
        "operating_cost": "operation a year",
        "annual_cost": "annual cost",
    }
    columns = {
        name: [
            *_sizes(summary, design["sizes"]).values(),
            *(number(design[key]) for key in money),
            _years(design["payback_years"]),
            number(design["unserved_kwh"]),
        ]
        for name, design in _named(summary).items()
    }
    titles = [*names, *(f"{title}, {currency}" for title in money.values()), "payback", "unserved, kWh"]
    yield Table(["design", *columns], [list(row) for row in zip(titles, *columns.values(), strict=True)])
    yield "Each was run over the whole span. The reference is the cheapest to build that serves all demand."
    yield from summary["notes"]


def _years(years: float | None) -> str:
    return NOTHING if years is None else f"{number(years, 1)} years"


def _search(summary: Entry) -> Iterator[Part]:
    def points(name: str, designs: Sequence[Entry], colour: str, size: int) -> Entry:
        across, up = ([design[key] for design in designs] for key in ("investment", "annual_cost"))
        labels = [_described(summary, design["sizes"]) for design in designs]
        return {"name": name, "colour": colour, "size": size, "x": across, "y": up, "labels": labels}

    screened, currency = summary["candidates"], summary["currency"]
    groups = [
        points("screened", [design for design in screened if design["unserved_kwh"] < NOTABLE], GREYS[1], 7),
        points(
            "demand unserved",
            [design for design in screened if design["unserved_kwh"] >= NOTABLE],
            UNSERVED,
            5,
        ),
        points("whole span", summary["designs"][1:], PALETTE[1], 10),
        points("best", summary["designs"][:1], PALETTE[0], 14),
    ]
    days = len(summary["typical_days"])
    yield f"{summary['screened']:,} of {summary['space']:,} designs were screened on {days} typical days."
    axes = {"across": f"investment, {currency}", "unit": f"annual cost, {currency}"}
    yield Chart(
        "Annual cost against investment", {"kind": "points", **axes, "lines": [g for g in groups if g["x"]]}
    )


def _sensitivity(summary: Entry) -> Iterator[Part]:
    def row(case: Entry) -> list[str]:
        return [
            case["price"],
            f"{'+' * (case['change'] > 0)}{number(100 * case['change'])} %",
            number(case["annual_cost"]),
            _years(case["payback_years"]),
            next(name for name, design in _named(summary).items() if design["sizes"] == case["best"]),
            number(case["best_annual_cost"]),
        ]

    if rows := [row(case) for case in summary["sensitivity"]]:
        cost = f"annual cost, {summary['currency']}"
        yield Table(
            ["price", "change", f"no. 1: {cost}", "no. 1: payback", "cheapest finalist", f"its {cost}"], rows
        )


def _annual_costs(summary: Entry) -> Table:
    designs = _named(summary)
    bills = [design["bill"] for design in designs.values()]
    items = dict.fromkeys((owner, item) for bill in bills for owner, paid in bill.items() for item in paid)
    rows = [
        [owner, item, *(number(bill.get(owner, {}).get(item)) for bill in bills)] for owner, item in items
    ]
    sums = {
        "operation": "operating_cost",
        "investment a year": "annual_investment",
        "annual cost": "annual_cost",
    }
    rows += [
        [title, "", *(number(design[key]) for design in designs.values())] for title, key in sums.items()
    ]
    return Table(
        ["unit", f"item, {summary['currency']} a year", *designs], rows, text_columns=2, totals=len(sums)
    )
