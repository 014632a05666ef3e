"""The inputs of a plan: the forecast corrected by the measurements, the state, and each unit's
restrictions."""

from dataclasses import replace
from math import inf

import numpy as np

from stoker.controller.billing.books import Books, open_books
from stoker.controller.loop.dispatch.bus_margins import BusMargins
from stoker.controller.loop.dispatch.unit_limits import UnitLimits
from stoker.controller.loop.operator.bookings import booked_holds
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.supervision.state_machine import State, UnitStatus
from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.plant.state import UnitState
from stoker.controller.timeline import HOUR, MINUTE, Floats

PERSISTENCE = 30 * MINUTE  # how long a load stays as it is measured
METER_NOISE = 0.02


class PlanInputsBuilder:
    """Builds a plan's inputs from the forecast, the estimated state and the restrictions."""

    def __init__(self, poll: PollInputs) -> None:
        self._poll, self._topology, self._margins = poll, poll.topology, BusMargins(poll)
        self.limits = (
            self._margins.operator_limits()
        )  # nobody says when they end, so they hold to the horizon

    def build(self, books: Books) -> PlanInputs:
        step, plant = self._poll.step, self._topology.plant
        profiles = {name: dict(steps) for name, steps in step.profiles.items()}
        for name, kw in self._measured_powers().items():
            profiles[name]["power"] = _starting_at(kw, profiles[name]["power"], float(step.timeline.hours[0]))
        for (name, key), kw in self.limits.items():
            profiles[name][key] = np.minimum(profiles[name][key], kw)
        states = dict(self._poll.estimate.states)
        for name, store in self._topology.stores.items():
            # A learned limit only stops charging or discharging. A store that is past it need not come back.
            soc = min(max(store.present_soc(states[name]), store.min_soc), store.max_soc)
            for key, wider in (("max_soc", np.maximum), ("min_soc", np.minimum)):
                profiles[name] |= {key: wider(profiles[name][key], soc)} if key in profiles[name] else {}
        for name in (*self._topology.converters, *self._topology.others):
            states[name] = self._for_planning(name, states[name])
        opened = open_books(plant, step.timeline.start, books) if plant.metered else None
        return PlanInputs(step.timeline, profiles, states, self.holds(), opened, goes_on=True)

    def _measured_powers(self) -> dict[str, float]:
        values = self._poll.measured.values
        powers = {name: self._margins.load(name) for name in self._topology.demands}
        for name in self._topology.sources:
            if f"{name}.power" in values and not self._margins.is_limited(name):
                powers[name] = max(values[f"{name}.power"], 0.0)
        return powers

    def holds(self) -> dict[str, Restriction]:
        """The overrides, and over them whatever takes a unit out of service, unless an `off` lasts longer."""
        holds = {name: self._override(name, override) for name, override in self._poll.overrides.items()}
        for name, status in self._poll.availability.statuses.items():
            hold = self._out_of_service(name, status)
            if hold and not (name in holds and holds[name].run is False and holds[name].until > hold.until):
                holds[name] = hold
        if not self._poll.bookings:
            return holds
        return booked_holds(self._topology, holds, self._poll.bookings, self._poll.step.timeline.end)

    def _override(self, name: str, override: Override) -> Restriction:
        if self._rests_at_0(name):
            return Restriction(setpoint=0.0 if override.is_off else override.setpoint, until=override.until)
        return Restriction(override.run, override.setpoint, override.until)

    def _rests_at_0(self, name: str) -> bool:
        """Whether its model knows no on and off, only a setpoint."""
        return (
            name not in self._topology.stores
            and "run" not in self._topology.plant.machines[name].writable_points()
        )

    def _out_of_service(self, name: str, status: UnitStatus) -> Restriction | None:
        poll, topology = self._poll, self._topology
        if name in poll.availability.over_limit:
            return Restriction(run=True)
        if name in topology.converters:
            state = poll.estimate.states[name]
            if status.runs_on_its_own and state.running and not status.faulted:
                rating = poll.step.rating(name, state.mode)
                if state.output is None or state.output >= rating.low / 2:
                    return Restriction(True, rating.at(state.output or 0.0).output)
            if (
                status.state is State.HAND
                and not status.locked_out
                and not poll.step.values[name]["available"]
            ):
                return None  # the plan knows when this maintenance ends
            if name in poll.last.unreachable and UnitLimits(poll).is_out_of_reach(name):
                return Restriction(run=False)
        if status.is_in_service and name not in poll.estimate.lost_levels:
            return None
        is_rest = status.state is State.RETRY_WAIT and name not in poll.estimate.lost_levels
        until = status.rests_until if is_rest else inf
        return (
            Restriction(setpoint=0.0, until=until)
            if self._rests_at_0(name)
            else Restriction(False, None, until)
        )

    def _for_planning(self, name: str, state: UnitState) -> UnitState:
        """An order goes out moments after its step begins. Those moments must not add a whole step to a
        minimum time, so the plan counts from the step's start; the dispatcher still keeps the true time."""
        control, present, last = self._topology.control, self._poll.step, self._poll.last
        late = (state.since - present.start) % control.step
        if late <= min(control.patience + 2 * control.poll, control.step / 4):
            state = replace(state, since=state.since - late)
        if not state.running or name not in self._topology.converters:
            return state
        order, rating = last.orders.get(name), present.rating(name, state.mode)
        output = order.need if last.in_control and order and order.run else state.output
        return replace(state, mode=rating.mode, output=None if output is None else rating.at(output).output)


def _starting_at(measured: float, forecast: Floats, hours: float) -> Floats:
    if abs(measured - forecast[0]) <= METER_NOISE * forecast[0]:
        return forecast
    bent = forecast.copy()
    bent[0] += (measured - forecast[0]) * min(1.0, PERSISTENCE / HOUR / hours if hours else inf)
    return bent
