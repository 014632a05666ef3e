"""Calendar months or years, as far as they lie within the horizon."""

from collections.abc import Callable
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.billing.books import period_around
from stoker.controller.model.problem import Problem, Vector, once, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.grid import BillingPeriod
from stoker.controller.timeline import INSTANT, Bools, Floats


class Periods:
    """A step belongs to the period in which it begins."""

    def __init__(self, problem: Problem, period: BillingPeriod) -> None:
        self._problem, self._period = problem, period
        self.bounds = once(self._bounds)
        self.continues = problem.given(lambda now: np.diff(self.ends(now), prepend=self.ends(now)[0]) == 0)
        self.closes = problem.given(self.last_steps)

    def _bounds(self, now: PlanInputs) -> Floats:
        """The first period's start, and each period's end."""
        bounds = list(period_around(now.timeline.start, self._period, now.timeline.zone))
        while bounds[-1] <= now.timeline.starts[-1] + INSTANT:
            bounds.append(period_around(bounds[-1], self._period, now.timeline.zone)[1])
        return np.array(bounds)

    def starts(self, now: PlanInputs) -> Floats:
        """Of each step's period."""
        return self.bounds(now)[np.searchsorted(self.bounds(now), now.timeline.starts + INSTANT, "right") - 1]

    def ends(self, now: PlanInputs) -> Floats:
        return self.bounds(now)[np.searchsorted(self.bounds(now), now.timeline.starts + INSTANT, "right")]

    def in_first(self, now: PlanInputs) -> Bools:
        return now.timeline.before(self.bounds(now)[1])

    def last_steps(self, now: PlanInputs) -> Bools:
        return np.asarray(np.diff(self.ends(now), append=inf) > 0)

    def unseen(self, now: PlanInputs) -> Floats:
        """The seconds of each step's period that lie after the horizon, if the plant goes on then."""
        return np.maximum(self.ends(now) - now.timeline.end, 0.0) * now.goes_on

    def before(self, values: Vector, first: Vector = 0.0) -> Vector:
        """Each step's predecessor in its own period, or 0."""
        return self.continues * previous(values, ca.SX(first))

    def total(self, label: str, per_step: Vector, so_far: Callable[[PlanInputs], float]) -> Vector:
        """The period's running total at the end of each step."""
        total = self._problem.variable(f"{label}/total", -inf)
        self._problem.equal(total, self.before(total, self._problem.given(so_far, 1)) + per_step)
        return total
