"""What a planner is told: the forecast, bent to what is measured, and all that holds a unit."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from controller.billing.books import Books, open_books
from controller.loop.carried import Override
from controller.loop.guard import Guard
from controller.loop.layout import Layout
from controller.loop.present import Present
from controller.loop.senses import Senses
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.plant.state import UnitState
from controller.situation import Hold, Situation
from controller.timeline import HOUR, INSTANT, MINUTE, Floats

PERSISTENCE = 30 * MINUTE  # how long a load stays as it is measured
METER_NOISE = 0.02


class Situations:
    def __init__(
        self,
        layout: Layout,
        senses: Senses,
        supervisor: Supervisor,
        tracker: Tracker,
        guard: Guard,
        books: Books,
    ) -> None:
        self._layout, self._senses, self._supervisor = layout, senses, supervisor
        self._tracker, self._guard, self._books = tracker, guard, books

    def build(self, present: Present, overrides: Mapping[str, Override], engaged: bool) -> Situation:
        profiles = {name: dict(steps) for name, steps in present.profiles.items()}
        for name, kw in self._measured_powers(present).items():
            profiles[name]["power"] = _starting_at(
                kw, profiles[name]["power"], float(present.timeline.hours[0])
            )
        for (name, key), kw in self.limits(present).items():
            profiles[name][key] = np.minimum(profiles[name][key], kw)
        states = dict(self._tracker.states)
        for name in (*self._layout.converters, *self._layout.others):
            states[name] = self._for_planning(name, states[name], present, engaged)
        plant, now = self._layout.plant, present.timeline.start
        books = open_books(plant, now, self._books) if plant.metered else None
        holds = self.holds(now, present, overrides)
        return Situation(present.timeline, profiles, states, holds, books, goes_on=True)

    def _measured_powers(self, present: Present) -> dict[str, float]:
        layout, values, buffers = self._layout, self._senses.values, self._guard.buffers
        powers = {name: buffers.load(name, present) for name in layout.demands}
        for name in layout.sources:
            if f"{name}.power" in values and not buffers.is_limited(name):
                powers[name] = max(values[f"{name}.power"], 0.0)
        return powers

    def limits(self, present: Present) -> dict[tuple[str, str], float]:
        """The network operator's, where they bind. Nobody says when they end, so they hold to the horizon."""
        return {
            (name, key): kw
            for name in self._layout.grids
            for key, kw in zip(
                ("max_import", "max_export"), self._guard.buffers.grid_limits(name, present), strict=True
            )
            if kw < present.values[name][key] * (1 - 1e-3)
        }

    def holds(self, now: float, present: Present, overrides: Mapping[str, Override]) -> dict[str, Hold]:
        holds = {name: self._override(name, override) for name, override in overrides.items()}
        for name in self._layout.stores:
            watch = self._supervisor.watches[name]
            if name in self._tracker.levels.lost or watch.locked_out:
                holds[name] = Hold(run=False)
            elif now < watch.rests_until - INSTANT:
                holds[name] = Hold(run=False, until=watch.rests_until)
        for name in self._layout.sources:
            watch = self._supervisor.watches[name]
            if name in self._supervisor.over_limit:
                holds[name] = Hold(run=True)
            elif watch.locked_out or now < watch.rests_until - INSTANT:
                holds[name] = Hold(setpoint=0.0, until=inf if watch.locked_out else watch.rests_until)
        for name in self._layout.converters:
            hold = self._obstacle(name, now, present)
            if hold and not (name in holds and holds[name].run is False and holds[name].until > hold.until):
                holds[name] = hold
        return holds

    def _override(self, name: str, override: Override) -> Hold:
        if name in self._layout.sources:
            return Hold(setpoint=0.0 if override.is_off else override.setpoint, until=override.until)
        return Hold(override.run, override.setpoint, override.until)

    def _obstacle(self, name: str, now: float, present: Present) -> Hold | None:
        watch, state, supervisor = (
            self._supervisor.watches[name],
            self._tracker.states[name],
            self._supervisor,
        )
        is_on_its_own = name in supervisor.in_hand or name in supervisor.runaway
        if is_on_its_own and state.running and not watch.faulted:
            rating = present.rating(name, state.mode)
            if state.output is None or state.output >= rating.low / 2:
                return Hold(True, rating.at(state.output or 0.0).output)
        if watch.faulted or watch.locked_out or (is_on_its_own and present.values[name]["available"]):
            return Hold(run=False)
        if self._guard.leeway.is_out_of_reach(name):
            return Hold(run=False)
        return Hold(run=False, until=watch.rests_until) if now < watch.rests_until - INSTANT else None

    def _for_planning(self, name: str, state: UnitState, present: Present, engaged: bool) -> UnitState:
        """An order goes out moments after its step begins. Those moments must not add a whole step to a
        minimum time, so the plan counts from the step's start; the guard still keeps the true time."""
        control = self._layout.control
        late = (state.since - present.start) % control.step
        if late <= min(control.patience + 2 * control.poll, control.step / 4):
            state = replace(state, since=state.since - late)
        if not state.running or name not in self._layout.converters:
            return state
        order, rating = self._tracker.orders.get(name), present.rating(name, state.mode)
        output = order.need if engaged and order and order.run else state.output
        return replace(state, mode=rating.mode, output=None if output is None else rating.at(output).output)


def _starting_at(measured: float, forecast: Floats, hours: float) -> Floats:
    if abs(measured - forecast[0]) <= METER_NOISE * forecast[0]:
        return forecast
    bent = forecast.copy()
    bent[0] += (measured - forecast[0]) * min(1.0, PERSISTENCE / HOUR / hours if hours else inf)
    return bent
