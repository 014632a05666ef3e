"""A plan as a table for people and as columns for spreadsheets."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stoker.controller.plan import Plan, Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.grid import Grid
from stoker.controller.timeline import MINUTE, Floats, Timeline, iso_time, local_time
from stoker.output import printable
from stoker.output.table import Column, columns_text, rows_text

NOTHING = "-"
NEGLIGIBLE = 1e-4
LEGEND = "Machines: their output. Grids: + imports. Stores: + discharges, and the level after the step."


def step_costs(plan: Plan) -> Floats:
    return sum(plan.bill.values(), np.zeros(len(plan.timeline)))


def plan_columns(plan: Plan) -> dict[str, Iterable[Any]]:
    timeline = plan.timeline
    columns: dict[str, Iterable[Any]] = {"time": [iso_time(t, timeline.zone) for t in timeline.starts]}
    for name, unit in plan.units.items():
        columns |= {f"{name}.{bus}": kw for bus, kw in unit.flows.items()}
        states = {"running": unit.running, "mode": unit.mode, "soc": unit.soc}
        columns |= {_unused(f"{name}.{key}", columns): v for key, v in states.items() if v is not None}
    columns |= {_unused(f"dumped.{bus}", columns): kw for bus, kw in plan.dumped.items()}
    return columns | {"cost": step_costs(plan)}


def _unused(title: str, columns: dict[str, Any]) -> str:
    """A bus may be named `soc`, and a unit `dumped`."""
    return _unused(f"{title}_", columns) if title in columns else title


def plan_text(plant: Plant, inputs: PlanInputs, plan: Plan, *, with_steps: bool = True) -> str:
    timeline = plan.timeline
    begins, ends = (
        f"{local_time(t, timeline.zone):%a %Y-%m-%d %H:%M}" for t in (timeline.start, timeline.end)
    )
    title = f"{printable(plant.site.name)}: {begins} to {ends} ({timeline.zone}), {len(timeline)} steps"
    steps = [_steps(plant, inputs, plan), LEGEND] if with_steps else []
    return "\n\n".join(
        [title, *steps, _totals(plant, inputs, plan), *_bill(plant, plan), verdict(plant, plan)]
    )


def _steps(plant: Plant, inputs: PlanInputs, plan: Plan) -> str:
    currency = printable(plant.site.currency)
    columns = [*_prices(plant, inputs, currency)]
    for name, schedule in plan.units.items():
        columns += _unit_columns(plant, name, schedule)
    for bus, kw in plan.dumped.items():
        columns += [_column(bus, "dumped", _powers(kw))] if kw.max() > NEGLIGIBLE else []
    columns.append(_column("cost", currency, map(_money, step_costs(plan))))
    return columns_text(Column(["time", "", *_times(plan.timeline)]), columns)


def _column(title: str, unit: str, cells: Iterable[str]) -> Column:
    return Column([title, unit, *cells], right=True)


def _times(timeline: Timeline) -> list[str]:
    moments = [local_time(start, timeline.zone) for start in timeline.starts]
    layout = "%a %d %H:%M" + (":%S" if (timeline.starts % MINUTE).any() else "")
    clocks_change = len({moment.utcoffset() for moment in moments}) > 1
    return [moment.strftime(layout + (" %Z" if clocks_change else "")) for moment in moments]


def _prices(plant: Plant, inputs: PlanInputs, currency: str) -> Iterator[Column]:
    for name in plant.of_kind(Grid):
        prices = inputs.profiles[name]["buy"]
        if np.ptp(prices) > 0:
            yield _column(name, f"{currency}/kWh", (f"{price:.3f}" for price in prices))


def _main_flow(plant: Plant, name: str, schedule: Schedule) -> Floats:
    """In the sense that an operator reads it: a load's consumption is positive."""
    if schedule.running is not None and schedule.output is not None:
        return schedule.output
    flow = next(iter(schedule.flows.values()))
    two_way = schedule.soc is not None or isinstance(plant.machines[name], Grid)
    return flow if two_way else np.abs(flow)


def _unit_columns(plant: Plant, name: str, schedule: Schedule) -> Iterator[Column]:
    cells = _powers(_main_flow(plant, name, schedule))
    if schedule.running is not None:
        lit = ("0" if cell == NOTHING else cell for cell in cells)
        cells = [cell if running else "off" for cell, running in zip(lit, schedule.running, strict=True)]
    yield _column(name, "kW", cells)
    modes = [NOTHING, *getattr(plant.machines[name], "modes", ())]
    if schedule.mode is not None and len(modes) > 2:
        yield _column(name, "mode", (modes[mode] for mode in schedule.mode))
    if schedule.soc is not None:
        yield _column(name, "level", (f"{round(100 * soc)}%" for soc in schedule.soc))


def _powers(kw: Floats) -> list[str]:
    largest = np.abs(kw).max()
    digits = 0 if largest >= 100 else 1 if largest >= 10 else 2
    return [f"{value:,.{digits}f}" if round(value, digits) else NOTHING for value in kw.tolist()]


def _money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def _totals(plant: Plant, inputs: PlanInputs, plan: Plan) -> str:
    rows = [["unit", "kWh", "hours", "starts", plant.site.currency]]
    for entry in dict.fromkeys([*plant.groups, *(entry for entry, _ in plan.bill)]):
        money = [amounts.sum() for (payer, _), amounts in plan.bill.items() if payer == entry]
        use = _use(plant, inputs, plan, [*plant.groups.get(entry, ())])
        rows.append([entry, *use, _money(sum(money)) if np.any(money) else ""])
    return rows_text([*rows, ["total", "", "", "", _money(plan.cost)]], right=range(1, 5))


def _bill(plant: Plant, plan: Plan) -> Iterator[str]:
    """Item by item, for a plant that pays for more than energy and upkeep."""
    if plan.metered:
        paid = [[*item, _money(money.sum())] for item, money in plan.bill.items() if money.any()]
        yield rows_text([["unit", "item", plant.site.currency], *paid], right=range(2, 3))
        amounts = [[name, f"{round(amount.sum(), 1) + 0.0:,.1f}"] for name, amount in plan.metered.items()]
        yield rows_text([["metered", ""], *amounts], right=range(1, 2))


def _use(plant: Plant, inputs: PlanInputs, plan: Plan, machines: list[str]) -> list[str]:
    """Net energy, running hours and starts of one entry's machines."""
    hours = plan.timeline.hours
    kwh = sum(float(_main_flow(plant, name, plan.units[name]) @ hours) for name in machines)
    switched = {name: flags for name in machines if (flags := plan.units[name].running) is not None}
    before = {name: np.append(inputs.state[name].running, on[:-1]) for name, on in switched.items()}
    starts = sum(int((on & ~before[name]).sum()) for name, on in switched.items())
    running = [f"{sum(on @ hours for on in switched.values()):,.1f}", str(starts)] if switched else ["", ""]
    return [f"{round(kwh):,}" if machines else "", *running]


def verdict(plant: Plant, plan: Plan) -> str:
    proof = "no bound is known" if plan.gap is None else f"within {100 * plan.gap:.2f} % of the best possible"
    lines = [f"Plan {plan.status}: {proof} ({plant.control.solver}, {plan.solve_seconds:.2f} s)."]
    lines += [f"SHORTFALL {short.what}: {short.kwh:,.1f} kWh, {short.cause}" for short in plan.shortfalls]
    return "\n".join(lines)
