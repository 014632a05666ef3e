"""A year's plan: week after week, each day steered by prices for what is then left of the rules."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from stoker.controller.billing.books import Books
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.series import Series
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.timeline import INSTANT, Timeline
from stoker.controller.year.column_generation import FIRST_TRIALS, ColumnGeneration
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import Guide, PlannedWeek, WeekPlanner
from stoker.controller.year.weeks import TypicalWeeks


def roll(
    planner: WeekPlanner, series: Mapping[str, Series], weeks: list[Timeline], guide: Guide
) -> Iterator[PlannedWeek]:
    """Each week begins as the one before ended: its stores, running machines, peaks and totals."""
    plant = planner.plant
    state, books = plant.initial_state(weeks[0].start), None
    for week in weeks:
        inputs = PlanInputs.from_series(plant, week, series, state)
        planned = planner.plan(replace(inputs, books=books, goes_on=week is not weeks[-1]), guide)
        state, books = dict(state_after(plant, state, planned.plan)), planned.books
        yield planned


class ByPrices:
    """The guide that looks at the whole year. As each week begins, it may try one more price."""

    def __init__(
        self, planner: WeekPlanner, typical: TypicalWeeks, tick: Callable[[], None] = lambda: None
    ) -> None:
        self._plant, self._edges, self._survey = (
            planner.plant,
            typical.edges,
            ColumnGeneration(planner, typical, tick),
        )
        week = typical.inputs_builder[0].timeline
        is_certain = typical.are_exact and len(week) <= planner.steps_at_once(week.step)
        self._margin = 0.0 if is_certain else self._plant.yearly.margin
        self.courses: list[Trajectory] = []  # as each week began

    def __call__(self, steps: Timeline, books: Books) -> Mapping[str, float]:
        begins_a_week = steps.start >= self._edges[len(self.courses)] - INSTANT
        trials = int(begins_a_week) if self.courses else FIRST_TRIALS
        trajectory = self._survey.trajectory(steps.start, books.year.amounts, self._margin, 0.0, trials)
        self.courses += [trajectory] if begins_a_week else []
        return trajectory.guidance(self._plant, books, steps.start, steps.end, 0.0)
