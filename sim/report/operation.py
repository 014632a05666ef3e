"""The report of a backtest, a plan or a year: what it saved, what it paid for, and what the machines did."""

from collections.abc import Iterator, Mapping, Sequence

from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.timeline import HOUR, Timeline, local_time
from stoker.sim.comparison import Comparison
from stoker.sim.hindsight import Hindsight
from stoker.sim.record import Record
from stoker.sim.report.charts import clock, curtailed, dispatch_charts, price_charts, storage_charts
from stoker.sim.report.page import (
    NOTHING,
    Alert,
    Figure,
    Part,
    Section,
    Table,
    money_digits,
    number,
    page,
    percent,
)

NOTABLE = 0.05  # kWh
SAME_SERVICE = 1.0  # kWh of unserved demand by which two runs may differ and still be compared
FOOTPRINTS = {"co2": ("CO2", "kg"), "primary_energy": ("primary energy", "kWh")}
MEANINGS = {
    "mpc": "planning anew at every step",
    "heat-led": "engines work the tank or follow the heat load",
    "power-led": "engines follow the site's electric load",
    "priority": "the best of the fixed switch-on orders",
    "no-chp": "engines never run",
    "price-led": "machines and batteries follow strike prices from the past week",
    "self-consumption": "the battery follows the load",
    "hindsight": "planned with all loads and prices known",
}
HOW_TO_READ = (
    "Above the axis is what feeds a bus, below it what draws on it. Drag across any chart to zoom them all, "
    "and double-click to see the whole span. Point at a step, or use the arrow keys, to read its values. "
    "Times are the site's."
)


def operation_report(title: str, comparison: Comparison, sections: Sequence[Section] = ()) -> str:
    """`sections` follow the savings."""
    savings, *rest = operation_sections(comparison)
    plant, timeline = comparison.subject.plant, comparison.subject.timeline
    return page(f"{title}: {plant.site.name}", _span(timeline), [savings, *sections, *rest], clock(timeline))


def operation_sections(comparison: Comparison) -> list[Section]:
    subject, profiles = comparison.subject, comparison.profiles
    charts = [
        *dispatch_charts(subject, profiles),
        *storage_charts(subject),
        *price_charts(subject.plant, profiles),
    ]
    return [
        Section("Savings", list(_savings(comparison))),
        Section("Dispatch, storage and prices", [HOW_TO_READ, *charts] if charts else []),
        Section(
            "Bill",
            [
                _bill(comparison),
                f"For {_period(comparison)}. Money paid is positive, and money earned negative.",
            ],
        ),
        Section("Energy, CO2 and primary energy", list(_energy(comparison))),
        Section("Starts and hours", list(_wear(comparison))),
    ]


def _span(timeline: Timeline) -> str:
    start, end = (f"{local_time(t, timeline.zone):%a %Y-%m-%d %H:%M}" for t in (timeline.start, timeline.end))
    return f"{start} to {end} ({timeline.zone}), {len(timeline):,} steps"


def _digits(comparison: Comparison) -> int:
    return money_digits(*(record.cost for record in comparison.records))


def _savings(comparison: Comparison) -> Iterator[Part]:
    subject, currency = comparison.subject, comparison.subject.plant.site.currency
    yield from _shortfalls(comparison)
    yield list(_headlines(comparison))
    remarks = dict.fromkeys(remark for record in comparison.records for remark in record.remarks)
    for remark in (remark for remark in remarks if "unserved" not in remark):  # which is said above
        yield Alert(f"{', '.join(_name(r) for r in comparison.records if remark in r.remarks)}: {remark}.")
    head = [
        "run",
        "what it does",
        f"net cost, {currency}",
        f"{_name(subject)} saves, {currency}",
        "share",
        "unserved, kWh",
    ]
    yield Table(head, [_saving_row(comparison, record) for record in comparison.records], text_columns=2)
    yield (
        "Every run has the same series and starts from the same state. The net cost is the bill less the "
        "worth of what the stores gained. Policies are metered by the simulator, and plans by the "
        "optimiser's model."
    )
    if comparison.hindsight:
        yield _standing_of(comparison.hindsight, currency, _digits(comparison))
    yield from comparison.notes


def _headlines(comparison: Comparison) -> Iterator[Figure]:
    subject, digits = comparison.subject, _digits(comparison)

    def money(amount: float) -> str:
        return f"{number(amount, digits)} {subject.plant.site.currency}"

    period = f"in {_period(comparison)}"
    bill = f"{period}; the bill is {money(subject.cost)}"
    yield Figure(f"Net cost of {_name(subject)}", money(comparison.net_cost(subject)), bill)
    if (best := comparison.best_rule) and _serves_less(comparison, best):
        yield Figure("Saving on the best rule", "none", f"{_name(best)} served more of the demand")
    elif best:
        saving = comparison.saving(best)
        detail = f"{period}; {percent(saving, comparison.net_cost(best))} against {_name(best)}"
        yield Figure("Saving on the best rule", money(saving), detail)
    if (best_plan := comparison.hindsight) and not _serves_less(comparison, best_plan.record):
        above = -comparison.saving(best_plan.record)
        detail = f"{period}; {percent(above, best_plan.net_cost)}"
        yield Figure("Above the plan with hindsight", money(above), detail)


def _name(record: Record) -> str:
    return "Stoker" if record.policy == "mpc" else record.policy


def _period(comparison: Comparison) -> str:
    timeline = comparison.subject.timeline
    hours = (timeline.end - timeline.start) / HOUR
    return f"{hours:.3g} hours" if hours < 47 else f"{round(hours / 24, 1):g} days"


def _serves_less(comparison: Comparison, other: Record) -> bool:
    """Then the subject's lower cost is no saving."""
    return comparison.subject.unserved_kwh > other.unserved_kwh + SAME_SERVICE


def _shortfalls(comparison: Comparison) -> Iterator[Alert]:
    """One alert for all runs. The table has each one's amount."""
    subject, parts = comparison.subject, []
    if subject.unserved_kwh >= NOTABLE:
        shares = []
        for name, demand in subject.plant.of_kind(Demand).items():
            wanted = comparison.profiles[name]["power"]
            if (lacking := subject.kwh(wanted + subject.flows[name][demand.bus])) >= NOTABLE:
                shares.append(f"{percent(lacking, subject.kwh(wanted))} of {name}")
        which = f" ({', '.join(shares)})" if shares else ""
        parts.append(
            f"{_name(subject)} leaves {number(subject.unserved_kwh, 1)} kWh of demand unserved{which}."
        )
    if others := [_name(record) for record in comparison.records[1:] if record.unserved_kwh >= NOTABLE]:
        parts.append(f"Demand {'also ' * len(parts)}goes unserved under {', '.join(others)}.")
    if parts:
        yield Alert(" ".join([*parts, "No saving is stated against a run that served more."]))


def _saving_row(comparison: Comparison, record: Record) -> list[str]:
    cost, saving, digits = comparison.net_cost(record), comparison.saving(record), _digits(comparison)
    against = ["", ""] if record is comparison.subject else [number(saving, digits), percent(saving, cost)]
    against = [NOTHING, NOTHING] if _serves_less(comparison, record) else against
    order = f": {' > '.join(record.order)}" if record.order[1:] else ""
    meaning = MEANINGS.get(record.policy, "") + order
    return [_name(record), meaning, number(cost, digits), *against, number(record.unserved_kwh)]


def _standing_of(best: Hindsight, currency: str, digits: int) -> str:
    if best.bound is not None:
        return (
            f"With hindsight the span was solved whole, which proves a bound: no plan in the optimiser's "
            f"model has a net cost below {number(best.bound, digits)} {currency}. The simulator is finer "
            "than that model, so a policy can come out slightly lower."
        )
    how = f"It was made in {best.windows} overlapping windows. " * (best.windows > 1)
    return f"The plan with hindsight is not a proven bound. {how}A better one may exist."


def _side_by_side(comparison: Comparison, *titles: str) -> list[str]:
    return [*titles, *map(_name, comparison.records)]


def _bill(comparison: Comparison) -> Table:
    records, digits = comparison.records, _digits(comparison)
    owners = dict.fromkeys(owner for record in records for owner in record.bill)
    items = dict.fromkeys((o, item) for o in owners for record in records for item in record.bill.get(o, ()))
    rows = [[o, item, *(number(r.bill.get(o, {}).get(item), digits) for r in records)] for o, item in items]
    sums = {"bill": [record.cost for record in records]}
    if comparison.worth:
        sums["drawn from stores"] = [-record.stored_worth(comparison.worth) for record in records]
        sums["net cost"] = [comparison.net_cost(record) for record in records]
    rows += [[title, "", *(number(money, digits) for money in amounts)] for title, amounts in sums.items()]
    head = _side_by_side(comparison, "unit", f"item, {comparison.subject.plant.site.currency}")
    return Table(head, rows, text_columns=2, totals=len(sums))


def _energy(comparison: Comparison) -> Iterator[Part]:
    records, plant = comparison.records, comparison.subject.plant
    amounts = [dict(_kwh(record, comparison.profiles)) for record in records]
    rows = [
        [*key, "kWh", *(number(of_run[key]) for of_run in amounts)]
        for key in amounts[0]
        if any(of_run[key] >= NOTABLE for of_run in amounts)
    ]
    rows += [
        ["site", title, unit, *(number(record.metered.get(key)) for record in records)]
        for key, (title, unit) in FOOTPRINTS.items()
    ]
    yield Table(
        _side_by_side(comparison, "unit", f"in {_period(comparison)}", "measure"),
        rows,
        text_columns=3,
        totals=len(FOOTPRINTS),
    )
    for key, (title, _) in FOOTPRINTS.items():
        if lacking := ", ".join(
            name for name, grid in plant.of_kind(Grid).items() if getattr(grid, key) is None
        ):
            state = "is incomplete" if key in comparison.subject.metered else "is unknown"
            yield f"The site's {title} {state}: the plant file gives no factor “{key}” for {lacking}."


def _kwh(record: Record, profiles: Mapping[str, Profiles]) -> Iterator[tuple[tuple[str, str], float]]:
    for name, grid in record.plant.of_kind(Grid).items():
        yield (name, "bought"), record.kwh(record.flows[name][grid.bus])
        yield (name, "sold"), record.kwh(-record.flows[name][grid.bus])
    for name, demand in record.plant.of_kind(Demand).items():
        yield (name, "served"), record.kwh(-record.flows[name][demand.bus])
    for bus, keys in record.plant.buses.items():
        for name, kw in curtailed(record, profiles, bus).items():
            yield (name, "flared" if keys.carrier == "fuel" else "curtailed"), record.kwh(kw)
        yield (bus, "dumped"), record.kwh(record.dumped[bus]) if bus in record.dumped else 0.0


def _wear(comparison: Comparison) -> Iterator[Part]:
    def cell(record: Record, name: str) -> str:
        if name not in record.starts:
            return NOTHING
        return f"{number(record.starts[name])} / {number(record.hours[name])} h"

    if rows := [[name, *(cell(r, name) for r in comparison.records)] for name in comparison.subject.starts]:
        yield Table(_side_by_side(comparison, f"starts / running hours in {_period(comparison)}"), rows)
