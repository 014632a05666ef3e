"""Gathers the cause of every alarm that should stand now."""

from collections.abc import Mapping

from controller.loop.carried import Override
from controller.loop.ladder import Ladder
from controller.loop.layout import Layout
from controller.loop.senses import Senses
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.plant.values import format_duration
from controller.timeline import MINUTE

LASTING = 5 * MINUTE  # a bus may be out of balance this long while a machine starts or stops
LEAST_SHORTFALL = 1.0  # kWh


class Concerns:
    def __init__(self, layout: Layout, senses: Senses, supervisor: Supervisor, tracker: Tracker) -> None:
        self._layout, self._senses, self._supervisor, self._tracker = layout, senses, supervisor, tracker
        self._open_since: dict[tuple[str, bool], float] = {}
        self.outside: dict[str, str] = {}

    def causes(
        self, now: float, ladder: Ladder, gaps: Mapping[str, float], stuck: Mapping[str, str]
    ) -> dict[str, str]:
        return {
            **self.outside,
            **{f"reading:{point}": cause for point, cause in self._senses.lost.items()},
            **{
                f"write:{point}": f"{point} does not take its value: {cause}"
                for point, cause in stuck.items()
            },
            **self._supervisor.alarms(now),
            **self._of_the_plant(ladder),
            **self._of_plans(now, ladder),
            **self._of_buses(now, gaps),
            **ladder.helm.alarms(now),
        }

    def of_overrides(self, now: float, overrides: Mapping[str, Override]) -> dict[str, str]:
        """A boiler cannot tell an operator's off from a plan's, so its thermostat may step in against it."""
        patience = self._layout.control.start_timeout
        return {
            f"runaway:{name}": f"{name} runs by its own controls, although an operator has set it off"
            for name, override in overrides.items()
            if override.is_off
            and name in self._layout.on_thermostat
            and name in self._layout.written
            and now - override.since >= patience
            and self._supervisor.seen_running(name)
        }

    def shift(self, seconds: float) -> None:
        self._open_since = {key: since + seconds for key, since in self._open_since.items()}

    def _of_the_plant(self, ladder: Ladder) -> dict[str, str]:
        causes = {}
        for name in self._supervisor.in_hand:
            if ladder.present and ladder.present.values[name]["available"]:
                causes[f"hand:{name}"] = f"{name} is in hand mode or not available; it is planned around"
        for name in self._layout.grids:
            if not self._senses.latest.get(f"{name}.connected", 1.0):
                causes[f"grid:{name}"] = f"{name} is disconnected; the site runs as an island"
        for name in self._tracker.levels.stuck:
            causes[f"stuck:{name}"] = (
                f"the level of {name} reads the same although energy flows; it is not believed"
            )
        for name in self._tracker.levels.lost:
            limit = format_duration(self._layout.control.carry_soc)
            causes[f"level:{name}"] = (
                f"the level of {name} has been lost for over {limit}; it is not counted on"
            )
        return causes

    def _of_plans(self, now: float, ladder: Ladder) -> dict[str, str]:
        planning, control = ladder.planning, self._layout.control
        estimated = ladder.present.forecast.estimated if ladder.present else {}
        causes = {f"forecast:{name}": cause for name, cause in estimated.items()}
        if ladder.obstacle or planning.failure:
            causes["planner"] = f"no fresh plan: {ladder.obstacle or planning.failure}"
        elif planning.waited(now) > max(control.step, 2 * control.time_limit):
            causes["planner"] = "no fresh plan: the solver has not answered"
        for shortfall in planning.plan.shortfalls if planning.plan and "planner" not in causes else ():
            demand = self._layout.demands.get(shortfall.what)
            if demand and demand.unserved_cost is None and shortfall.kwh >= LEAST_SHORTFALL:
                what = f"{shortfall.kwh:.0f} kWh of {shortfall.what}"
                causes[f"shortfall:{shortfall.what}"] = f"the plan cannot serve {what}: {shortfall.cause}"
        return causes

    def _of_buses(self, now: float, gaps: Mapping[str, float]) -> dict[str, str]:
        """A surplus of heat is left to the thermostats."""
        sides = [(bus, kw < 0) for bus, kw in gaps.items() if kw < 0 or bus not in self._layout.thermal]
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
