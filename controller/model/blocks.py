"""Pieces that several kinds of unit are made from."""

from collections.abc import Callable
from math import ceil, inf

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.problem import Priority, Problem, Vector, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.timeline import Floats, Ints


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
