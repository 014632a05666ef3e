"""What a shiftable load owes over a plan's steps, and when it may start. Plain numbers, for its model."""

from dataclasses import dataclass
from math import ceil, floor, inf

import numpy as np

from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.plant.state import Activity, UnitState
from stoker.controller.plant.units.movable import meant_time
from stoker.controller.plant.units.shiftable import Shiftable
from stoker.controller.plant.window import Opening
from stoker.controller.timeline import HOUR, INSTANT, Bools, Floats, Timeline


@dataclass(frozen=True, eq=False)
class Agenda:
    """The arrays have one entry for each step."""

    meant: Floats  # when a start in this step counts as made
    freed: Floats  # and when the next may follow it
    fixed: tuple[float, ...]  # the starts that are no longer open: in progress, or ordered by an operator
    may_start: Bools
    added: Floats  # cycles that become due
    most_left: Floats  # cycles that may still be due at the step's end
    impossible: Floats  # cycles that cannot fit, whatever the plan
    crowds_out: Floats  # cycles after the horizon that a start in this step leaves no room for


def agenda_of(unit: Shiftable, name: str, now: PlanInputs) -> Agenda:
    timeline, hold = now.timeline, now.holds.get(name, Restriction(until=-inf))
    meant = np.concatenate([[meant_time(timeline.start, timeline)], timeline.starts[1:]])
    state = _after_hold(unit, now.state[name], hold, timeline)
    freed = _freed(unit, timeline, meant)
    ready = _ready(unit, timeline, state)
    held = timeline.before(hold.until) & (hold.run is not None)
    ordered = _earliest(meant, freed, held & bool(hold.run) & (timeline.starts >= ready - INSTANT))
    ready = max([ready, *freed[ordered]])
    is_free = ~held & (timeline.starts >= ready - INSTANT)
    for stop in (order for order in hold.booked if order.run is False):
        is_free &= (meant + unit.duration <= stop.since + INSTANT) | ~timeline.before(stop.until)

    started = timeline.starts[ordered].tolist()
    fixed = (state.since, *started) if state.running else tuple(started)
    agenda = Agenda(meant, freed, fixed, np.zeros_like(held), *np.zeros((4, len(timeline))))
    for opening in unit.window.openings(timeline.start, timeline.end - 2 * INSTANT, timeline.zone):
        counted = sum(unit.window_day(start, timeline.zone) == opening.day for start in started)
        owed = max(0, unit.owed(state, opening.day, timeline.zone) - counted)
        _enter(agenda, unit, timeline, opening, owed, is_free, ready)
    return agenda


def spacing(unit: Shiftable, step: float) -> float:
    """The least time from one start to the next."""
    return unit.duration + unit.rest(step)


def mean_power(unit: Shiftable, elapsed: Floats, hours: Floats) -> Floats:
    """kW in steps that begin `elapsed` seconds after a start."""
    return (unit.drawn(elapsed + hours * HOUR) - unit.drawn(elapsed)) / hours


def _after_hold(unit: Shiftable, state: UnitState, hold: Restriction, timeline: Timeline) -> UnitState:
    if hold.run is False and hold.until > timeline.start + INSTANT:
        return unit.advance(state, Activity(running=False), timeline.start, timeline.start, timeline.zone)
    return state


def _ready(unit: Shiftable, timeline: Timeline, state: UnitState) -> float:
    """When the past allows the next start."""
    since = meant_time(state.since, timeline)
    return (
        float(_freed(unit, timeline, np.array([since]))[0])
        if state.running
        else since + unit.rest(timeline.step)
    )


def _freed(unit: Shiftable, timeline: Timeline, starts: Floats) -> Floats:
    """A whole step must lie between two cycles, also where steps are coarse."""
    edges = np.append(timeline.edges, [-inf, -inf])
    step_after = edges[np.searchsorted(timeline.edges, starts + unit.duration - INSTANT) + 1]
    return np.asarray(np.maximum(starts + spacing(unit, timeline.step), step_after))


def _earliest(meant: Floats, freed: Floats, allowed: Bools) -> list[int]:
    """The steps in which cycles start if each starts as soon as it may."""
    steps: list[int] = []
    for step in np.flatnonzero(allowed).tolist():
        if not steps or meant[step] >= freed[steps[-1]] - INSTANT:
            steps.append(step)
    return steps


def _enter(
    agenda: Agenda,
    unit: Shiftable,
    timeline: Timeline,
    opening: Opening,
    owed: int,
    is_free: Bools,
    ready: float,
) -> None:
    inside = ~timeline.before(opening.start) & timeline.before(opening.end)
    fits = inside & is_free & (agenda.meant + unit.duration <= opening.end + INSTANT)
    earliest = _earliest(agenda.meant, agenda.freed, fits)
    due = min(
        owed, len(earliest) + _room_later(unit, timeline, opening, max([ready, *agenda.freed[earliest]]))
    )
    last = int(np.flatnonzero(timeline.before(opening.end))[-1])
    if (
        timeline.hours[last] * HOUR <= timeline.step + INSTANT
    ):  # coarse steps hide starts that finer ones will offer
        agenda.impossible[last] += owed - due
    if not (due and earliest):
        return
    agenda.may_start[fits] = True
    agenda.added[earliest[0]] = due
    agenda.most_left[earliest[0] : last] = due
    agenda.most_left[last] = room = _room_later(unit, timeline, opening, ready)
    for step in np.flatnonzero(fits) if room else ():
        agenda.crowds_out[step] = room - _room_later(unit, timeline, opening, agenda.freed[step])


def _room_later(unit: Shiftable, timeline: Timeline, opening: Opening, ready: float) -> int:
    """How many cycles fit between the horizon's end and the window's."""
    step = timeline.step
    first = timeline.end + step * ceil((max(ready - timeline.end, 0.0) - INSTANT) / step)
    stride = step * ceil((spacing(unit, step) - INSTANT) / step)
    return max(0, floor((opening.end + INSTANT - unit.duration - first) / stride) + 1)
