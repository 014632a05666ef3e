"""A load that runs in cycles, at a time of Stoker's choosing."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from stoker.controller.plant.state import LONG_AGO, Activity, UnitState
from stoker.controller.plant.units.movable import MovableLoad
from stoker.controller.plant.values import (
    Amount,
    Count,
    Duration,
    Efficiency,
    Mistake,
    Period,
    Section,
    format_duration,
)
from stoker.controller.plant.window import Window
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant


class Phase(Section):
    """A part of a cycle."""

    power: Amount
    """kW drawn."""
    duration: Period = Field(alias="for")
    """How long it lasts."""


class CycleStart(Section):
    """The load at the start of a plan, until measurements replace it."""

    running: bool = False
    """Whether a cycle is in progress."""
    duration: Duration | None = Field(None, alias="for")
    """How long the cycle has run (by default it has just begun), or how long ago the last one ended."""
    done: Count = 0
    """Cycles already finished in the window that is open."""


class Shiftable(MovableLoad):
    """A cycle that must run `runs` times in each window. It starts when `run` rises, and runs to its end.

    load(t) = Σ over starts s of the cycle's mean power in step t, begun at s
    starts in a window + cycles done + cycles missed = runs
    next start ≥ a cycle's end + max(min_down, one step)
    """

    type: Literal["shiftable"]
    cycle: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=200)]
    """Its phases, in order."""
    runs: Annotated[Count, Field(le=100)] = 1
    """Cycles in each window."""
    window: Window = Window()
    """When a cycle may start, and by when it must be over; by default the calendar day."""
    min_down: Duration = 0.0
    """The least rest between two cycles. It is never less than one step."""
    done_after: Efficiency = 0.9
    """A cycle that stops before this share of its length is run again from its beginning."""
    initial: CycleStart = CycleStart()
    """The load at the start."""

    def check_within(self, plant: "Plant") -> None:
        if self.energy <= 0:
            raise Mistake("draws no power", "cycle")
        needed = self.runs * self.duration + (self.runs - 1) * self.rest(plant.control.step)
        if needed > self.window.length + INSTANT:
            what = (
                "the cycle takes" if self.runs == 1 else f"{self.runs} cycles and the rests between them take"
            )
            lasts = format_duration(self.window.length)
            cause = f"{what} {format_duration(needed)}, but the window lasts {lasts}"
            raise Mistake(cause, "cycle" if self.runs == 1 else "runs")

    @property
    def duration(self) -> float:
        return float(self._progress[0][-1])

    @property
    def energy(self) -> float:
        return float(self._progress[1][-1])

    def rest(self, step: float) -> float:
        """`run` must fall for a step, or the machine could not tell one cycle from the next."""
        return max(self.min_down, step)

    def drawn(self, elapsed: Floats) -> Floats:
        """kWh drawn by `elapsed` seconds after a start."""
        return np.interp(elapsed, *self._progress)

    def last_end(self, state: UnitState) -> float:
        """When the cycle in progress will end, or when the last one did."""
        return state.since + self.duration if state.running else state.since

    def window_day(self, started: float, zone: str) -> int | None:
        """The window that a cycle counts in: the one that holds its middle."""
        opening = self.window.open_at(started + self.duration / 2, zone)
        return opening.day if opening else None

    def owed(self, state: UnitState, day: int, zone: str) -> int:
        """Cycles yet to be started in that day's window."""
        in_progress = state.running and self.window_day(state.since, zone) == day
        return max(0, self.runs - int(state.counted("cycles", day)) - in_progress)

    def initial_state(self, now: float, zone: str) -> UnitState:
        start, opening = self.initial, self.window.open_at(now, zone)
        unstated = now if start.running else LONG_AGO
        return UnitState(
            running=start.running,
            since=unstated if start.duration is None else now - start.duration,
            day=opening.day if opening else 0,
            today={"cycles": start.done},
        )

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        if activity.running in (None, state.running):
            return state
        if activity.running:
            return replace(state, running=True, since=start)
        day = self.window_day(state.since, zone)
        stopped = replace(state, running=False, since=min(start, self.last_end(state)))
        if day is None or start - state.since < self.done_after * self.duration - INSTANT:
            return stopped
        return replace(stopped, day=day, today={"cycles": state.counted("cycles", day) + 1})

    def permitted(self, state: UnitState, run: bool, now: float, step: float, zone: str) -> bool:
        if state.running:
            return now < self.last_end(state) - INSTANT
        return run and now >= state.since + self.rest(step) - INSTANT

    def unplanned(self, state: UnitState, now: float, zone: str) -> Activity:
        """As a timer would: each cycle as early as it may, and late rather than never."""
        opening = self.window.open_at(now, zone)
        is_due = opening is not None and self.window_day(now, zone) == opening.day
        if not state.running and not (opening and is_due and self.owed(state, opening.day, zone)):
            return Activity(flows={self.bus: 0.0}, running=False)
        elapsed = now - state.since if state.running else 0.0
        kw = float(np.diff(self.drawn(elapsed + np.array([0.0, MINUTE])))[0]) * HOUR / MINUTE
        return Activity(flows={self.bus: -kw}, running=elapsed < self.duration - INSTANT)

    @cached_property
    def _progress(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Seconds and kWh since the start, at each phase's end."""
        seconds = np.cumsum([0.0, *(phase.duration for phase in self.cycle)])
        kwh = np.cumsum([0.0, *(phase.power * phase.duration / HOUR for phase in self.cycle)])
        return tuple(seconds.tolist()), tuple(kwh.tolist())
