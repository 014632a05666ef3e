"""The order of authority, for one converter: faults, an operator's off, minimum times, other overrides."""

from collections.abc import Collection, Mapping
from math import inf

from controller.loop.carried import Override
from controller.loop.dial import Dial, Rank
from controller.loop.layout import Layout
from controller.loop.present import Present
from controller.loop.rating import Duty, Rating
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.plant.state import UnitState
from controller.plant.units.converter import Converter
from controller.timeline import INSTANT, MINUTE, iso_time


class Leeway:
    def __init__(self, layout: Layout, supervisor: Supervisor, tracker: Tracker) -> None:
        self._layout, self._supervisor, self._tracker = layout, supervisor, tracker
        self._off = {
            name: Duty(0, 0.0, {bus: -kw for bus, kw in unit.standby.items()})
            for name, unit in layout.converters.items()
        }
        self._ramps_from: Mapping[str, float | None] = {}
        self._ramp_minutes = 0.0
        self.unusable: Collection[str] = ()  # left out by the policy
        self.unreachable: Collection[str] = ()  # their writes do not arrive

    def time_passes(self, seconds: float, engaged: bool) -> None:
        """Ramps start from the orders that were in force until now, however often this instant is polled."""
        orders, states = self._tracker.orders, self._tracker.states
        self._ramp_minutes = min(seconds, self._layout.control.step) / MINUTE
        self._ramps_from = {
            name: orders[name].setpoint
            if engaged and name in orders and orders[name].run
            else states[name].output
            for name, unit in self._layout.converters.items()
            if states[name].running and (unit.ramp_up or unit.ramp_down)
        }

    def dial(self, name: str, now: float, present: Present, override: Override | None) -> Dial:
        """The machine at the least that it may do."""
        unit, state, off = self._layout.converters[name], self._tracker.states[name], self._off[name]
        ratings = present.ratings[name]
        mode = present.rating(name, state.mode).mode if state.running else 0
        dial = Dial(name, ratings, off, off, unit.switches, name in self._layout.on_thermostat, mode)
        if self.is_barred(name, now, present) or (override and override.is_off):
            dial.to_run = dial.to_move = Rank.NEVER
            return dial
        self._keep_minimum_times(dial, unit, state, now, present, is_overridden=override is not None)
        self._keep_ramps(dial, unit, state, now, present)
        if override:
            self._obey(dial, override)
        dial.duty = dial.allowed(dial.idle)
        return dial

    def is_barred(self, name: str, now: float, present: Present) -> bool:
        if not present.values[name]["available"] or name in self.unusable:
            return True
        return self.is_out_of_reach(name) or bool(self._supervisor.obstacle(name, now))

    def is_out_of_reach(self, name: str) -> bool:
        """It is not counted on to start. A boiler is still asked: that can only help."""
        is_off = name in self.unreachable and not self._tracker.states[name].running
        return is_off and name not in self._layout.on_thermostat

    def free_at(self, name: str) -> float:
        """When its minimum time is over. That counts from when the machine was seen to obey."""
        unit, state = self._layout.converters[name], self._tracker.states[name]
        since = max(state.since, self._supervisor.watches[name].obeyed_at)
        return since + (unit.min_up if state.running else unit.min_down)

    def _has_no_start_left(self, name: str, present: Present) -> bool:
        most, state = self._layout.converters[name].max_starts_per_day, self._tracker.states[name]
        return most is not None and not state.running and state.counted("starts", present.day) >= most

    def _keep_minimum_times(
        self, dial: Dial, unit: Converter, state: UnitState, now: float, present: Present, is_overridden: bool
    ) -> None:
        held = Rank.PLAN
        if now < self.free_at(dial.name) - INSTANT:
            held = Rank.MINIMUM_TIME
        elif not is_overridden and now < state.since + self._least_interval(dial.name) - INSTANT:
            held = Rank.OVERRIDE
        if state.running:
            dial.to_stop = held
        else:
            dial.to_run = Rank.NEVER if self._has_no_start_left(dial.name, present) else held
        watch = self._supervisor.watches[dial.name]
        least = unit.min_up if watch.told else unit.min_down
        if watch.told != state.running and now < watch.told_at + least - INSTANT:
            ranks = Rank.MINIMUM_TIME, Rank.PLAN
            dial.to_stop, dial.to_run = ranks if watch.told else ranks[::-1]
        if unit.must_run and dial.to_run == Rank.PLAN:
            dial.to_stop = Rank.MINIMUM_TIME

    def _least_interval(self, name: str) -> float:
        point = self._layout.plant.points.get(f"{name}.run")
        return point.min_interval if point else 0.0

    def _keep_ramps(
        self, dial: Dial, unit: Converter, state: UnitState, now: float, present: Present
    ) -> None:
        base = self._ramps_from.get(dial.name)
        if base is not None:
            dial.floor = base - unit.ramp_down * self._ramp_minutes if unit.ramp_down else 0.0
            dial.ceiling = base + unit.ramp_up * self._ramp_minutes if unit.ramp_up else inf
        started, rested = (state.since, state.rested) if state.running else (now, now - state.since)
        kind = unit.start_kind(rested)
        ready_at = started + kind.delay
        if unit.start_output is not None and ready_at >= present.start - INSTANT:
            dial.ceiling = min(dial.ceiling, unit.start_output)
        if kind.ramp_up:
            dial.ceiling = min(
                dial.ceiling, kind.ramp_up * (now + self._layout.control.poll - ready_at) / MINUTE
            )

    def _obey(self, dial: Dial, override: Override) -> None:
        if dial.to_run > Rank.PLAN:
            return
        dial.to_stop = max(dial.to_stop, Rank.OVERRIDE)
        if override.setpoint is not None:
            kw = override.setpoint
            rating = min(dial.ratings, key=lambda r: (_distance(r, kw), r.mode != dial.mode_before))
            dial.duty, dial.to_move = rating.within(rating.at(kw), *dial.window(rating)), Rank.OVERRIDE

    def caveat(self, name: str, override: Override, now: float, present: Present | None) -> str:
        """What an override must wait for, in the words of its reply."""
        if override.is_off and name in self._layout.on_thermostat:
            return "its own thermostat may still start it: to work on it, isolate it at its panel"
        if name not in self._layout.converters or override.is_off:
            return ""
        if obstacle := self._supervisor.obstacle(name, now):
            return f"it waits, since no override beats a fault or a lockout: {name} {obstacle}"
        if present and not present.values[name]["available"]:
            return f"it waits: {name} is not available, or under maintenance"
        if present and self._has_no_start_left(name, present):
            return f"it waits for tomorrow: {name} has reached max_starts_per_day"
        if not self._tracker.states[name].running and now < self.free_at(name):
            return f"it waits for min_down, until {iso_time(self.free_at(name), self._layout.zone)}"
        return ""


def _distance(rating: Rating, output: float) -> float:
    return max(rating.low - output, output - rating.high, 0.0)
