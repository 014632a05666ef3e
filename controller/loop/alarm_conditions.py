"""Gathers the cause of every alarm that should stand now."""

from collections.abc import Mapping

from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.selection.fallback import Fallback
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import MINUTE

LASTING = 5 * MINUTE  # a bus may be out of balance this long while a machine starts or stops
LEAST_SHORTFALL = 1.0  # kWh


class AlarmConditions:
    """Collects the cause of every alarm that should be active."""

    def __init__(
        self,
        topology: Topology,
        measurements: Measurements,
        supervisor: Supervisor,
        estimator: StateEstimator,
    ) -> None:
        self._topology, self._measurements, self._supervisor, self._estimator = (
            topology,
            measurements,
            supervisor,
            estimator,
        )
        self._open_since: dict[tuple[str, bool], float] = {}
        self.outside: dict[str, str] = {}

    def causes(
        self, now: float, fallback: Fallback, gaps: Mapping[str, float], stuck: Mapping[str, str]
    ) -> dict[str, str]:
        return {
            **self.outside,
            **{f"reading:{point}": cause for point, cause in self._measurements.lost.items()},
            **{
                f"write:{point}": f"{point} does not take its value: {cause}"
                for point, cause in stuck.items()
            },
            **self._supervisor.alarms(now),
            **self._of_the_plant(fallback),
            **self._of_plans(now, fallback),
            **self._of_buses(now, gaps),
            **fallback.annual_targets.alarms(now),
        }

    def of_overrides(self, now: float, overrides: Mapping[str, Override]) -> dict[str, str]:
        """A boiler cannot tell an operator's off from a plan's, so its thermostat may step in against it."""
        patience = self._topology.control.start_timeout
        return {
            f"runaway:{name}": f"{name} runs by its own controls, although an operator has set it off"
            for name, override in overrides.items()
            if override.is_off
            and name in self._topology.on_thermostat
            and name in self._topology.written
            and now - override.since >= patience
            and self._supervisor.seen_running(name)
        }

    def shift(self, seconds: float) -> None:
        self._open_since = {key: since + seconds for key, since in self._open_since.items()}

    def _of_the_plant(self, fallback: Fallback) -> dict[str, str]:
        causes = {}
        for name in self._supervisor.in_hand:
            if fallback.present and fallback.present.values[name]["available"]:
                causes[f"hand:{name}"] = f"{name} is in hand mode or not available; it is planned around"
        for name in self._topology.grids:
            if not self._measurements.latest.get(f"{name}.connected", 1.0):
                causes[f"grid:{name}"] = f"{name} is disconnected; the site runs as an island"
        for name in self._estimator.levels.stuck:
            causes[f"stuck:{name}"] = (
                f"the level of {name} reads the same although energy flows; it is not believed"
            )
        for name in self._estimator.levels.lost:
            limit = format_duration(self._topology.control.carry_soc)
            causes[f"level:{name}"] = (
                f"the level of {name} has been lost for over {limit}; it is not counted on"
            )
        return causes

    def _of_plans(self, now: float, fallback: Fallback) -> dict[str, str]:
        planning, control = fallback.planning, self._topology.control
        estimated = fallback.present.forecast.estimated if fallback.present else {}
        causes = {f"forecast:{name}": cause for name, cause in estimated.items()}
        if fallback.inhibit_reason or planning.failure:
            causes["planner"] = f"no fresh plan: {fallback.inhibit_reason or planning.failure}"
        elif planning.waited(now) > max(control.step, 2 * control.time_limit):
            causes["planner"] = "no fresh plan: the solver has not answered"
        for shortfall in planning.plan.shortfalls if planning.plan and "planner" not in causes else ():
            demand = self._topology.demands.get(shortfall.what)
            if demand and demand.unserved_cost is None and shortfall.kwh >= LEAST_SHORTFALL:
                what = f"{shortfall.kwh:.0f} kWh of {shortfall.what}"
                causes[f"shortfall:{shortfall.what}"] = f"the plan cannot serve {what}: {shortfall.cause}"
        return causes

    def _of_buses(self, now: float, gaps: Mapping[str, float]) -> dict[str, str]:
        """A surplus of heat is left to the thermostats."""
        sides = [(bus, kw < 0) for bus, kw in gaps.items() if kw < 0 or bus not in self._topology.thermal]
        self._open_since = {side: self._open_since.get(side, now) for side in sides}
        return {
            f"{'short' if short else 'surplus'}:{bus}": f"{bus} has {abs(gaps[bus]):.0f} kW "
            + (
                "too little, and nothing more can be started"
                if short
                else "too much, and nothing can be turned down"
            )
            for (bus, short), since in self._open_since.items()
            if now - since >= LASTING
        }
