"""What a planner is told: the forecast, bent to what is measured, and all that holds a unit."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from stoker.controller.billing.books import Books, open_books
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.plant.state import UnitState
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Floats

PERSISTENCE = 30 * MINUTE  # how long a load stays as it is measured
METER_NOISE = 0.02


class PlanInputsBuilder:
    """Builds a plan's inputs from the forecast, the estimated state and the restrictions."""

    def __init__(
        self,
        topology: Topology,
        measurements: Measurements,
        supervisor: Supervisor,
        estimator: StateEstimator,
        dispatcher: RealTimeDispatcher,
        books: Books,
    ) -> None:
        self._topology, self._measurements, self._supervisor = topology, measurements, supervisor
        self._estimator, self._dispatcher, self._books = estimator, dispatcher, books

    def build(self, present: CurrentStep, overrides: Mapping[str, Override], engaged: bool) -> PlanInputs:
        profiles = {name: dict(steps) for name, steps in present.profiles.items()}
        for name, kw in self._measured_powers(present).items():
            profiles[name]["power"] = _starting_at(
                kw, profiles[name]["power"], float(present.timeline.hours[0])
            )
        for (name, key), kw in self.limits(present).items():
            profiles[name][key] = np.minimum(profiles[name][key], kw)
        states = dict(self._estimator.states)
        for name in (*self._topology.converters, *self._topology.others):
            states[name] = self._for_planning(name, states[name], present, engaged)
        plant, now = self._topology.plant, present.timeline.start
        books = open_books(plant, now, self._books) if plant.metered else None
        holds = self.holds(now, present, overrides)
        return PlanInputs(present.timeline, profiles, states, holds, books, goes_on=True)

    def _measured_powers(self, present: CurrentStep) -> dict[str, float]:
        topology, values, margins = self._topology, self._measurements.values, self._dispatcher.margins
        powers = {name: margins.load(name, present) for name in topology.demands}
        for name in topology.sources:
            if f"{name}.power" in values and not margins.is_limited(name):
                powers[name] = max(values[f"{name}.power"], 0.0)
        return powers

    def limits(self, present: CurrentStep) -> dict[tuple[str, str], float]:
        """The network operator's, where they bind. Nobody says when they end, so they hold to the horizon."""
        return {
            (name, key): kw
            for name in self._topology.grids
            for key, kw in zip(
                ("max_import", "max_export"), self._dispatcher.margins.grid_limits(name, present), strict=True
            )
            if kw < present.values[name][key] * (1 - 1e-3)
        }

    def holds(
        self, now: float, present: CurrentStep, overrides: Mapping[str, Override]
    ) -> dict[str, Restriction]:
        holds = {name: self._override(name, override) for name, override in overrides.items()}
        for name in self._topology.stores:
            watch = self._supervisor.watches[name]
            if name in self._estimator.levels.lost or watch.locked_out:
                holds[name] = Restriction(run=False)
            elif now < watch.rests_until - INSTANT:
                holds[name] = Restriction(run=False, until=watch.rests_until)
        for name in self._topology.sources:
            watch = self._supervisor.watches[name]
            if name in self._supervisor.over_limit:
                holds[name] = Restriction(run=True)
            elif watch.locked_out or now < watch.rests_until - INSTANT:
                holds[name] = Restriction(setpoint=0.0, until=inf if watch.locked_out else watch.rests_until)
        for name in self._topology.converters:
            hold = self._inhibit_reason(name, now, present)
            if hold and not (name in holds and holds[name].run is False and holds[name].until > hold.until):
                holds[name] = hold
        return holds

    def _override(self, name: str, override: Override) -> Restriction:
        if name in self._topology.sources:
            return Restriction(setpoint=0.0 if override.is_off else override.setpoint, until=override.until)
        return Restriction(override.run, override.setpoint, override.until)

    def _inhibit_reason(self, name: str, now: float, present: CurrentStep) -> Restriction | None:
        watch, state, supervisor = (
            self._supervisor.watches[name],
            self._estimator.states[name],
            self._supervisor,
        )
        is_on_its_own = name in supervisor.in_hand or name in supervisor.runaway
        if is_on_its_own and state.running and not watch.faulted:
            rating = present.rating(name, state.mode)
            if state.output is None or state.output >= rating.low / 2:
                return Restriction(True, rating.at(state.output or 0.0).output)
        if watch.faulted or watch.locked_out or (is_on_its_own and present.values[name]["available"]):
            return Restriction(run=False)
        if self._dispatcher.unit_limits.is_out_of_reach(name):
            return Restriction(run=False)
        return Restriction(run=False, until=watch.rests_until) if now < watch.rests_until - INSTANT else None

    def _for_planning(self, name: str, state: UnitState, present: CurrentStep, engaged: bool) -> UnitState:
        """An order goes out moments after its step begins. Those moments must not add a whole step to a
        minimum time, so the plan counts from the step's start; the guard still keeps the true time."""
        control = self._topology.control
        late = (state.since - present.start) % control.step
        if late <= min(control.patience + 2 * control.poll, control.step / 4):
            state = replace(state, since=state.since - late)
        if not state.running or name not in self._topology.converters:
            return state
        order, rating = self._estimator.orders.get(name), present.rating(name, state.mode)
        output = order.need if engaged and order and order.run else state.output
        return replace(state, mode=rating.mode, output=None if output is None else rating.at(output).output)


def _starting_at(measured: float, forecast: Floats, hours: float) -> Floats:
    if abs(measured - forecast[0]) <= METER_NOISE * forecast[0]:
        return forecast
    bent = forecast.copy()
    bent[0] += (measured - forecast[0]) * min(1.0, PERSISTENCE / HOUR / hours if hours else inf)
    return bent
