"""Identical machines as one integer: when that is exact, what binds them now, and which of them runs."""

from dataclasses import dataclass
from math import inf

import numpy as np

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.converter import Converter, calibration_of
from stoker.controller.timeline import HOUR, INSTANT, Bools, Floats, Ints


@dataclass(frozen=True)
class Fleet:
    """Machines that the model counts and does not tell apart. Often there is one."""

    entry: str  # the key in the plant file
    unit: Converter
    names: tuple[str, ...]

    @property
    def lead(self) -> str:
        return self.names[0]

    @property
    def label(self) -> str:
        return self.entry if len(self.names) > 1 else self.lead

    def __len__(self) -> int:
        return len(self.names)


def interchangeable(unit: Converter, names: tuple[str, ...], now: PlanInputs) -> bool:
    """Whether a count of running machines says all: no rule follows one machine's own history or fate."""
    own_history = unit.ramp_up or unit.ramp_down or unit.runs_up or len(unit.start_kinds) > 1
    if own_history or unit.max_starts_per_day is not None or any(name in now.holds for name in names):
        return False
    if any(calibration_of(now.profiles[name]) != calibration_of(now.profiles[names[0]]) for name in names):
        return False
    first = now.profiles[names[0]]["available"]
    return all(np.array_equal(first, now.profiles[name]["available"]) for name in names[1:])


def available(name: str, now: PlanInputs) -> Bools:
    return (now.profiles[name]["available"] > 0) & ~now.held(name, on=False)


@dataclass(frozen=True)
class FleetObligation:
    """How many of a fleet are bound to run or to rest in each step, whatever the plan."""

    available: Bools
    outages: Ints  # unavailable steps so far: an outage ends every duty to keep running
    finishing_run: Ints
    finishing_rest: Ints
    least: Ints
    most: Ints


def duty(fleet: Fleet, now: PlanInputs) -> FleetObligation:
    unit, timeline, usable = fleet.unit, now.timeline, available(fleet.lead, now)
    outages = np.cumsum(~usable, dtype=np.int64)
    finishing_run, finishing_rest, least = (np.zeros(len(timeline), dtype=np.int64) for _ in range(3))
    for name in fleet.names:
        state = now.state[name]
        bound_to_run = timeline.before(state.since + unit.min_up if state.running else -inf) & (outages == 0)
        finishing_run += bound_to_run
        finishing_rest += timeline.before(-inf if state.running else state.since + unit.min_down)
        least += bound_to_run | _forced_on(unit, name, usable, now)
    if fleet.lead in now.holds and not (unit.must_run or now.held(fleet.lead, on=True).any()):
        # A booked stop is known in advance, so no start is planned that it would cut short.
        outages = np.cumsum(now.profiles[fleet.lead]["available"] <= 0, dtype=np.int64)
    return FleetObligation(
        usable, outages, finishing_run, finishing_rest, least, (len(fleet) - finishing_rest) * usable
    )


def _forced_on(unit: Converter, name: str, usable: Bools, now: PlanInputs) -> Bools:
    """Where `must_run` or an override runs the machine: as soon as its rest and its starts allow."""
    timeline, state = now.timeline, now.state[name]
    forced = usable & (unit.must_run or now.held(name, on=True))
    if not forced.any():
        return forced
    running, since, days = state.running, state.since, timeline.days.tolist()
    starts = {days[0]: state.counted("starts", days[0])}
    allowed = inf if unit.max_starts_per_day is None else unit.max_starts_per_day
    for step, (time, day) in enumerate(zip(timeline.starts.tolist(), days, strict=True)):
        if forced[step] and not running:
            forced[step] = time >= since + unit.min_down - INSTANT and starts.get(day, 0) < allowed
            starts[day] = starts.get(day, 0) + int(forced[step])
        if forced[step] != running:
            running, since = not running, time
    return forced


def roster(fleet: Fleet, counts: Ints, now: PlanInputs) -> Bools:
    """Which machines run, by machine and step: the least worn starts first and the most worn stops first."""
    if len(fleet) == 1:
        return counts[None, :] > 0
    states: list[UnitState] = [now.state[name] for name in fleet.names]
    running, since = np.array([s.running for s in states]), np.array([s.since for s in states])
    worn, counted_at = np.array([s.running_hours for s in states], dtype=float), now.timeline.start
    table = np.repeat(running[:, None], len(counts), axis=1)
    for step in np.flatnonzero(np.diff(counts, prepend=running.sum())):
        time, change = now.timeline.starts[step], counts[step] - running.sum()
        worn += running * (time - counted_at) / HOUR
        chosen = _first_in_line(fleet.unit, running, time - since, worn, starting=change > 0)[: abs(change)]
        running[chosen], since[chosen], counted_at = change > 0, time, time
        table[:, step:] = running[:, None]
    return table


def _first_in_line(unit: Converter, running: Bools, elapsed: Floats, worn: Floats, starting: bool) -> Ints:
    too_soon = elapsed < (unit.min_down if starting else unit.min_up) - INSTANT
    return np.lexsort((worn if starting else -worn, too_soon, running == starting))


def assign_modes(fleet: Fleet, running: Bools, counts: Ints, now: PlanInputs) -> Ints:
    """Each machine's mode in each step, from how many run in each. A machine keeps its mode if it can."""
    if len(fleet) == 1 or len(counts) == 1:
        return np.asarray(running * (counts.argmax(axis=0) + 1))
    modes, last = np.zeros(running.shape, dtype=np.int64), [now.state[name].mode for name in fleet.names]
    for step in range(running.shape[1]):
        places = [mode + 1 for mode, count in enumerate(counts[:, step]) for _ in range(count)]
        for machine in np.flatnonzero(running[:, step]):
            if last[machine] in places:
                modes[machine, step] = places.pop(places.index(last[machine]))
        modes[running[:, step] & (modes[:, step] == 0), step] = places
        last = modes[:, step].tolist()
    return modes
