"""The market's schedule, promises and call-offs. With what has been metered of the first interval:

    cost = penalty · max(0, |Σ h · (exchange − target)| − Σ h · tolerance),   over each settlement interval
    exchange ≤ baseline − kW promised up,   exchange ≥ baseline + kW promised down
    exchange = baseline − kW called,   in the first step

Where the schedule can still be declared again, the penalty is at most the fee for that. Nobody says when a
call-off will end, so a plan follows it for the step under way. A promise or a call-off that cannot be kept is
a shortfall; serving demand comes first.
"""

from dataclasses import replace
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.billing.ledger import current
from stoker.controller.billing.settlement import Obligation, expected_penalties, obligation_at
from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Priority, Problem, Vector, once, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Market
from stoker.controller.plant.quantities import SITE
from stoker.controller.timeline import HOUR, INSTANT, Floats, Ints, step_start

UNDELIVERED = "a promise of flexibility is not kept"
NOT_FOLLOWED = "a call-off is not delivered in full"
OVERSHOT = "a call-off is overshot"


@site_rule
def formulate_market(problem: Problem) -> None:
    if market := problem.plant.market:
        exchange = _Exchange(market, problem)
        if market.declared:
            exchange.keep_to_the_schedule()
        if market.requests:
            exchange.keep_promises()
        if market.points:
            exchange.follow_call_offs()


def in_first_step(now: PlanInputs, value: float) -> Floats:
    """`value` in the first step, and 0 in the others."""
    values = np.zeros(len(now.timeline))
    values[0] = value
    return values


class _Exchange:
    def __init__(self, market: Market, problem: Problem) -> None:
        self._market, self._problem, self._duties = market, problem, once(self._obligations)
        self._interval = market.interval(problem.plant.control.step)
        self._kwh: Vector = (
            problem.metered[f"{market.grid}.import"] - problem.metered[f"{market.grid}.export"]
        )
        called = problem.given(lambda now: in_first_step(now, self._duties(now)[0].called))
        self._uncalled: Vector = self._kwh + called * problem.hours

    def keep_to_the_schedule(self) -> None:
        problem, duties = self._problem, self._duties
        binds = problem.given(lambda now: [duty.target is not None for duty in duties(now)])
        target = problem.given(lambda now: [duty.target or 0.0 for duty in duties(now)])
        over = binds * (self._uncalled - target * problem.hours + self._metered("over"))
        band = problem.given(lambda now: [duty.tolerance for duty in duties(now)]) * problem.hours
        band += self._metered("band")
        if self._interval > problem.step_seconds:
            over, band = self._by_interval("over", over), self._by_interval("band", band)
        prices = once(lambda now: expected_penalties(self._market, now.timeline, now.profiles[SITE]))
        for sign, key in ((1, "penalty"), (-1, "penalty_below")):
            beyond = problem.variable(f"{self._market.grid}/{key}")
            problem.at_most(sign * over - beyond, band)
            problem.steer(problem.given(lambda now, key=key: prices(now)[key]) * beyond)  # type: ignore[misc]

    def _by_interval(self, label: str, per_step: Vector) -> Vector:
        """Each interval's sum in its last step, and 0 in the others."""

        def numbers(now: PlanInputs) -> Ints:
            timeline = now.timeline
            first = step_start(timeline.start, self._interval, timeline.zone)
            return ((timeline.starts - first + INSTANT) // self._interval).astype(np.int64)

        problem = self._problem
        continues = problem.given(lambda now: np.diff(numbers(now), prepend=-1) == 0)
        total = problem.variable(f"{self._market.grid}/{label} in the interval", -inf)
        problem.equal(total, continues * previous(total, ca.SX(0)) + per_step)
        return total * problem.given(lambda now: np.diff(numbers(now), append=inf) > 0)

    def keep_promises(self) -> None:
        """What was missed earlier in the step is not made up for: that would take ever more power."""
        problem, duties = self._problem, self._duties
        promised = problem.given(lambda now: [duty.promised for duty in duties(now)])
        way = problem.given(lambda now: np.sign([duty.promised for duty in duties(now)]))
        baseline = problem.given(lambda now: [duty.baseline for duty in duties(now)])
        missing = problem.slack(self._market.grid, UNDELIVERED, Priority.TARGET)
        problem.at_most(way * (self._uncalled / problem.hours - baseline + promised), missing)

    def follow_call_offs(self) -> None:
        """Delivering now outranks holding reserve for later."""

        def direction(now: PlanInputs) -> Floats:
            duty = self._duties(now)[0]
            return in_first_step(now, (1 if duty.called >= 0 else -1) * bool(duty.calls))

        problem, grid = self._problem, self._market.grid
        way = problem.given(direction)
        target = problem.given(lambda now: in_first_step(now, self._duties(now)[0].call_target or 0.0))
        upper = ca.if_else(way == 0, 0, inf)
        missing = problem.slack(grid, NOT_FOLLOWED, Priority.LIMIT, upper)
        beyond = problem.slack(grid, OVERSHOT, Priority.TARGET, upper)
        problem.equal(way * (self._kwh / problem.hours - target), missing - beyond)

    def _obligations(self, now: PlanInputs) -> list[Obligation]:
        """A step that spans several intervals is held to their mean."""
        stated, books, duties = now.profiles[SITE].get("profile"), self._problem.books(now), []
        edges = now.timeline.edges.tolist()
        if not (self._market.declared or books.promises):  # only the first step can be bound, by a call-off
            return [obligation_at(self._market, books, edges[0], None), *[Obligation()] * (len(edges) - 2)]
        for step, start in enumerate(edges[:-1]):
            given = None if stated is None else float(stated[step])
            duty = obligation_at(self._market, books, start, given)
            count = int((edges[step + 1] - start - INSTANT) // self._interval)
            later = [edges[step + 1] - self._interval * (place + 1) for place in range(count)]
            if later and duty.target is not None:
                targets = [obligation_at(self._market, books, moment, given).target for moment in later]
                kwh = sum(duty.target if kw is None else kw for kw in targets) * self._interval / HOUR
                kwh += duty.target * (later[-1] - start) / HOUR
                duty = replace(duty, target=kwh / float(now.timeline.hours[step]))
            duties.append(duty)
        return duties

    def _metered(self, key: str) -> Vector:
        def so_far(now: PlanInputs) -> Floats:
            timeline, opened = now.timeline, self._problem.books(now).settlement
            interval = current(opened, timeline.start, self._interval, timeline.zone)
            return in_first_step(now, interval.sums.get(key, 0.0))

        return self._problem.given(so_far)
