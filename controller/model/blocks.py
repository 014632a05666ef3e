"""Pieces that several kinds of unit are made from."""

from collections.abc import Callable
from functools import cached_property, partial
from math import ceil, inf

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.problem import Priority, Problem, Vector, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.timeline import INSTANT, Bools, Floats, Ints

LONGEST_WRITTEN_SUM = 48  # steps


class Lookback:
    """Sums over the recent past, with weights that follow the real length of each step.

    `earlier[lag, t]` is the step `lag` steps before step `t`; index any per-step array with it.
    """

    def __init__(self, problem: Problem, seconds: float) -> None:
        self._problem = problem
        self.lags = min(
            problem.steps, ceil(seconds / problem.step_seconds) + 1
        )  # the first step may be short
        self.earlier: Ints = np.maximum(np.arange(problem.steps) - np.arange(self.lags)[:, None], 0)

    def ago(self, now: PlanInputs) -> Floats:
        """Seconds from the start of each earlier step to the start of each step."""
        starts = now.timeline.starts
        return starts - starts[self.earlier]

    def terms(self, values: Vector, weights: Callable[[PlanInputs], ArrayLike]) -> list[Vector]:
        """For each lag: weights[lag, t] · values[t − lag]."""
        steps = self._problem.steps
        given = self._problem.given(lambda now: np.ravel(weights(now)), self.lags * steps)
        shifted = (ca.vertcat(ca.SX.zeros(lag), values[: steps - lag]) for lag in range(self.lags))
        return [given[lag * steps : (lag + 1) * steps] * past for lag, past in enumerate(shifted)]

    def sum(self, values: Vector, weights: Callable[[PlanInputs], ArrayLike]) -> Vector:
        return sum(self.terms(values, weights))


class RecentSums:
    """Sums of one quantity over the last so many seconds. A break in `spells` ends every sum.

    A short sum is written out. A long one is the difference of two running totals, since written out it would
    make the problem grow with the square of its steps. The sums may be used in constraints only.
    """

    def __init__(
        self, problem: Problem, name: str, values: Vector, spells: Callable[[PlanInputs], Ints] | None = None
    ) -> None:
        self._problem, self._name, self._values, self._spells = problem, name, values, spells

    def within(self, seconds: float) -> Vector:
        """Over the steps that begin less than `seconds` before each step, and always that step itself."""
        problem, seconds = self._problem, max(seconds - INSTANT, INSTANT)
        if min(problem.steps, seconds / problem.step_seconds) <= LONGEST_WRITTEN_SUM:
            return self._written_out(seconds)

        def last_left_out(now: PlanInputs) -> bytes:
            """Never before the first step, whose length changes from plan to plan. It is added by itself."""
            starts = now.timeline.starts
            return np.searchsorted(starts[1:], starts - seconds, side="right").astype(np.int64).tobytes()

        def first_counts(now: PlanInputs) -> Bools:
            return (now.timeline.starts - now.timeline.start < seconds) & self._unbroken(0, now)

        left_out = np.frombuffer(problem.assume(last_left_out), np.int64)
        before = problem.given(partial(self._unbroken, left_out)) * self._total[left_out.tolist()]
        return self._total - before + problem.given(first_counts) * self._values[0]

    def _written_out(self, seconds: float) -> Vector:
        problem, steps = self._problem, self._problem.steps
        if seconds <= INSTANT:
            return self._values
        lags = ceil(seconds / problem.step_seconds) + 1  # the first step may be short
        earlier, later = (
            np.repeat(np.arange(steps), lags),
            np.add.outer(np.arange(steps), np.arange(lags)).ravel(),
        )
        earlier, later = earlier[later < steps], later[later < steps]

        def counts(now: PlanInputs) -> Bools:
            starts, spells = now.timeline.starts, self._spells_in(now)
            return np.asarray(
                (starts[later] - starts[earlier] < seconds) & (spells[later] == spells[earlier])
            )

        band = ca.Sparsity(
            steps, steps, np.searchsorted(earlier, np.arange(steps + 1)).tolist(), later.tolist()
        )
        return problem.product(ca.SX(band, problem.given(counts, len(later))), self._values)

    @cached_property
    def _total(self) -> Vector:
        problem = self._problem
        total, goes_on = problem.variable(f"{self._name} so far"), np.maximum(np.arange(problem.steps) - 1, 0)
        problem.equal(
            total, problem.given(partial(self._unbroken, goes_on)) * previous(total, 0) + self._values
        )
        return total

    def _unbroken(self, earlier: Ints | int, now: PlanInputs) -> Bools:
        spells = self._spells_in(now)
        return np.asarray(spells == spells[earlier])

    def _spells_in(self, now: PlanInputs) -> Ints:
        return self._spells(now) if self._spells else np.zeros(self._problem.steps, np.int64)


def limit_per_day(problem: Problem, unit: str, what: str, per_step: Vector, limit: float) -> None:
    """Cap a sum by calendar day. It goes on from what the unit's state has counted today."""
    so_far = problem.given(lambda now: now.state[unit].counted(what, int(now.timeline.days[0])), 1)
    same_day = problem.given(lambda now: np.diff(now.timeline.days, prepend=now.timeline.days[0]) == 0)
    total = problem.variable(f"{unit}/{what} today", upper=limit)
    problem.equal(total, same_day * previous(total, ca.fmin(so_far, limit)) + per_step)


def daily_totals(now: PlanInputs, unit: str, what: str, per_step: Floats, limit: float) -> Floats:
    """What `limit_per_day` caps, for each day of a finished plan."""
    days = now.timeline.days
    totals = np.bincount(days - days[0], per_step).astype(float)
    totals[0] += min(now.state[unit].counted(what, int(days[0])), limit)
    return totals


def held_setpoint(now: PlanInputs, unit: str) -> Floats:
    """The setpoint that a hold asks for in each step, or NaN."""
    return now.held_setpoint(unit)


def follow_held_setpoint(
    problem: Problem, unit: str, output: Vector, priority: Priority, running: Vector = 1.0
) -> None:
    """Keep `output` as near to an operator's setpoint as the unit's limits allow."""
    if not problem.assume(lambda now: unit in now.holds and now.holds[unit].has_setpoint):
        return
    held = problem.given(lambda now: np.isfinite(held_setpoint(now, unit)))
    wanted = problem.given(lambda now: np.nan_to_num(held_setpoint(now, unit)))
    below = problem.slack(unit, "stays below its override", priority, inf)
    above = problem.slack(unit, "stays above its override", priority, inf)
    problem.equal(held * output + below - above, wanted * running)
