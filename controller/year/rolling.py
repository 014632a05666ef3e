"""A year's plan: week after week, each day steered by prices for what is then left of the rules."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from controller.billing.books import Books
from controller.forecast.series import Series
from controller.situation import Situation
from controller.solve.dp.stretches import state_after
from controller.timeline import INSTANT, Timeline
from controller.year.course import Course
from controller.year.survey import FIRST_TRIALS, Survey
from controller.year.week_plans import Guide, PlannedWeek, WeekPlanner
from controller.year.weeks import TypicalWeeks


def roll(
    planner: WeekPlanner, series: Mapping[str, Series], weeks: list[Timeline], guide: Guide
) -> Iterator[PlannedWeek]:
    """Each week begins as the one before ended: its stores, running machines, peaks and totals."""
    plant = planner.plant
    state, books = plant.initial_state(weeks[0].start), None
    for week in weeks:
        situation = Situation.from_series(plant, week, series, state)
        planned = planner.plan(replace(situation, books=books, goes_on=week is not weeks[-1]), guide)
        state, books = dict(state_after(plant, state, planned.plan)), planned.books
        yield planned


class ByPrices:
    """The guide that looks at the whole year. As each week begins, it may try one more price."""

    def __init__(
        self, planner: WeekPlanner, typical: TypicalWeeks, tick: Callable[[], None] = lambda: None
    ) -> None:
        self._plant, self._edges, self._survey = planner.plant, typical.edges, Survey(planner, typical, tick)
        week = typical.situations[0].timeline
        is_certain = typical.are_exact and len(week) <= planner.steps_at_once(week.step)
        self._margin = 0.0 if is_certain else self._plant.yearly.margin
        self.courses: list[Course] = []  # as each week began

    def __call__(self, steps: Timeline, books: Books) -> Mapping[str, float]:
        begins_a_week = steps.start >= self._edges[len(self.courses)] - INSTANT
        trials = int(begins_a_week) if self.courses else FIRST_TRIALS
        course = self._survey.course(steps.start, books.year.amounts, self._margin, 0.0, trials)
        self.courses += [course] if begins_a_week else []
        return course.guidance(self._plant, books, steps.start, steps.end, 0.0)
