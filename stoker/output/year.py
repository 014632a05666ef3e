"""A year's plan and its rules, for people."""

from collections.abc import Iterator, Mapping
from typing import Any

from stoker.output import printable
from stoker.output.table import Column, columns_text, rows_text

LEGEND = (
    "A target is the year's figure at the week's end. A price is what it would save to be allowed one more\n"
    "hour, start, kWh or kg; for cogeneration, one more kWh of the efficiency's or the saving's balance."
)


def year_text(site: str, year: Mapping[str, Any]) -> str:
    """`year` is the object of `--json`."""
    title = printable(f"{site}: {year['start']} to {year['end']}, {year['steps']:,} steps")
    rules = [LEGEND, standing_text(year["rules"])] if year["rules"] else []
    return "\n\n".join([title, _weeks(year), *rules, _bill(year), "\n".join(map(printable, _remarks(year)))])


def standing_text(rules: Mapping[str, Any], title: str = "rule") -> str:
    """How each rule stands."""
    return rows_text(standing_rows(rules, title), right=(2, 3))


def standing_rows(rules: Mapping[str, Any], title: str = "rule") -> list[list[str]]:
    rows = [
        [name, what, *(_figure(what, figures[key]) for key in ("limit", "expected")), _status(rule)]
        for name, rule in rules.items()
        for what, figures in rule["conditions"].items()
    ]
    return [[title, "", "limit", "at the end", ""], *rows]


def _status(rule: Mapping[str, Any]) -> str:
    status = "given_up" if rule["given_up"] else rule["status"]
    words = status.replace("_", " ")
    return words.upper() if status in ("missed", "at_risk") else words


def _figure(what: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if what == "total" else f"{value:.2%}"


def _weeks(year: Mapping[str, Any]) -> str:
    weeks = year["weeks"]
    columns = [
        Column(["cost", printable(year["currency"]), *(f"{w['cost']:,.0f}" for w in weeks)], right=True)
    ]
    for name, rule in year["rules"].items():
        for what in rule["conditions"]:
            entries = [week["rules"][name][what] for week in weeks]
            targets = (_figure(what, entry["target"]) for entry in entries)
            columns.append(Column([printable(name), f"{what} target", *targets], right=True))
            columns.append(Column(["", "price", *(f"{entry['price']:.4g}" for entry in entries)], right=True))
    return columns_text(Column(["week from", "", *(week["start"][:10] for week in weeks)]), columns)


def _bill(year: Mapping[str, Any]) -> str:
    rows = [(name, item, money) for name, items in year["bill"].items() for item, money in items.items()]
    rows.append(("cost", "", year["cost"]))
    if year["stored_worth"]:
        rows += [("stores", "change in worth", -year["stored_worth"]), ("net cost", "", year["net_cost"])]
    cells = [[name, item, f"{round(money, 2) + 0.0:,.2f}"] for name, item, money in rows]
    return rows_text([["unit", "item", year["currency"]], *cells], right=(2,))


def _remarks(year: Mapping[str, Any]) -> Iterator[str]:
    for shortfall in year["shortfalls"]:
        yield f"SHORTFALL: {shortfall['what']} {shortfall['cause']}, by {shortfall['kwh']:,.1f}."
    if year["bound"] is None:
        yield "No bound is known for this plan."
    else:
        kept, bound = ", ".join(map(repr, year["bound_keeps"])), f"{year['bound']:,.2f}"
        plans = f"No plan that keeps {kept}" if kept else "No plan"
        without = ", ".join(repr(name) for name, rule in year["rules"].items() if rule["given_up"])
        plans += f"{' and' if kept else ' that'} does without {without}" if without else ""
        yield f"{plans} can cost less than {bound}: this is within {year['gap']:.2%} of it."
    for name, rule in year["rules"].items():
        if rule["cost_of_keeping"] is not None:
            yield _what_it_costs(name, rule, year)


def _what_it_costs(name: str, rule: Mapping[str, Any], year: Mapping[str, Any]) -> str:
    def money(amount: float) -> str:
        figure = f"{amount:,.2f}" if year["solved_whole"] else f"about {amount:,.0f}"
        return f"{figure} {year['currency']}"

    keeping = rule["cost_of_keeping"]
    if rule["given_up"]:
        return f"{name!r} is given up: keeping it would cost {money(max(keeping, 0.0))} more than it earns."
    if keeping < 0.005:
        gain = f": it earns {money(-keeping)} more than it costs" if keeping < -0.005 else " at no cost"
        return f"{name!r} is kept{gain}."
    without = f"Giving it up would bring the net cost to {money(year['net_cost'] - keeping)}"
    if "total" in rule["conditions"]:
        return f"Keeping {name!r} costs {money(keeping)}. {without}."
    hint = "'optional: true' allows that"
    return f"Keeping {name!r} costs {money(keeping)} more than it earns. {without}; {hint}."
