"""A machine with a programme. A rising `run` starts it, a falling one stops it. Alone, it obeys a timer."""

from collections import Counter

from stoker.controller.plant.units.shiftable import Shiftable
from stoker.controller.plant.window import Opening
from stoker.controller.timeline import HOUR, INSTANT, MINUTE
from stoker.sim.device import Tick
from stoker.sim.physics.movable import SwitchedLoad


class Programme(SwitchedLoad[Shiftable]):
    """A simulated shiftable load."""

    kind = Shiftable

    def prepare(self, now: float) -> None:
        state = self.unit.initial_state(now, self.zone)
        self.running, self._since = state.running, state.since
        self._was_told = state.running
        self._done = Counter({state.day: self.unit.initial.done})
        self._opening = self.unit.window.open_at(now, self.zone)

    def initial_orders(self) -> dict[str, float]:
        return {"run": 1.0} if self.running else {}

    def begin(self, tick: Tick) -> None:
        if not self._runs(tick):
            self.ask(0.0)
            return
        elapsed = tick.start - self._since if self.running else 0.0
        self.ask(self._energy_between(elapsed, elapsed + tick.end - tick.start) / tick.hours)

    def finish(self, tick: Tick) -> None:
        super().finish(tick)
        runs = self._runs(tick)
        if runs and not self.running:
            self._start(tick.start)
        elif self.running and not runs:
            self._stop(tick.start)
        if self.running and tick.end >= self._since + self.unit.duration - INSTANT:
            self._stop(self._since + self.unit.duration)
        self._was_told = bool(self.orders.get("run", False))
        self._settle(tick.end)

    def _runs(self, tick: Tick) -> bool:
        if "run" in self.orders:
            return bool(self.orders["run"]) and (self.running or not self._was_told)
        rested = tick.start - self._since >= self.unit.min_down - INSTANT
        opening = self._opening
        fits = opening is not None and tick.start + self.unit.duration <= opening.end + INSTANT
        return self.running or (rested and fits and self._missing(opening) > 0)

    def _energy_between(self, start: float, end: float) -> float:
        kwh = began = 0.0
        for phase in self.unit.cycle:
            kwh += phase.power * max(0.0, min(end, began + phase.duration) - max(start, began)) / HOUR
            began += phase.duration
        return kwh

    def _start(self, time: float) -> None:
        if time - self._since < self.unit.min_down - INSTANT:
            self.mistreated(time, f"started after {(time - self._since) / MINUTE:.0f} min of rest")
        self.running, self._since = True, time
        self.starts += 1

    def _stop(self, time: float) -> None:
        ran = time - self._since
        day = self.unit.window_day(self._since, self.zone)
        if ran < self.unit.done_after * self.unit.duration - INSTANT:
            self.mistreated(time, f"its cycle was cut after {ran / MINUTE:.0f} min")
        elif day is not None:
            self._done[day] += 1
        self.running, self._since = False, time

    def _missing(self, opening: Opening | None) -> int:
        return max(0, self.unit.runs - self._done[opening.day] - self.running) if opening else 0

    def _settle(self, now: float) -> None:
        """The cycles that a closed window lacks are demand that was not served."""
        if self._opening and now < self._opening.end - INSTANT:
            return
        self.unserved += self._missing(self._opening) * self.unit.energy
        self._opening = self.unit.window.open_at(now, self.zone)
