"""A trajectory for the rest of the year: prices, and a reference plan where they are not enough."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.errors import PlanningError
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.quantities import machines_of
from stoker.controller.plant.state import PlantState
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, Timeline
from stoker.controller.year.column_generation import ColumnGeneration, Rules
from stoker.controller.year.reference import (
    MOST_STEPS,
    Reference,
    ReferencePlanner,
    following_all,
    following_only,
    scarce_starts,
    telescoped,
)
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import WeekPlanner
from stoker.controller.year.weeks import WEEK, TypicalWeeks, joined_steps


class Trust(Enum):
    """How far the series of the rest of the year can be relied on."""

    GUESSED = auto()  # no rule is lost or given up on a guess, and no plan is held to an allowance
    FORECAST = auto()
    CERTAIN = auto()


class Steering:
    """Works out trajectories on one forecast of the year."""

    def __init__(
        self,
        planner: WeekPlanner,
        series: Mapping[str, Series],
        weeks: list[Timeline],
        state: PlantState,
        trust: Trust = Trust.FORECAST,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._plant, self._planner, self._series = planner.plant, planner, series
        self._steps, self._trust = joined_steps(weeks), trust
        self.typical = TypicalWeeks.of(planner.plant, series, weeks)
        self.pricing = ColumnGeneration(planner, self.typical, state, tick)
        self._reference: Reference | None = None
        self._given_up: Rules = frozenset()
        self._made_at, self._made_for = -inf, ""

    def trajectory(
        self, now: float, books: Books, state: PlantState, error: float, trials: int
    ) -> Trajectory:
        """At most `trials` new prices are tried."""
        plant, rest = self._plant, self._steps_from(now)
        is_guess = self._trust is Trust.GUESSED
        priced = self.pricing.trajectory(now, books, plant.yearly.margin, error, trials, is_guess)
        is_whole = self._trust is Trust.CERTAIN and len(rest) <= MOST_STEPS and bool(plant.yearly.rules)
        scarce = scarce_starts(plant, books, now, rest.end)
        if not (is_whole or scarce):
            return priced

        def followed() -> Trajectory:
            if self._reference is None:
                return priced
            if is_whole:
                return following_all(plant, priced, self._reference, self._given_up)
            return following_only(plant, priced, self._reference, scarce)

        purpose = "all" if is_whole else " ".join(condition.name for condition in scarce)
        is_old = not 0 <= now - self._made_at < WEEK - INSTANT
        is_due = purpose != self._made_for or (
            is_old and not (is_whole and self._holds(followed(), now, books))
        )
        if is_due or self._has_strayed(followed(), now, state):
            inputs = replace(
                PlanInputs.from_series(plant, telescoped(rest), self._series, state), books=books
            )
            planner = ReferencePlanner(self._planner, inputs, priced.limits(plant, books, now, error))
            self._made_at, self._made_for = now, purpose
            try:
                self._reference, self._given_up = (
                    planner.best() if is_whole else (planner.for_starts(scarce, priced), frozenset())
                )
            except PlanningError:  # too large to solve in time; the prices still steer
                self._reference = None
        return followed()

    def _steps_from(self, now: float) -> Timeline:
        edges = self._steps.edges[self._steps.index_at(now) or 0 :].copy()
        edges[0] = max(edges[0], now)
        return replace(self._steps, edges=edges)

    def _holds(self, trajectory: Trajectory, now: float, books: Books) -> bool:
        """Whether what the reference has yet to use still fits into each condition."""
        conditions = (c for c in self._plant.yearly.conditions if c.name in trajectory.scheduled)
        return all(
            trajectory.scheduled[c.name].between(now) <= c.room(books.year.amounts) for c in conditions
        )

    def _has_strayed(self, trajectory: Trajectory, now: float, state: PlantState) -> bool:
        """Whether machines whose starts are counted run, or rest, otherwise than the reference has it."""
        for name, expected in trajectory.states.items():
            if not expected.is_level:
                running = sum(state[machine].running for machine in machines_of(self._plant, name))
                if running not in (expected.at(now), expected.at(now + self._steps.step)):
                    return now > self._made_at + self._steps.step
        return False
