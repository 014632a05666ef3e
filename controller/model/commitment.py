"""On and off, for N identical machines.

on − on before = start − stop
Σ starts within min_up ≤ on,   Σ stops within min_down ≤ N − on
a start of one kind ≤ Σ stops that lie as far back as that kind asks
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.blocks import Lookback, limit_per_day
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
    before = previous(on, problem.given(lambda now: sum(now.state[name].running for name in fleet.names), 1))
    stop = start - on + before
    problem.at_most(0, stop)
    if size > 1:
        problem.never_both(start, size, stop, size)
    commitment = Commitment(on, start, stop, _starts_by_kind(fleet, problem, start, stop), bound)
    _keep_minimum_times(fleet, problem, commitment)
    if unit.max_starts_per_day is not None:
        limit_per_day(problem, fleet.lead, "starts", start, unit.max_starts_per_day)
    return commitment


def _running_in(plan: Plan, fleet: Fleet) -> ArrayLike:
    return np.asarray(np.sum(np.array([plan.units[name].running for name in fleet.names]), axis=0))


def _keep_minimum_times(fleet: Fleet, problem: Problem, state: Commitment) -> None:
    up, down = Lookback(problem, fleet.unit.min_up), Lookback(problem, fleet.unit.min_down)
    started = up.sum(state.start, lambda now: _within(up, fleet.unit.min_up, now) & state.unbroken(up, now))
    stopped = down.sum(state.stop, lambda now: _within(down, fleet.unit.min_down, now))
    problem.at_most(started + problem.given(lambda now: state.duty(now).finishing_run), state.on)
    problem.at_most(
        stopped + problem.given(lambda now: state.duty(now).finishing_rest), len(fleet) - state.on
    )


def _within(lookback: Lookback, seconds: float, now: PlanInputs) -> Bools:
    return lookback.ago(now) < max(seconds - INSTANT, INSTANT)


def _starts_by_kind(fleet: Fleet, problem: Problem, start: Vector, stop: Vector) -> tuple[Vector, ...]:
    kinds = fleet.unit.start_kinds
    if len(kinds) == 1:
        return (start,)
    starts = tuple(problem.variable(f"{fleet.label}/start {place}", upper=1) for place in range(len(kinds)))
    problem.equal(sum(starts), start)
    costs = [kind.cost for kind in kinds]
    colder_is_worse = costs == sorted(costs) and not any(kind.delay or kind.ramp_up for kind in kinds)
    for place, kind in enumerate(kinds[1:], start=1):
        stops, was_stopped = _recent_stops(fleet, problem, stop, kind.after)
        problem.at_most(sum(starts[:place]), sum(stops) + was_stopped)
        for recent in () if colder_is_worse else (*stops[1:], was_stopped):
            problem.at_most(sum(starts[place:]) + recent, 1)
    return starts


def _recent_stops(
    fleet: Fleet, problem: Problem, stop: Vector, seconds: float
) -> tuple[list[Vector], Vector]:
    """The planned stops less than `seconds` before each step, and whether the last real stop is too."""

    def last_stop_is_recent(now: PlanInputs) -> Bools:
        state = now.state[fleet.lead]
        return now.timeline.before(-inf if state.running else state.since + seconds)

    lookback = Lookback(problem, seconds)
    return lookback.terms(stop, lambda now: _within(lookback, seconds, now)), problem.given(
        last_stop_is_recent
    )
