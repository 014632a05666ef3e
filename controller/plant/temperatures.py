"""The temperatures of a plant's networks in each step, and of the units that feed them.

A bus's temperatures are series in their own right, named like `heat.flow_temperature`. Any key that takes a
series may name one. They are worked out from the forecast, so they are known before a plan is made.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from stoker.controller.plant.quantities import most_given
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Mistake, Outlook
from stoker.controller.timeline import Floats, Timeline

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

FLOW, RETURN = "{}.flow_temperature", "{}.return_temperature"


def temperature_names(plant: "Plant") -> set[str]:
    return {f"{name}.{key}" for name, bus in plant.buses.items() for key, _ in bus.temperature_keys()}


def temperature_series_keys(plant: "Plant") -> Iterator[tuple[KeyPath, str]]:
    """Each series that a bus's temperature follows, with the key that names it."""
    for name, bus in plant.buses.items():
        yield from ((("buses", name, key), t.series) for key, t in bus.temperature_keys() if t.series)


def bus_temperatures(plant: "Plant", timeline: Timeline, series: Mapping[str, Floats]) -> dict[str, Floats]:
    """°C in each step, by the name of the series."""
    outlook = Outlook(timeline, series, plant.site)
    return {
        f"{name}.{key}": temperature.over(outlook)
        for name, bus in plant.buses.items()
        for key, temperature in bus.temperature_keys()
    }


def outlet_temperatures(plant: "Plant", name: str) -> dict[str, float]:
    """By machine, for those on this bus that cannot reach every flow temperature."""
    bus = plant.buses[name]
    if bus.flow_temperature is None or bus.carrier != "heat":
        return {}
    stores = plant.of_kind(Store).items()
    vessels = {tank: s.vessel.full_temperature for tank, s in stores if s.vessel and s.bus == name}
    stated = bus.outlet_temperatures
    return vessels | {machine: stated[entry] for machine, entry in plant.entries.items() if entry in stated}


def check_temperatures(plant: "Plant") -> None:
    for path, series in temperature_series_keys(plant):
        if series in temperature_names(plant):
            raise Mistake("cannot follow another temperature of a bus", *path)
    for name, bus in plant.buses.items():
        for entry in bus.outlet_temperatures:
            path = "buses", name, "outlet_temperatures", entry
            if (unit := plant.units.get(entry)) is None:
                raise Mistake(f"unknown unit {entry!r}", *path, word=entry, choices=plant.units)
            if name not in most_given(unit) and not (isinstance(unit, Store | Grid) and unit.bus == name):
                raise Mistake(f"{entry} gives no heat to this bus", *path)
