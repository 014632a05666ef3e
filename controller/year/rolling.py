"""A year's plan: week after week, each day steered by what is then left of the rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from stoker.controller.billing.books import Books, open_books
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import PlantState
from stoker.controller.series import Series
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.timeline import INSTANT, Timeline
from stoker.controller.year.column_generation import FIRST_TRIALS
from stoker.controller.year.steering import Steering
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import Guide, PlannedWeek, WeekPlanner


def roll(
    planner: WeekPlanner,
    series: Mapping[str, Series],
    weeks: Sequence[Timeline],
    guide: Guide,
    state: PlantState,
    books: Books | None = None,
) -> Iterator[PlannedWeek]:
    """Each week begins as the one before ended: its stores, running machines, peaks and totals."""
    plant = planner.plant
    for week in weeks:
        inputs = PlanInputs.from_series(plant, week, series, state)
        planned = planner.plan(replace(inputs, books=books, goes_on=week is not weeks[-1]), guide)
        state, books = dict(state_after(plant, state, planned.plan)), planned.books
        yield planned


class YearGuide:
    """Guides each day's plan by the whole year. As each week begins, it may try one more price."""

    def __init__(self, planner: WeekPlanner, steering: Steering) -> None:
        self._plant, self._steering = planner.plant, steering
        self.trajectories: dict[int, Trajectory] = {}  # as each week began

    def __call__(self, now: PlanInputs) -> Mapping[str, float]:
        steps, books = now.timeline, open_books(self._plant, now.timeline.start, now.books)
        place = self._steering.typical.place_at(steps.start)
        begins_a_week = steps.start < self._steering.typical.real[place].start + INSTANT
        trials = int(begins_a_week) if self.trajectories else FIRST_TRIALS
        trajectory = self._steering.trajectory(steps.start, books, now.state, 0.0, trials)
        if begins_a_week:
            self.trajectories[place] = trajectory
        return trajectory.guidance(self._plant, books, steps.start, steps.end, 0.0)
