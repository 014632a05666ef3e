"""A year's plan: week after week, each steered by prices for what is then left of the rules."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

from controller.billing.books import Books, open_books
from controller.billing.planned import books_after
from controller.forecast.series import Series
from controller.plan import Plan
from controller.plant.plant import Plant
from controller.situation import Situation
from controller.solve.dp.stretches import state_after
from controller.timeline import Timeline
from controller.year.course import Course
from controller.year.survey import FIRST_TRIALS, Survey
from controller.year.week_plans import WeekPlanner
from controller.year.weeks import TypicalWeeks

LATER_TRIALS = 1

Guide = Callable[[Timeline, Books], Mapping[str, float]]  # a week's guidance, from the books at its start


@dataclass(frozen=True, eq=False)
class PlannedWeek:
    situation: Situation
    plan: Plan
    books: Books  # at its end


def roll(
    plant: Plant, series: Mapping[str, Series], weeks: list[Timeline], planner: WeekPlanner, guide: Guide
) -> Iterator[PlannedWeek]:
    """Each week begins as the one before ended: its stores, running machines, peaks and totals."""
    state, books, plan = plant.initial_state(weeks[0].start), open_books(plant, weeks[0].start), None
    for week in weeks:
        books = open_books(plant, week.start, books)
        situation = replace(
            Situation.from_series(plant, week, series, state),
            books=books,
            goes_on=week is not weeks[-1],
            guidance=guide(week, books),
        )
        plan = planner.plan(situation, plan)
        state, books = dict(state_after(plant, state, plan)), books_after(plant, situation, plan)
        yield PlannedWeek(situation, plan, books)


@dataclass
class ByPrices:
    """The guide that looks at the whole year. It keeps each week's course."""

    plant: Plant
    survey: Survey
    margin: float
    courses: list[Course]

    @classmethod
    def over(
        cls, plant: Plant, typical: TypicalWeeks, planner: WeekPlanner, tick: Callable[[], None]
    ) -> Self:
        margin = 0.0 if typical.are_exact else plant.yearly.margin
        return cls(plant, Survey(plant, typical, planner, tick), margin, [])

    def __call__(self, week: Timeline, books: Books) -> Mapping[str, float]:
        trials = LATER_TRIALS if self.courses else FIRST_TRIALS
        self.courses.append(self.survey.course(week.start, books.year.amounts, self.margin, 0.0, trials))
        return self.courses[-1].guidance(self.plant, books, week.start, week.end, 0.0)
