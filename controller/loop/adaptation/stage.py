"""The loop's stage that keeps the model of the plant true to its readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from stoker.controller.calibration.online import Calibration, SavedCalibration
from stoker.controller.loop.adaptation.derating import Derating, Deratings, Kind
from stoker.controller.loop.adaptation.inlet_limits import InletLimit, InletLimits
from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import Dispatch, LastPoll
from stoker.controller.loop.supervision.availability import Availability, HotInlets
from stoker.controller.loop.supervision.state_machine import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.prices import replacement_prices

LearningCommand = Literal["freeze", "learn", "forget"]


@dataclass(frozen=True)
class SavedAdaptation:
    """What outlasts a restart, by unit name."""

    calibration: SavedCalibration = field(default_factory=SavedCalibration)
    deratings: dict[str, dict[Kind, Derating]] = field(default_factory=dict)
    inlet_limits: dict[str, InletLimit] = field(default_factory=dict)


class Adaptation:
    """Gives plans and the dispatcher the plant as it is, through `profiles`. The interlock sees none."""

    def __init__(self, topology: Topology, saved: SavedAdaptation, now: float, learns: bool = True) -> None:
        self._topology, self._learns = topology, learns
        self._calibration = Calibration(topology.plant, saved.calibration)
        self._deratings = Deratings(topology, saved.deratings, now)
        self._inlets = InletLimits(topology, saved.inlet_limits, now)
        self._profiles: Mapping[str, Mapping[str, float]] = {}

    def update(
        self,
        estimate: PlantEstimate,
        measured: Measurements,
        step: CurrentStep,
        last: LastPoll,
        statuses: Mapping[str, UnitStatus],
    ) -> HotInlets:
        """Before the supervisor, which is told what a hot inlet would account for."""
        self._inlets.update(estimate, measured)
        if measured.time > last.time:
            self._deratings.update(estimate, measured, step, last, statuses)
        if self._learns:
            values, plant = self._signals(estimate, measured, step, last), self._topology.plant
            self._calibration.observe(
                measured.time, values, estimate.read_levels, lambda: replacement_prices(plant, step.profiles)
            )
        return self._inlets.findings(statuses)

    def profiles(
        self, estimate: PlantEstimate, availability: Availability
    ) -> Mapping[str, Mapping[str, float]]:
        """By unit and key. It comes after the supervisor, which may have seen a machine stop on its inlet."""
        for name in availability.stopped_on_inlet:
            self._inlets.learn(name)
        ceilings = {tank: {"max_soc": level} for tank, level in self._inlets.ceilings().items()}
        parts = self._calibration.profiles, self._deratings.profiles(estimate), ceilings
        names = {name for part in parts for name in part}
        self._profiles = {
            name: {k: v for part in parts for k, v in part.get(name, {}).items()} for name in names
        }
        return self._profiles

    def with_setpoints(self, dispatch: Dispatch, step: CurrentStep) -> Dispatch:
        """With the setpoints that make the derated units give what is wanted of them."""
        changed = {
            name: replace(order, setpoint=self._deratings.setpoint(name, order, step))
            for name in self._deratings.limits
            if (order := dispatch.orders.get(name))
        }
        return replace(dispatch, orders={**dispatch.orders, **changed}) if changed else dispatch

    def command(self, name: str, word: LearningCommand) -> None:
        if word == "forget":
            self._calibration.reset(name)
            self._deratings.reset(name)
            self._inlets.reset(name)
        else:
            self._calibration.freeze(name, word == "freeze")

    def retry(self, name: str) -> None:
        """An operator's reset ends a derating."""
        self._deratings.reset(name)

    @property
    def alarms(self) -> dict[str, str]:
        return self._deratings.alarms() | self._inlets.alarms()

    @property
    def advisories(self) -> dict[str, str]:
        """These ask nothing of the plant room, so they do not set the `alarm` point."""
        return self._calibration.advisories

    def saved(self) -> SavedAdaptation:
        learned = {name: limit for name, limit in self._inlets.limits.items() if limit.learned_at is not None}
        return SavedAdaptation(self._calibration.saved(), dict(self._deratings.limits), learned)

    def as_json(self) -> dict[str, Any]:
        """For each unit that is not planned as filed, or is frozen: its values beside the file's."""
        units = {}
        for name, values in self._calibration.as_json().items():
            values += self._limits(name)
            if values or self._calibration.is_frozen(name):
                units[name] = {"frozen": self._calibration.is_frozen(name), "values": values}
        return units

    def _limits(self, name: str) -> list[dict[str, Any]]:
        topology, own, rows = self._topology, self._profiles.get(name, {}), []
        if name in topology.converters and (derating := self._deratings.limits.get(name)):
            full = topology.full_load[name]
            rows.append(("greatest output", "kW", full, derating["output"].reached * full))
        for key in (key for key in ("max_charge", "max_discharge", "min_soc", "max_soc") if key in own):
            rows.append(
                (key, "" if key.endswith("soc") else "kW", getattr(topology.stores[name], key), own[key])
            )
        return [
            {
                "what": what,
                "unit": unit,
                "filed": filed,
                "learned": float(f"{value:.3g}"),
                "standard_error": None,
            }
            for what, unit, filed, value in rows
        ]

    def _signals(
        self, estimate: PlantEstimate, measured: Measurements, step: CurrentStep, last: LastPoll
    ) -> dict[str, float]:
        """The readings, and what the loop knows besides of the time since the last poll."""
        signals = dict(measured.values)
        for name in self._calibration.follows_profiles:
            signals |= {f"{name}.{key}": value for key, value in step.values[name].items()}
        for name in self._topology.converters:
            signals[f"{name}.mode"] = estimate.states[name].mode
            order = last.orders.get(name) if last.in_control and name in self._topology.written else None
            signals |= {f"{name}.setpoint": order.need} if order else {}
        return signals
