"""On and off, for N identical machines.

on − on before = start − stop
Σ starts within min_up ≤ on,   Σ stops within min_down ≤ N − on
a start of one kind ≤ Σ stops that lie as far back as that kind asks, and as min_down asks
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.blocks import Lookback, RecentSums, limit_per_day
from stoker.controller.model.fleet import Fleet, FleetObligation, duty
from stoker.controller.model.problem import Problem, Vector, once, previous
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.timeline import INSTANT, Bools


@dataclass(frozen=True)
class Commitment:
    """The variables for how many machines of a fleet run, start and stop."""

    on: Vector
    start: Vector
    stop: Vector
    starts_by_kind: tuple[Vector, ...]
    duty: Callable[[PlanInputs], FleetObligation]

    def unbroken(self, lookback: Lookback, now: PlanInputs) -> Bools:
        """Whether the machine is available all the way from each earlier step to each step."""
        outages = self.duty(now).outages
        return np.asarray(outages == outages[lookback.earlier])


def commit(fleet: Fleet, problem: Problem) -> Commitment:
    unit, size = fleet.unit, len(fleet)
    bound = once(lambda now: duty(fleet, now))
    least, most = problem.given(lambda now: bound(now).least), problem.given(lambda now: bound(now).most)
    on = problem.decision(f"{fleet.label}/on", least, most, lambda plan: _running_in(plan, fleet))
    start = problem.variable(f"{fleet.label}/start", upper=size)
    if size == 1:
        problem.single_machines.append((problem.variables[-2], problem.variables[-1]))
    before = previous(on, problem.given(lambda now: sum(now.state[name].running for name in fleet.names), 1))
    stop = start - on + before
    problem.at_most(0, stop)
    if size > 1:
        problem.never_both(start, size, stop, size)
    starts = RecentSums(problem, f"{fleet.label}/starts", start, lambda now: bound(now).outages)
    stops = RecentSums(problem, f"{fleet.label}/stops", stop)
    commitment = Commitment(on, start, stop, _starts_by_kind(fleet, problem, start, stop, stops), bound)
    problem.at_most(starts.within(unit.min_up) + problem.given(lambda now: bound(now).finishing_run), on)
    problem.at_most(
        stops.within(unit.min_down) + problem.given(lambda now: bound(now).finishing_rest), size - on
    )
    if unit.max_starts_per_day is not None:
        limit_per_day(problem, fleet.lead, "starts", start, unit.max_starts_per_day)
    return commitment


def _running_in(plan: Plan, fleet: Fleet) -> ArrayLike:
    return np.asarray(np.sum(np.array([plan.units[name].running for name in fleet.names]), axis=0))


def _starts_by_kind(
    fleet: Fleet, problem: Problem, start: Vector, stop: Vector, stops: RecentSums
) -> tuple[Vector, ...]:
    kinds = fleet.unit.start_kinds
    if len(kinds) == 1:
        return (start,)
    starts = tuple(problem.variable(f"{fleet.label}/start {place}", upper=1) for place in range(len(kinds)))
    problem.equal(sum(starts), start)
    costs = [kind.cost for kind in kinds]
    colder_is_worse = costs == sorted(costs) and not any(kind.delay or kind.ramp_up for kind in kinds)
    shortest = fleet.unit.min_down
    for place, kind in enumerate(kinds[1:], start=1):
        longest = max(kind.after, shortest)
        was_stopped = problem.given(partial(_last_stop_lies_between, fleet.lead, shortest, longest))
        problem.at_most(starts[place - 1], stops.within(longest) - stops.within(shortest) + was_stopped)
        if not colder_is_worse:
            for recent in (*_each_stop_between(problem, stop, shortest, longest), was_stopped):
                problem.at_most(sum(starts[place:]) + recent, 1)
        shortest = longest
    return starts


def _last_stop_lies_between(name: str, shortest: float, longest: float, now: PlanInputs) -> Bools:
    """Whether the last real stop is this many seconds before each step."""
    since = -inf if now.state[name].running else now.state[name].since
    return now.timeline.before(since + longest) & ~now.timeline.before(since + shortest)


def _each_stop_between(problem: Problem, stop: Vector, shortest: float, longest: float) -> list[Vector]:
    lookback = Lookback(problem, longest)

    def fits(now: PlanInputs) -> Bools:
        return (shortest - INSTANT <= lookback.ago(now)) & (lookback.ago(now) < longest - INSTANT)

    return lookback.terms(stop, fits)[1:]
