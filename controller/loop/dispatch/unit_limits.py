"""The order of authority, for one converter: faults, an operator's off, minimum times, other overrides."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf

from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.operator.wording import limit_of_level, time_in_words
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.saved_state import Override
from stoker.controller.plant.operating_map import OperatingPoint, OperatingRange
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import INSTANT, MINUTE


@dataclass(frozen=True, slots=True)
class RampBases:
    """The outputs that ramps start from, and the minutes that have passed since."""

    time: float = -inf
    minutes: float = 0.0
    outputs: Mapping[str, float | None] = field(default_factory=dict)

    def at(self, poll: PollInputs) -> "RampBases":
        """From the orders that were in force until now, however often this instant is polled."""
        if poll.time <= self.time:
            return self
        orders, states = poll.last.orders if poll.last.in_control else {}, poll.estimate.states
        outputs = {
            name: orders[name].setpoint if name in orders and orders[name].run else states[name].output
            for name, unit in poll.topology.converters.items()
            if states[name].running and (unit.ramp_up or unit.ramp_down)
        }
        return RampBases(
            poll.time, min(poll.time - poll.last.time, poll.topology.control.step) / MINUTE, outputs
        )


class UnitLimits:
    """Works out what each converter may do, by the order of authority."""

    def __init__(
        self, poll: PollInputs, ramps: RampBases = RampBases(), unusable: Collection[str] = ()
    ) -> None:
        """`unusable` are the machines that the policy leaves out."""
        self._topology, self._step, self._now = poll.topology, poll.step, poll.time
        self._states, self._availability = poll.estimate.states, poll.availability
        self._unreachable, self._ramps, self._unusable = poll.last.unreachable, ramps, unusable

    def machine(self, name: str, override: Override | None) -> UnitDispatch:
        """The machine at the least that it may do."""
        unit, state = self._topology.converters[name], self._states[name]
        off = OperatingPoint(0, 0.0, {bus: -kw for bus, kw in unit.standby.items()})
        ratings = self._step.ratings[name]
        mode = self._step.rating(name, state.mode).mode if state.running else 0
        machine = UnitDispatch(
            name, ratings, off, off, unit.switches, name in self._topology.on_thermostat, mode
        )
        if self.is_barred(name) or (override and override.is_off):
            machine.to_run = machine.to_move = Authority.NEVER
            return machine
        self._keep_minimum_times(machine, unit, state, is_overridden=override is not None)
        self._keep_ramps(machine, unit, state)
        if override:
            self._obey(machine, override)
        machine.duty = machine.allowed(machine.idle)
        return machine

    def is_barred(self, name: str) -> bool:
        if not self._step.values[name]["available"] or name in self._unusable:
            return True
        return self.is_out_of_reach(name) or bool(self._availability.inhibit_reason(name))

    def is_out_of_reach(self, name: str) -> bool:
        """It is not counted on to start. A boiler is still asked: that can only help."""
        is_off = name in self._unreachable and not self._states[name].running
        return is_off and name not in self._topology.on_thermostat

    def free_at(self, name: str) -> float:
        """When its minimum time is over. That counts from when the machine was seen to obey."""
        unit, state = self._topology.converters[name], self._states[name]
        since = max(state.since, self._availability.statuses[name].obeyed_at)
        return since + (unit.min_up if state.running else unit.min_down)

    def _has_no_start_left(self, name: str) -> bool:
        most, state = self._topology.converters[name].max_starts_per_day, self._states[name]
        return most is not None and not state.running and state.counted("starts", self._step.day) >= most

    def _keep_minimum_times(
        self,
        machine: UnitDispatch,
        unit: Converter,
        state: UnitState,
        is_overridden: bool,
    ) -> None:
        held = Authority.PLAN
        if self._now < self.free_at(machine.name) - INSTANT:
            held = Authority.MINIMUM_TIME
        elif not is_overridden and self._now < state.since + self._least_interval(machine.name) - INSTANT:
            held = Authority.OVERRIDE
        if state.running:
            machine.to_stop = held
        else:
            machine.to_run = Authority.NEVER if self._has_no_start_left(machine.name) else held
        stopped_at = self._availability.statuses[machine.name].stop_ordered_at
        if (
            state.running and self._now < stopped_at + unit.min_down - INSTANT
        ):  # it is not to be ordered on again yet
            machine.to_stop, machine.to_run = Authority.PLAN, Authority.MINIMUM_TIME
        if unit.must_run and machine.to_run == Authority.PLAN:
            machine.to_stop = Authority.MINIMUM_TIME

    def _least_interval(self, name: str) -> float:
        point = self._topology.plant.points.get(f"{name}.run")
        return point.min_interval if point else 0.0

    def _keep_ramps(self, machine: UnitDispatch, unit: Converter, state: UnitState) -> None:
        base = self._ramps.outputs.get(machine.name)
        if base is not None:
            machine.floor = base - unit.ramp_down * self._ramps.minutes if unit.ramp_down else 0.0
            machine.ceiling = base + unit.ramp_up * self._ramps.minutes if unit.ramp_up else inf
        started, rested = (
            (state.since, state.rested) if state.running else (self._now, self._now - state.since)
        )
        kind = unit.start_kind(rested)
        ready_at = started + kind.delay
        if unit.start_output is not None and ready_at >= self._step.start - INSTANT:
            machine.ceiling = min(machine.ceiling, unit.start_output)
        if kind.ramp_up:
            machine.ceiling = min(
                machine.ceiling, kind.ramp_up * (self._now + self._topology.control.poll - ready_at) / MINUTE
            )

    def _obey(self, machine: UnitDispatch, override: Override) -> None:
        if machine.to_run > Authority.PLAN:
            return
        machine.to_stop = max(machine.to_stop, Authority.OVERRIDE)
        if override.setpoint is not None:
            kw = override.setpoint
            rating = min(machine.ratings, key=lambda r: (_distance(r, kw), r.mode != machine.mode_before))
            machine.duty, machine.to_move = (
                rating.within(rating.at(kw), *machine.window(rating)),
                Authority.OVERRIDE,
            )

    def caveat(self, name: str, override: Override) -> str:
        """What an override must wait for, in the words of its reply."""
        if (store := self._topology.stores.get(name)) and override.setpoint:
            limit = limit_of_level(store, store.present_soc(self._states[name]), override.setpoint)
            return limit and f"it is {limit}, so for now it stays idle"
        if name not in self._topology.converters or override.is_off:
            return ""
        if inhibit_reason := self._availability.inhibit_reason(name):
            return f"it waits, since no override beats a fault or a lockout: {name} {inhibit_reason}"
        if not self._step.values[name]["available"]:
            return f"it waits: {name} is not available, or under maintenance"
        if self._has_no_start_left(name):
            return f"it waits for tomorrow: {name} has had all its starts for today"
        if not self._states[name].running and self._now < self.free_at(name):
            end = time_in_words(self.free_at(name), self._now, self._topology.zone)
            return f"it waits until {end}, when its minimum rest is over"
        return ""


def _distance(rating: OperatingRange, output: float) -> float:
    return max(rating.low - output, output - rating.high, 0.0)
