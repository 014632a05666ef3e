"""The order of authority, for one converter: faults, an operator's off, minimum times, other overrides."""

from collections.abc import Collection, Mapping
from math import inf

from stoker.controller.loop.dispatch.unit_dispatch import Authority, UnitDispatch
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingPoint, OperatingRange
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import INSTANT, MINUTE, iso_time


class UnitLimits:
    """Works out what each converter may do, by the order of authority."""

    def __init__(self, topology: Topology, supervisor: Supervisor, estimator: StateEstimator) -> None:
        self._topology, self._supervisor, self._estimator = topology, supervisor, estimator
        self._off = {
            name: OperatingPoint(0, 0.0, {bus: -kw for bus, kw in unit.standby.items()})
            for name, unit in topology.converters.items()
        }
        self._ramps_from: Mapping[str, float | None] = {}
        self._ramp_minutes = 0.0
        self.unusable: Collection[str] = ()  # left out by the policy
        self.unreachable: Collection[str] = ()  # their writes do not arrive

    def time_passes(self, seconds: float, engaged: bool) -> None:
        """Ramps start from the orders that were in force until now, however often this instant is polled."""
        orders, states = self._estimator.orders, self._estimator.states
        self._ramp_minutes = min(seconds, self._topology.control.step) / MINUTE
        self._ramps_from = {
            name: orders[name].setpoint
            if engaged and name in orders and orders[name].run
            else states[name].output
            for name, unit in self._topology.converters.items()
            if states[name].running and (unit.ramp_up or unit.ramp_down)
        }

    def machine(self, name: str, now: float, present: CurrentStep, override: Override | None) -> UnitDispatch:
        """The machine at the least that it may do."""
        unit, state, off = self._topology.converters[name], self._estimator.states[name], self._off[name]
        ratings = present.ratings[name]
        mode = present.rating(name, state.mode).mode if state.running else 0
        machine = UnitDispatch(
            name, ratings, off, off, unit.switches, name in self._topology.on_thermostat, mode
        )
        if self.is_barred(name, now, present) or (override and override.is_off):
            machine.to_run = machine.to_move = Authority.NEVER
            return machine
        self._keep_minimum_times(machine, unit, state, now, present, is_overridden=override is not None)
        self._keep_ramps(machine, unit, state, now, present)
        if override:
            self._obey(machine, override)
        machine.duty = machine.allowed(machine.idle)
        return machine

    def is_barred(self, name: str, now: float, present: CurrentStep) -> bool:
        if not present.values[name]["available"] or name in self.unusable:
            return True
        return self.is_out_of_reach(name) or bool(self._supervisor.inhibit_reason(name, now))

    def is_out_of_reach(self, name: str) -> bool:
        """It is not counted on to start. A boiler is still asked: that can only help."""
        is_off = name in self.unreachable and not self._estimator.states[name].running
        return is_off and name not in self._topology.on_thermostat

    def free_at(self, name: str) -> float:
        """When its minimum time is over. That counts from when the machine was seen to obey."""
        unit, state = self._topology.converters[name], self._estimator.states[name]
        since = max(state.since, self._supervisor.watches[name].obeyed_at)
        return since + (unit.min_up if state.running else unit.min_down)

    def _has_no_start_left(self, name: str, present: CurrentStep) -> bool:
        most, state = self._topology.converters[name].max_starts_per_day, self._estimator.states[name]
        return most is not None and not state.running and state.counted("starts", present.day) >= most

    def _keep_minimum_times(
        self,
        machine: UnitDispatch,
        unit: Converter,
        state: UnitState,
        now: float,
        present: CurrentStep,
        is_overridden: bool,
    ) -> None:
        held = Authority.PLAN
        if now < self.free_at(machine.name) - INSTANT:
            held = Authority.MINIMUM_TIME
        elif not is_overridden and now < state.since + self._least_interval(machine.name) - INSTANT:
            held = Authority.OVERRIDE
        if state.running:
            machine.to_stop = held
        else:
            machine.to_run = Authority.NEVER if self._has_no_start_left(machine.name, present) else held
        watch = self._supervisor.watches[machine.name]
        least = unit.min_up if watch.told else unit.min_down
        if watch.told != state.running and now < watch.told_at + least - INSTANT:
            ranks = Authority.MINIMUM_TIME, Authority.PLAN
            machine.to_stop, machine.to_run = ranks if watch.told else ranks[::-1]
        if unit.must_run and machine.to_run == Authority.PLAN:
            machine.to_stop = Authority.MINIMUM_TIME

    def _least_interval(self, name: str) -> float:
        point = self._topology.plant.points.get(f"{name}.run")
        return point.min_interval if point else 0.0

    def _keep_ramps(
        self, machine: UnitDispatch, unit: Converter, state: UnitState, now: float, present: CurrentStep
    ) -> None:
        base = self._ramps_from.get(machine.name)
        if base is not None:
            machine.floor = base - unit.ramp_down * self._ramp_minutes if unit.ramp_down else 0.0
            machine.ceiling = base + unit.ramp_up * self._ramp_minutes if unit.ramp_up else inf
        started, rested = (state.since, state.rested) if state.running else (now, now - state.since)
        kind = unit.start_kind(rested)
        ready_at = started + kind.delay
        if unit.start_output is not None and ready_at >= present.start - INSTANT:
            machine.ceiling = min(machine.ceiling, unit.start_output)
        if kind.ramp_up:
            machine.ceiling = min(
                machine.ceiling, kind.ramp_up * (now + self._topology.control.poll - ready_at) / MINUTE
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

    def caveat(self, name: str, override: Override, now: float, present: CurrentStep | None) -> str:
        """What an override must wait for, in the words of its reply."""
        if override.is_off and name in self._topology.on_thermostat:
            return "its own thermostat may still start it: to work on it, isolate it at its panel"
        if name not in self._topology.converters or override.is_off:
            return ""
        if inhibit_reason := self._supervisor.inhibit_reason(name, now):
            return f"it waits, since no override beats a fault or a lockout: {name} {inhibit_reason}"
        if present and not present.values[name]["available"]:
            return f"it waits: {name} is not available, or under maintenance"
        if present and self._has_no_start_left(name, present):
            return f"it waits for tomorrow: {name} has reached max_starts_per_day"
        if not self._estimator.states[name].running and now < self.free_at(name):
            return f"it waits for min_down, until {iso_time(self.free_at(name), self._topology.zone)}"
        return ""


def _distance(rating: OperatingRange, output: float) -> float:
    return max(rating.low - output, output - rating.high, 0.0)
