"""What the loop needs to know about a plant, sorted once so that a poll is cheap."""

from collections.abc import Mapping
from typing import TypeVar

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import OneBusUnit, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import is_written, split_point

FAMILIES = (Converter, Store, AnySource, Grid, Demand)
CARRIERS_DOWNSTREAM_FIRST = ("cooling", "heat", "electricity", "fuel")

OnBus = TypeVar("OnBus", bound=OneBusUnit)


class Topology:
    """The plant's units, indexed by kind and by bus."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.control, self.zone = plant, plant.control, plant.zone
        self.converters, self.stores = plant.of_kind(Converter), plant.of_kind(Store)
        self.sources, self.grids = plant.of_kind(AnySource), plant.of_kind(Grid)
        self.demands = plant.of_kind(Demand)
        self.others = {name: unit for name, unit in plant.machines.items() if not isinstance(unit, FAMILIES)}
        self.entry_of = {name: entry for entry, group in plant.groups.items() for name in group}
        self.carriers = {name: bus.carrier for name, bus in plant.buses.items()}
        self.thermal = {bus for bus, carrier in self.carriers.items() if carrier in ("heat", "cooling")}
        self.stores_on, self.grids_on = self._by_bus(self.stores), self._by_bus(self.grids)
        self.sources_on, self.demands_on = self._by_bus(self.sources), self._by_bus(self.demands)
        self.gives = {name: _buses(unit, 1) for name, unit in self.converters.items()}
        self.takes = {name: _buses(unit, -1) for name, unit in self.converters.items()}
        self.buses = tuple(sorted(plant.buses, key=self._distance_upstream))
        self.on_thermostat = {name for name, unit in self.converters.items() if self._has_thermostat(unit)}
        self.written: dict[str, dict[str, str]] = {}  # machine → key → point
        for point in filter(is_written, plant.points):
            name, key = split_point(point)
            if name and key != "reset":
                self.written.setdefault(name, {})[key] = point
        self.full_load = {name: _full_load(unit) for name, unit in plant.machines.items()}

    def bus_of(self, name: str) -> str:
        """The first of a unit's buses."""
        return next(self.plant.machines[name].bus_keys())[1]

    def is_two_way(self, name: str) -> bool:
        """Whether its `power` has a sign, and is then positive into its bus."""
        return name in self.grids or (self.plant.machines[name].setpoint_range() or (0.0, 0.0))[0] < 0

    def size_of(self, bus: str) -> float:
        """The kW of all converters and stores on a bus."""
        curves = (curve for unit in self.converters.values() for curve in unit.curves if bus in curve.flows)
        return sum(max(map(abs, curve.flows[bus])) for curve in curves) + sum(
            self.full_load[name] for name in self.stores_on[bus]
        )

    def limited_by(self, grid: str, limit: str) -> list[str]:
        """The units that `max_export` holds back, which are the producers; or `max_import`, the consumers."""
        bus = self.grids[grid].bus
        if limit == "max_export":
            return [*(name for name, buses in self.gives.items() if bus in buses), *self.sources_on[bus]]
        return [name for name, buses in self.takes.items() if bus in buses]

    def takes_orders(self, name: str) -> bool:
        """Whether the kind can be told what to do, wired or not."""
        unit = self.plant.machines[name]
        return "run" in unit.writable_points() or unit.setpoint_range() is not None

    def _has_thermostat(self, unit: Converter) -> bool:
        """Such a machine gives less than its setpoint whenever its bus needs less."""
        return unit.type != "chp" and all(curve.output_bus in self.thermal for curve in unit.curves)

    def _by_bus(self, units: Mapping[str, OnBus]) -> dict[str, list[str]]:
        return {bus: [name for name, unit in units.items() if unit.bus == bus] for bus in self.plant.buses}

    def _distance_upstream(self, bus: str) -> tuple[int, int]:
        """Warm water comes before the steam that is let down into it."""
        fed = {bus}
        for _ in self.plant.buses:
            fed |= {b for name in self.converters if fed & self.takes[name] for b in self.gives[name]}
        return CARRIERS_DOWNSTREAM_FIRST.index(self.carriers[bus]), len(fed & self.thermal)


def _full_load(unit: Unit) -> float:
    if isinstance(unit, Store):
        return unit.max_discharge or unit.capacity
    return max(map(abs, unit.setpoint_range() or (0.0,)))


def _buses(unit: Converter, sign: int) -> set[str]:
    return {
        bus for curve in unit.curves for bus, kws in curve.flows.items() if any(kw * sign > 0 for kw in kws)
    }
