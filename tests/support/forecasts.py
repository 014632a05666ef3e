"""Small sites whose series have a known law."""

import numpy as np

from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, Timeline
from tests.support.plants import MONDAY, plant_of

HEATED = """
gas: {type: supply, bus: gas, buy: 0.05}
boiler: {type: boiler, inputs: {gas: 1100}, outputs: {heat: 1000}}
heating: {type: demand, bus: heat, power: heat}
"""
PRICED = "grid: {type: grid, bus: power, buy: {series: spot, scale: 0.001}}"
TANK = "tank: {type: tank, bus: heat, capacity: 10000}"


def site_of(units=HEATED, step="1h", country=None, **sections):
    plant = plant_of(units, step)
    site = {"timezone": plant.zone, "country": country}
    whole = {"version": 1, "site": site, "control": plant.control, "buses": plant.buses, "units": plant.units}
    return Plant.model_validate(whole | sections)


def hourly(values, start=MONDAY):
    return Series.regular(start, HOUR, values)


def ahead(forecaster, now, hours=24, step=HOUR):
    return forecaster.outlook(now, Timeline.regular(now, hours * HOUR, step, "Europe/Berlin"))


def office_load(days):
    """From a Monday: 300 kW from 8:00 to 18:00 on working days, and 100 kW otherwise."""
    hours = np.arange(days * 24)
    return np.where((hours // 24 % 7 < 5) & (hours % 24 >= 8) & (hours % 24 < 18), 300.0, 100.0)


def wandering(count, seed, memory=0.98):
    """Noise with a spread of 1 that changes slowly."""
    shocks, values = np.random.default_rng(seed).normal(size=count), [0.0]
    for shock in shocks[1:]:
        values.append(memory * values[-1] + np.sqrt(1 - memory**2) * shock)
    return np.array(values)


def relative_error(forecast, truth):
    return np.abs(forecast - truth).mean() / np.mean(truth)
