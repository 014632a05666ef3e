"""A load behind a contactor. It runs unless `run` is 0, and keeps count of how it was treated."""

from collections import Counter
from collections.abc import Iterator
from math import inf

from stoker.controller.plant.units.interruptible import Interruptible
from stoker.controller.timeline import INSTANT, MINUTE
from stoker.sim.device import Tick
from stoker.sim.physics.movable import SwitchedLoad

LATE = 5 * MINUTE  # by which a limit may be passed, as a controller only looks now and then


class PausedLoad(SwitchedLoad[Interruptible]):
    """A simulated interruptible load."""

    kind = Interruptible

    def prepare(self, now: float) -> None:
        state = self.unit.initial_state(now, self.zone)
        self.running, self._since = state.running, state.since
        self._paused = {state.day: self.unit.initial.paused}
        self._pauses = Counter({state.day: self.unit.initial.pauses})
        self._blamed = False  # for the present pause

    def initial_orders(self) -> dict[str, float]:
        return {} if self.running else {"run": 0.0}

    def begin(self, tick: Tick) -> None:
        self.ask(self.profile["power"] if self.orders.get("run", 1.0) else 0.0)

    def finish(self, tick: Tick) -> None:
        super().finish(tick)
        runs = bool(self.orders.get("run", 1.0))
        if not runs:
            self.pay("paused load", self.unit.pause_cost * self.profile["power"] * tick.hours)
            if (broken := list(self._pause(tick))) and not self._blamed:
                self.mistreated(tick.start, broken[0])
                self._blamed = True
        if runs != self.running:
            self.running, self._since = runs, tick.start
            self._blamed &= not runs

    def _pause(self, tick: Tick) -> Iterator[str]:
        """Count this tick of a pause, and name the limits that it breaks."""
        unit, begins = self.unit, self.running
        if begins and tick.start - self._since < unit.min_up - INSTANT:
            yield f"paused after running for {(tick.start - self._since) / MINUTE:.0f} min"
        if not begins and tick.end - self._since > unit.max_pause + LATE:
            yield "paused for longer than max_pause"
        opening = unit.window.open_at(tick.start, self.zone)
        if opening is None:
            if begins or unit.window.open_at(tick.end - LATE - 2 * INSTANT, self.zone) is None:
                yield "paused outside its window"
            return
        self._paused[opening.day] = self._paused.get(opening.day, 0.0) + tick.end - tick.start
        self._pauses[opening.day] += begins
        if self._paused[opening.day] > (inf if unit.max_paused is None else unit.max_paused + LATE):
            yield "paused for longer than max_paused"
        if begins and unit.max_pauses is not None and self._pauses[opening.day] > unit.max_pauses:
            yield "paused more often than max_pauses"
