"""A machine's starts and stops: their timers, and whether the rules for them were kept."""

from collections.abc import Iterator
from math import inf

from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, step_start
from stoker.sim.audit import DAILY_STARTS, MINIMUM_TIME
from stoker.sim.device import Tick

SLACK = 1.0  # seconds by which a minimum time may be missed
OWN_RUN = 15 * MINUTE  # a machine that started by itself fires at least this long
SHORTEST_START = 5 * MINUTE  # a start's energy is drawn over the rest of its step, and at least over this

Broken = list[tuple[str, str]]  # each rule's kind, and a detail


class Sequencer:
    """Starts and stops a simulated machine, and audits its minimum times."""

    def __init__(self, unit: Converter, state: UnitState, step: float, zone: str) -> None:
        self._unit, self._step, self._zone = unit, step, zone
        self.running, self._since = state.running, state.since
        self.by_order = state.running  # whether the controller has asked for the present run
        self.kind = unit.start_kind(state.rested)
        self.fires_at = state.since + self.kind.delay if state.running else -inf
        self._first_step_end = self._drawing_end = -inf
        self._drawing_hours = 1.0
        self._day, self._starts_today = state.day, state.counted("starts", state.day)

    def may_start_itself(self, tick: Tick) -> bool:
        return self.running or not any(self._broken_by_start(tick))

    def must_keep_running(self, tick: Tick) -> bool:
        """What the machine's own controls hold it to."""
        if not self.running or not self._unit.switches:
            return False
        own_run = 0.0 if self.by_order else self.kind.delay + OWN_RUN
        return tick.start - self._since < max(self._unit.min_up, own_run) - INSTANT

    def in_first_step(self, tick: Tick) -> bool:
        return tick.start < self._first_step_end - INSTANT

    def get_ready(self, tick: Tick, usual_delay: float) -> None:
        """Set the timers for a start in this tick. They count only if `start` follows."""
        self.kind = self._unit.start_kind(tick.start - self._since)
        self.fires_at = tick.start + (self.kind.delay or usual_delay)
        if self._unit.switches:
            self._first_step_end = self._step_end(self.fires_at)
            self._drawing_end = max(self._step_end(tick.start), tick.start + SHORTEST_START)
            self._drawing_hours = (self._drawing_end - tick.start) / HOUR

    def start_loads(self, tick: Tick) -> dict[str, float]:
        """kW drawn for the start, by bus."""
        share = min(1.0, (self._drawing_end - tick.start) / (tick.end - tick.start))
        if share <= 0:
            return {}
        return {bus: kwh / self._drawing_hours * share for bus, kwh in self._unit.start_energy.items()}

    def start(self, tick: Tick) -> Broken:
        broken = list(self._broken_by_start(tick))
        self._starts_today, self._day = self._starts_on(tick.day) + 1, tick.day
        self.running, self._since, self.by_order = True, tick.start, False
        return broken

    def stop(self, tick: Tick) -> Broken:
        ran = tick.start - self._since
        self.running, self._since = False, tick.start
        early = ran < self._unit.min_up - SLACK
        return [(MINIMUM_TIME, f"stopped after {ran / MINUTE:.0f} min")] if early else []

    def _step_end(self, time: float) -> float:
        return step_start(time, self._step, self._zone) + self._step

    def _starts_on(self, day: int) -> float:
        return self._starts_today if day == self._day else 0.0

    def _broken_by_start(self, tick: Tick) -> Iterator[tuple[str, str]]:
        rested, most = tick.start - self._since, self._unit.max_starts_per_day
        if rested < self._unit.min_down - SLACK:
            yield MINIMUM_TIME, f"started after {rested / MINUTE:.0f} min of rest"
        if most is not None and self._starts_on(tick.day) >= most:
            yield DAILY_STARTS, f"start {self._starts_on(tick.day) + 1:.0f} of the day"
