"""What a logged operation cost, by the same prices and tariffs as a backtest."""

from collections.abc import Mapping
from random import Random
from typing import Any

import numpy as np

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Floats
from stoker.sim.audit import Audit
from stoker.sim.billing import UtilityBilling
from stoker.sim.conditions import Conditions
from stoker.sim.device import Device, Surroundings, Tick
from stoker.sim.logged.operation import Flows, LoggedOperation
from stoker.sim.network import Network

METERING_INTERVAL = 15 * MINUTE

Bill = dict[tuple[str, str], float]


def energy_costs(
    plant: Plant, flows: Flows, profiles: Mapping[str, Profiles], hours: Floats
) -> dict[tuple[str, str], Floats]:
    """What each grid and supply charged in each interval."""
    costs = {}
    for name, grid in plant.of_kind(Grid).items():
        kwh = flows[name][grid.bus] * hours
        costs[name, "import"] = np.maximum(kwh, 0.0) * profiles[name]["buy"]
        costs[name, "export"] = np.minimum(kwh, 0.0) * profiles[name]["sell"]
    return costs


def logged_bill(
    plant: Plant, operation: LoggedOperation, series: Mapping[str, Series], profiles: Mapping[str, Profiles]
) -> Bill:
    """`profiles` are over the log's intervals."""
    hours = operation.trend.hours
    bill = {
        item: float(money.sum())
        for item, money in energy_costs(plant, operation.flows, profiles, hours).items()
    }
    for name, unit in plant.of_kind(Converter).items():
        upkeep = operation.outputs[name] * unit.energy_cost + operation.running(name) * unit.hourly_cost
        bill[name, "upkeep"] = float(upkeep @ hours)
        bill[name, "starts"] = sum(
            unit.start_kind(rested).cost for rested in operation.starts(name)[1].tolist()
        )
    for name, store in plant.of_kind(Store).items():
        bill[name, "upkeep"] = (
            float(np.maximum(operation.flows[name][store.bus], 0.0) @ hours) * store.energy_cost
        )
    for item, money in _tariffs(plant, operation, series).items() if plant.metered else ():
        bill[item] = bill.get(item, 0.0) + money
    return {item: money for item, money in bill.items() if money}


class _LoggedDevice(Device[Unit]):
    """Shows the utility's meters what a unit did."""

    running = 0.0
    curtailed = 0.0  # a log does not tell what was on offer

    def readings(self) -> dict[str, float]:
        return {"running": self.running}


def _tariffs(plant: Plant, operation: LoggedOperation, series: Mapping[str, Series]) -> Bill:
    """The simulator's own billing, fed with the logged flows."""
    trend, audit, conditions = operation.trend, Audit(0.0), Conditions(plant, series)
    networks = {name: Network(name, bus, audit) for name, bus in plant.buses.items()}
    devices: dict[str, Any] = {}
    site = Surroundings(plant, networks, devices, audit, Random(0), 0.0, plant)
    devices |= {name: _LoggedDevice(name, unit, site) for name, unit in plant.machines.items()}
    start, end = float(trend.edges[0]), float(trend.edges[-1])
    length = min(plant.control.step, METERING_INTERVAL)
    edges = np.concatenate(
        [[start], np.arange(start - start % length + length, end - INSTANT, length), [end]]
    )
    hours = np.diff(edges) / HOUR
    flows = {
        name: {bus: (trend.integral(kw, edges) / hours).tolist() for bus, kw in by_bus.items()}
        for name, by_bus in operation.flows.items()
    }
    running = {
        name: trend.integral(operation.running(name).astype(float), edges) / hours
        for name in operation.outputs
    }
    starts = {
        name: np.searchsorted(trend.edges[operation.starts(name)[0]], edges[1:]) for name in operation.outputs
    }
    conditions.move_to(start)
    utility = UtilityBilling(plant, devices, networks, conditions)
    for row, now in enumerate(edges[:-1].tolist()):
        conditions.move_to(now)
        for name, device in devices.items():
            device.profile, device.flows = (
                conditions.profile(name),
                {b: kw[row] for b, kw in flows[name].items()},
            )
            if name in running:
                device.running, device.starts = float(running[name][row]), int(starts[name][row])
        utility.read_meters(Tick(now, float(edges[row + 1]), float(hours[row]), conditions.day))
    return utility.bill
