"""A load that is normally on, and may pause for a while."""

from dataclasses import replace
from math import inf
from typing import Literal

import numpy as np
from pydantic import Field

from stoker.controller.plant.state import LONG_AGO, Activity, UnitState
from stoker.controller.plant.units.movable import MovableLoad
from stoker.controller.plant.values import Amount, AmountProfile, Count, Duration, Outlook, Period, Section
from stoker.controller.plant.window import Window
from stoker.controller.timeline import INSTANT, Floats


class PauseStart(Section):
    """The load at the start of a plan, until measurements replace it."""

    running: bool = True
    """False while it is paused."""
    duration: Duration | None = Field(None, alias="for")
    """How long it has been running (by default a long time), or paused (by default it has just begun)."""
    paused: Duration = 0.0
    """Time paused so far in the window that is open."""
    pauses: Count = 0
    """Pauses begun so far in that window."""


class Interruptible(MovableLoad):
    """A load that draws `power` unless it is paused. What it does not draw is not made up later.

    load(t) = power(t) · (1 − paused(t))
    each pause ≤ max_pause, with at least max(min_up, one step) between two
    in each window: time paused ≤ max_paused, and pauses begun ≤ max_pauses
    """

    type: Literal["interruptible"]
    power: AmountProfile
    """kW drawn while it runs."""
    max_pause: Period
    """The longest single pause."""
    min_up: Duration = 0.0
    """The least time it runs between two pauses. It is never less than one step."""
    max_paused: Duration | None = None
    """The most time paused in one window; unlimited by default."""
    max_pauses: Count | None = None
    """The most pauses in one window; unlimited by default."""
    window: Window = Window()
    """When it may be paused; by default the whole calendar day."""
    pause_cost: Amount = 0.0
    """Price per kWh not drawn. At 0 it pauses as much as it may, whenever energy has a price."""
    initial: PauseStart = PauseStart()
    """The load at the start."""

    def recovery(self, step: float) -> float:
        return max(self.min_up, step)

    def time_left(self, state: UnitState, day: int) -> float:
        """Seconds that it may still be paused in that day's window."""
        return inf if self.max_paused is None else max(0.0, self.max_paused - state.counted("paused", day))

    def pauses_left(self, state: UnitState, day: int) -> float:
        return inf if self.max_pauses is None else max(0.0, self.max_pauses - state.counted("pauses", day))

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        return {"power": np.maximum(self.power.over(outlook), 0.0)}

    def initial_state(self, now: float, zone: str) -> UnitState:
        start, opening = self.initial, self.window.open_at(now, zone)
        unstated = LONG_AGO if start.running else now
        return UnitState(
            running=start.running,
            since=unstated if start.duration is None else now - start.duration,
            day=opening.day if opening else 0,
            today={"paused": start.paused, "pauses": start.pauses},
        )

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        running = state.running if activity.running is None else activity.running
        switches = running != state.running
        if switches:
            state = replace(state, running=running, since=start)
        for opening in () if running else self.window.openings(start, end, zone):
            seconds = min(end, opening.end) - max(start, opening.start)
            if seconds > INSTANT or opening.start <= start:
                paused = state.counted("paused", opening.day) + seconds
                pauses = state.counted("pauses", opening.day) + switches
                state, switches = (
                    replace(state, day=opening.day, today={"paused": paused, "pauses": pauses}),
                    False,
                )
        return state

    def permitted(self, state: UnitState, run: bool, now: float, step: float, zone: str) -> bool:
        opening = None if run else self.window.open_at(now, zone)
        if opening is None or self.time_left(state, opening.day) < INSTANT:
            return True
        if not state.running:
            return now >= state.since + self.max_pause - INSTANT
        return now < state.since + self.recovery(step) - INSTANT or self.pauses_left(state, opening.day) < 1

    def unplanned(self, state: UnitState, now: float, zone: str) -> Activity:
        return Activity(running=True)
