"""A good plan for a week, soon: a day at a time, looking half a day further. The whole could take hours."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from stoker.controller.billing.books import Books, open_books
from stoker.controller.plan import Plan, Schedule, WarmStart
from stoker.controller.plan_billing import books_after
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.stretches import joined, state_after
from stoker.controller.solve.request import Effort, Planner, PlanRequest
from stoker.controller.timeline import DAY, Floats, Timeline

FEWEST_STEPS = 24  # of a day's plan; coarser steps are planned several days at a time
TIGHTEST_GAP = 0.003
MOST_NODES = 1  # of the long search, which follows a brief one

Guide = Callable[[PlanInputs], Mapping[str, float]]  # the guidance for a plan from these inputs


@dataclass(frozen=True, eq=False)
class PlannedWeek:
    """One week's cost and metered totals under a plan."""

    inputs: PlanInputs
    plan: Plan
    books: Books  # at its end

    @property
    def amounts(self) -> dict[str, float]:
        return {name: float(amounts.sum()) for name, amounts in self.plan.metered.items()}


@dataclass(frozen=True)
class WeekPlanner:
    """Plans a week by a rolling horizon."""

    plant: Plant
    planner: Planner

    def steps_at_once(self, step: float) -> int:
        return max(FEWEST_STEPS, round(DAY / step))

    def plan(self, week: PlanInputs, guide: Guide) -> PlannedWeek:
        plant, kept = self.plant, self.steps_at_once(week.timeline.step)
        effort = replace(
            Effort.of(plant.control), gap=max(plant.control.gap, TIGHTEST_GAP), most_nodes=MOST_NODES
        )
        state, books, days = week.state, open_books(plant, week.timeline.start, week.books), []
        for first in range(0, len(week.timeline), kept):
            now = _part(week, first, first + kept + kept // 2)
            goes_on = week.goes_on or now.timeline.end < week.timeline.end
            now = replace(now, state=state, books=books, goes_on=goes_on)
            now = replace(now, guidance=guide(now))
            whole = self.planner.plan(PlanRequest(now, effort=effort))
            days.append(_steps_of(whole, 0, kept))
            state, books = state_after(plant, state, days[-1]), books_after(plant, now, whole, kept)
        return PlannedWeek(week, end_to_end(days), books)

    def split(self, whole: PlanInputs, plan: Plan, weeks: Sequence[Timeline]) -> Iterator[PlannedWeek]:
        """One plan of several weeks, week by week."""
        state, books, first = whole.state, whole.books, 0
        for week in weeks:
            last = first + len(week)
            inputs, own = (
                replace(_part(whole, first, last), state=state, books=books),
                _steps_of(plan, first, last),
            )
            state, books, first = (
                state_after(self.plant, state, own),
                books_after(self.plant, inputs, own),
                last,
            )
            yield PlannedWeek(inputs, own, books)

    def worth(self, plan: Plan) -> dict[str, float]:
        """Of a kWh in each store at the plan's end."""
        stores = self.plant.of_kind(Store)
        return {name: store.end_value or plan.seed.worth.get(name, 0.0) for name, store in stores.items()}


def stored_worth(plant: Plant, plan: Plan, worth: Mapping[str, float], state: PlantState) -> Floats:
    """Of what the stores gain in each step of a plan that begins in this state."""
    gained = np.zeros(len(plan.timeline))
    for name, store in plant.of_kind(Store).items():
        levels = np.append(store.present_soc(state[name]), np.asarray(plan.units[name].soc))
        gained += worth[name] * store.capacity * np.diff(levels)
    return gained


def end_to_end(plans: Sequence[Plan]) -> Plan:
    first, last = plans[0].timeline, plans[-1]
    edges = np.concatenate([*(plan.timeline.starts for plan in plans), [last.timeline.end]])
    whole = joined(Timeline(edges, first.step, first.zone), plans)
    return replace(whole, seed=WarmStart(worth=last.seed.worth))


def _part(whole: PlanInputs, first: int, last: int) -> PlanInputs:
    timeline = replace(whole.timeline, edges=whole.timeline.edges[first : last + 1])
    profiles = {name: _cut(own, first, last) for name, own in whole.profiles.items()}
    return replace(whole, timeline=timeline, profiles=profiles)


def _steps_of(plan: Plan, first: int, last: int) -> Plan:
    """Shortfalls have no steps, so all go with the first. One in a day's look-ahead thus counts twice."""

    def shortened(unit: Schedule) -> Schedule:
        columns = ((field.name, getattr(unit, field.name)) for field in fields(unit) if field.name != "flows")
        kept = {key: values[first:last] for key, values in columns if values is not None}
        return Schedule(_cut(unit.flows, first, last), **kept)

    return replace(
        plan,
        timeline=replace(plan.timeline, edges=plan.timeline.edges[first : last + 1]),
        units={name: shortened(unit) for name, unit in plan.units.items()},
        dumped=_cut(plan.dumped, first, last),
        bill=_cut(plan.bill, first, last),
        metered=_cut(plan.metered, first, last),
        shortfalls=() if first else plan.shortfalls,
    )


def _cut(columns: Mapping[Any, Floats], first: int, last: int) -> dict[Any, Floats]:
    return {key: values[first:last] for key, values in columns.items()}
