"""An interruptible load. `paused` is 1 in each step of a pause.

    flow = −power · (1 − paused),   cost = h · pause_cost · power · paused
    paused − paused before = begin − resume
    paused ≤ Σ begins so recent that the step ends within max_pause of them
    Σ resumes within min_up ≤ 1 − paused
    in each window: Σ h · paused ≤ max_paused,   Σ begin ≤ max_pauses

An operator's `off` beats all of these, and uses them up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from stoker.controller.model.blocks import Lookback
from stoker.controller.model.kinds import above, audit, formulate, wherever
from stoker.controller.model.problem import Priority, Problem, Vector, once, previous
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import Activity, UnitState
from stoker.controller.plant.units.interruptible import Interruptible
from stoker.controller.plant.units.movable import lateness, meant_time
from stoker.controller.timeline import HOUR, INSTANT, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PauseAllowance:
    """What the window, the past and an override leave open. The arrays have one entry for each step."""

    must_pause: Bools
    may_pause: Bools
    goes_on: Bools  # needs no new beginning: a pause in progress may reach this far
    days: Ints  # of the window that holds the step, or 0
    hours_left: Floats  # in that window
    pauses_left: Floats


LeewayOf = Callable[[PlanInputs], PauseAllowance]


@formulate.register
def formulate_interruptible(unit: Interruptible, name: str, problem: Problem) -> None:
    leeway = once(lambda now: _leeway(unit, name, now))
    forced = problem.given(lambda now: leeway(now).must_pause)
    paused = problem.decision(f"{name}/paused", forced, problem.given(lambda now: leeway(now).may_pause))
    begin = _time_pauses(unit, name, problem, leeway, paused)
    if unit.max_paused is not None:
        hours_left = problem.given(lambda now: leeway(now).hours_left)
        _limit_per_window(f"{name}/hours", problem, leeway, (1 - forced) * paused * problem.hours, hours_left)
    if unit.max_pauses is not None:
        pauses_left = problem.given(lambda now: leeway(now).pauses_left)
        _limit_per_window(f"{name}/pauses", problem, leeway, (1 - forced) * begin, pauses_left)

    power = problem.profile(name, "power")
    load = power * (1 - paused)
    unserved = problem.slack(name, "demand is not served", Priority.DEMAND, power)
    problem.at_most(unserved, load)
    problem.connect(unit.bus, unserved - load, power)
    problem.buses[unit.bus].demand += load
    if unit.pause_cost:
        problem.pay(name, "paused load", unit.pause_cost * power * paused * problem.hours)
    flow, off = problem.report(unserved - load), problem.report(paused)
    problem.read_with(lambda now, table: {name: Schedule({unit.bus: table[flow]}, running=table[off] < 0.5)})


def _time_pauses(
    unit: Interruptible, name: str, problem: Problem, leeway: LeewayOf, paused: Vector
) -> Vector:
    """Returns where pauses begin."""
    begin = problem.variable(f"{name}/begin", upper=1)
    resume = begin - paused + previous(paused, problem.given(lambda now: not now.state[name].running, 1))
    problem.at_most(0, resume)
    recovery = unit.recovery(problem.step_seconds)
    pause, run = Lookback(problem, unit.max_pause), Lookback(problem, recovery)

    def is_short(now: PlanInputs) -> Bools:
        return pause.ago(now) + now.timeline.hours * HOUR <= unit.max_pause + INSTANT

    def is_recent(now: PlanInputs) -> Bools:
        late = now.timeline.start - meant_time(now.timeline.start, now.timeline)
        meant_ago = run.ago(now) + late * (run.earlier == 0)
        return np.asarray(meant_ago < recovery - INSTANT)

    problem.at_most(paused, pause.sum(begin, is_short) + problem.given(lambda now: leeway(now).goes_on))
    problem.at_most(run.sum(resume, is_recent), 1 - paused)
    return begin


def _limit_per_window(label: str, problem: Problem, leeway: LeewayOf, per_step: Vector, left: Vector) -> None:
    same_window = problem.given(lambda now: np.diff(leeway(now).days, prepend=0) == 0)
    total = problem.variable(label, upper=left)
    problem.equal(total, same_window * previous(total, 0) + per_step)


def _held(name: str, now: PlanInputs, run: bool) -> Bools:
    hold = now.holds.get(name)
    return now.timeline.before(hold.until if hold and hold.run is run else -inf)


def _leeway(unit: Interruptible, name: str, now: PlanInputs) -> PauseAllowance:
    timeline, state = now.timeline, now.state[name]
    held_off = _held(name, now, run=False)
    days = np.zeros(len(timeline), dtype=np.int64)
    for opening in unit.window.openings(timeline.start, timeline.end, timeline.zone):
        days[~timeline.before(opening.start) & (timeline.ends <= opening.end + INSTANT)] = opening.day
    recovers_until = meant_time(state.since, timeline) + unit.recovery(timeline.step)
    recovering = timeline.before(recovers_until if state.running and not held_off[0] else -inf)
    may_pause = (days > 0) & ~recovering & ~_held(name, now, run=True)
    goes_on = timeline.ends <= (-inf if state.running else state.since + unit.max_pause + INSTANT)
    if held_off[0]:
        released = float(timeline.ends[held_off][-1])
        state = unit.advance(state, Activity(running=False), timeline.start, released, timeline.zone)
    hours_left = [_seconds_left(unit, state, day, timeline.step) / HOUR for day in days.tolist()]
    pauses_left = [unit.pauses_left(state, day) for day in days.tolist()]
    return PauseAllowance(
        held_off, held_off | may_pause, held_off | goes_on, days, np.array(hours_left), np.array(pauses_left)
    )


def _seconds_left(unit: Interruptible, state: UnitState, day: int, step: float) -> float:
    """A pause that ended a poll late must not cost a whole step of the next."""
    left = unit.time_left(state, day)
    return left + lateness(step) if left and state.counted("paused", day) else left


@audit.register
def audit_interruptible(unit: Interruptible, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    if schedule.running is None:
        yield "has no on/off state"
        return
    drawn, held_off = -schedule.flows[unit.bus], _held(name, now, run=False)
    yield from above(drawn, now.profiles[name]["power"] * schedule.running, "takes more than it wants")
    yield from above(0.0, drawn, "feeds its bus")
    yield from wherever(held_off & schedule.running, "runs while held off")
    yield from wherever(_held(name, now, run=True) & ~schedule.running, "is paused while held on")
    broken = np.array(list(_passes_limits(unit, now.state[name], schedule.running, now)))
    yield from wherever(broken & ~held_off, "is paused beyond its limits")


def _passes_limits(unit: Interruptible, state: UnitState, running: Bools, now: PlanInputs) -> Iterator[bool]:
    timeline = now.timeline
    slack = lateness(timeline.step) + INSTANT
    for runs, start, end in zip(
        running.tolist(), timeline.starts.tolist(), timeline.ends.tolist(), strict=True
    ):
        before, state = state, unit.advance(state, Activity(running=runs), start, end, timeline.zone)
        opening = None if runs else unit.window.open_at(start, timeline.zone)
        if opening is None:
            yield not runs
            continue
        too_soon = start < before.since + unit.recovery(timeline.step) - slack
        too_many = unit.pauses_left(before, opening.day) < 1
        latest = min(opening.end, state.since + unit.max_pause, start + unit.time_left(before, opening.day))
        yield end > latest + slack or (before.running and (too_soon or too_many))
