"""What to keep in the stores for the error of forecast loads and sources.

On each bus the stores keep enough for the 95 % quantile of the load, for as long as no machine could make up
for it: until an engine has been started, where no grid or boiler steps in by itself, and through any peak in
which all machines together would fall short.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from stoker.controller.forecast.roles import metered_profiles
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import OneBusUnit, Profiles
from stoker.controller.plant.units.converter import Converter, factor
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, Floats, Timeline

LEAST_REACTION = HOUR / 2
MOST_KEPT = 0.5  # of a store's range, so that it is still of use


def reserves(
    plant: Plant, timeline: Timeline, series: Mapping[str, Floats], quantiles: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Store → the level wanted at each step's end."""
    stores = plant.of_kind(Store)
    doubts = _doubts(plant, series, quantiles) if stores and plant.forecast.margin else {}
    profiles = plant.profiles(timeline, series) if doubts else {}
    levels: dict[str, Floats] = {}
    for bus, doubt in doubts.items():
        on_bus = {name: store for name, store in stores.items() if store.bus == bus}
        usable = sum(s.capacity * (s.max_soc - s.min_soc) * s.discharge_efficiency for s in on_bus.values())
        if usable and (kept := _kept(plant, bus, timeline, profiles, doubt)).any():
            share = np.minimum(kept / usable, MOST_KEPT)
            levels |= {name: s.min_soc + share * (s.max_soc - s.min_soc) for name, s in on_bus.items()}
    return levels


def _doubts(plant: Plant, series: Mapping[str, Floats], quantiles: Mapping[str, Floats]) -> dict[str, Floats]:
    """Bus → the kW by which it may be shorter than forecast. Units on one series err together."""
    shares: dict[tuple[str, str], float] = defaultdict(float)
    for name, profile in metered_profiles(plant).items():
        unit = plant.machines[name]
        if profile.series and profile.series in quantiles and isinstance(unit, OneBusUnit):
            shares[unit.bus, profile.series] += profile.scale * (1 if isinstance(unit, Demand) else -1)
    variances: dict[str, Floats] = {}
    for (bus, name), share in shares.items():
        worse = share * (quantiles[name][-1 if share > 0 else 0] - series[name])
        variances[bus] = variances.get(bus, 0.0) + np.maximum(worse, 0.0) ** 2
    return {bus: plant.forecast.margin * np.sqrt(variance) for bus, variance in variances.items()}


def _kept(
    plant: Plant, bus: str, timeline: Timeline, profiles: Mapping[str, Profiles], doubt: Floats
) -> Floats:
    """kWh at each step's end."""
    at_once, in_time = _spare(plant, bus, profiles, len(timeline))
    until_replanned = np.clip(doubt - at_once, 0.0, doubt) * max(plant.control.step, LEAST_REACTION) / HOUR
    lacking = np.minimum(doubt - in_time, doubt) * timeline.hours
    through_peak = np.zeros(len(timeline))
    for step in range(len(timeline) - 2, -1, -1):
        through_peak[step] = max(0.0, through_peak[step + 1] + lacking[step + 1])
    return np.maximum(np.append(until_replanned[1:], until_replanned[-1]), through_peak)


def _spare(plant: Plant, bus: str, profiles: Mapping[str, Profiles], steps: int) -> tuple[Floats, Floats]:
    """kW beyond the forecast load: from what steps in by itself, and with every machine at full load."""
    at_once, machines = np.zeros(steps), np.zeros(steps)
    for name, unit in plant.machines.items():
        own = profiles[name]
        if isinstance(unit, Converter):
            full = [max(0.0, *c.flows.get(bus, (0.0,))) * factor(own, c, bus) for c in unit.curves]
            steps_in = unit.type in ("boiler", "heat_pump", "chiller") and not (unit.min_down or unit.runs_up)
            (at_once if steps_in else machines)[:] += np.max(full, axis=0) * own["available"]
        elif isinstance(unit, Grid) and unit.bus == bus:
            at_once += own["max_import"]
        elif isinstance(unit, Demand | AnySource) and unit.bus == bus:
            at_once += own["power"] * (-1 if isinstance(unit, Demand) else 1)
    return at_once, at_once + machines
