"""A statement as tables: for the terminal, as a page that prints on A4, and as CSV."""

from collections.abc import Iterator
from datetime import datetime
from textwrap import fill
from typing import Any

from stoker.hmi.exports import csv_text
from stoker.hmi.statement import headline_savings
from stoker.output import printable
from stoker.output.table import rows_text
from stoker.sim.report.page import NOTHING, Figure, Part, Section, Table, number, page, percent

MODES = {
    "auto": "Auto: Stoker in control",
    "shadow": "Shadow: Stoker only watching",
    "safe": "Safe: the plant's own controls",
}

Json = dict[str, Any]


def title_of(statement: Json) -> str:
    return f"Statement for {datetime.fromisoformat(statement['start']):%B %Y}: {statement['site']}"


def statement_page(statement: Json) -> str:
    hours = statement["hours"]
    subtitle = f"{number(hours['recorded'], 1)} of the month's {number(hours['month'])} hours are recorded."
    return page(title_of(statement), subtitle, statement_sections(statement))


def print_statement(statement: Json) -> None:
    print(printable(title_of(statement)))
    for section in statement_sections(statement):
        print(f"\n{section.title}")
        for part in section.parts:
            if isinstance(part, Table):
                print(rows_text([part.head, *part.rows], right=range(part.text_columns, len(part.head))))
            elif isinstance(part, list):
                print(rows_text([[figure.title, figure.value, figure.detail] for figure in part], right=[1]))
            else:
                print(fill(printable(str(part)), 100))


def statement_sections(statement: Json) -> list[Section]:
    return [
        Section("Summary", [list(_headlines(statement))]),
        Section("Bill", [_bill(statement), "Money paid is positive, and money earned negative."]),
        Section("Saving", list(_savings(statement))),
        Section("Energy", list(_energy(statement))),
        Section("Running hours and starts", list(_wear(statement))),
        Section("Hours in each mode", [_modes(statement)]),
        Section("What was estimated", statement["estimated"] or ["Nothing."]),
        Section("Method", statement["method"]),
    ]


def statement_csv(statement: Json) -> str:
    """One figure a row, so that the months of a year can be stacked."""
    rows = ([statement["month"], *row] for row in _figures(statement))
    return csv_text(["month", "section", "unit", "item", "value", "measure"], rows)


def _figures(statement: Json) -> Iterator[tuple[str, str, str, Any, str]]:
    currency = statement["currency"]
    for owner, items in statement["bill"].items():
        yield from (("bill", owner, item, money, currency) for item, money in items.items())
    yield "total", "", "cost", statement["cost"], currency
    yield "total", "", "of which estimated", statement["estimated_cost"], currency
    yield "total", "", "co2", statement["co2"], "kg"
    for each in statement["comparisons"]:
        for key in ("amount", "plant_cost", "baseline_cost", "hours"):
            item = f"{key}, {each['mode']} mode against {each['baseline']}"
            yield "saving", "", item, each[key], "h" if key == "hours" else currency
    for name, buses in statement["energy"].items():
        for bus, ways in buses.items():
            yield from (("energy", name, f"{bus} {way}", kwh, "kWh") for way, kwh in ways.items() if kwh)
    for section, measure in (("curtailed", "kWh"), ("peaks", "kW"), ("running_hours", "h"), ("starts", "")):
        yield from ((section, name, "", value, measure) for name, value in statement[section].items())
    for section in ("modes", "hours"):
        yield from ((section, "", item, hours, "h") for item, hours in statement[section].items())
    for section in ("estimated", "method"):
        yield from ((section, "", text, None, "") for text in statement[section])


def _money(statement: Json, amount: float) -> str:
    return f"{number(amount, 2)} {statement['currency']}"


def _headlines(statement: Json) -> Iterator[Figure]:
    estimate = statement["estimated_cost"]
    detail = f"of which {_money(statement, estimate)} is estimated" if estimate else ""
    yield Figure("Bill", _money(statement, statement["cost"]), detail)
    for each in headline_savings(statement["comparisons"]):
        title = (
            "Stoker would have saved"
            if each["mode"] == "shadow"
            else f"Saved against {each['baseline']} control"
        )
        yield Figure(
            title,
            _money(statement, each["amount"]),
            f"over {number(each['hours'], 1)} h in {each['mode']} mode",
        )
    if statement["co2"] is not None:
        yield Figure("CO2", f"{number(statement['co2'])} kg")


def _bill(statement: Json) -> Table:
    def named(owner: str, item: str) -> str:
        kw = statement["peaks"].get(owner) if item == "peak" else None
        return item if kw is None else f"peak of {number(kw)} kW"

    bill = statement["bill"].items()
    rows = [
        [owner, named(owner, item), number(money, 2)]
        for owner, items in bill
        for item, money in items.items()
    ]
    total = ["total", "", number(statement["cost"], 2)]
    return Table(["unit", "item", statement["currency"]], [*rows, total], text_columns=2, totals=1)


def _savings(statement: Json) -> Iterator[Part]:
    currency, rows = statement["currency"], []
    for each in statement["comparisons"]:
        is_shadow = each["mode"] == "shadow"
        stoker, other = (each[key] for key in ("plant_cost", "baseline_cost")[:: -1 if is_shadow else 1])
        what = (
            "Stoker (a model) against the plant's own controls"
            if is_shadow
            else f"Stoker against {each['baseline']} control (a model)"
        )
        figures = [number(each["hours"], 1), *(number(x, 2) for x in (stoker, other, each["amount"]))]
        rows.append([what, *figures, percent(each["amount"], other) if each["hours"] >= 24 else NOTHING])
    head = [
        "comparison",
        "hours",
        f"Stoker, net {currency}",
        f"the other, net {currency}",
        f"saving, {currency}",
        "share",
    ]
    yield Table(head, rows) if rows else "The plant was not compared with a baseline in this month."


def _energy(statement: Json) -> Iterator[Part]:
    rows = [
        [name, bus, *(number(ways[way]) if ways[way] >= 0.5 else NOTHING for way in ("given", "taken"))]
        for name, buses in statement["energy"].items()
        for bus, ways in buses.items()
    ]
    yield Table(["unit", "bus", "given to the bus, kWh", "taken from it, kWh"], rows, text_columns=2)
    if lost := [f"{name} {number(kwh)} kWh" for name, kwh in statement["curtailed"].items() if kwh >= 0.5]:
        yield f"Curtailed or flared: {', '.join(lost)}."


def _wear(statement: Json) -> Iterator[Part]:
    hours = statement["running_hours"].items()
    if rows := [[name, number(h, 1), number(statement["starts"].get(name))] for name, h in hours]:
        yield Table(["unit", "running hours", "starts"], rows)


def _modes(statement: Json) -> Table:
    rows = [[MODES.get(mode, mode), number(hours, 1)] for mode, hours in statement["modes"].items()]
    unseen = statement["hours"]["estimated"] + statement["hours"]["missing"]
    return Table(["mode", "hours"], [*rows, ["Not recorded", number(unseen, 1)]])
