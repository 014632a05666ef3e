"""Small simulated plants, driven by hand."""

from stoker.controller.series import Series
from stoker.controller.timeline import HOUR
from stoker.sim.autowire import autowire
from stoker.sim.faults import Fault
from stoker.sim.simulator import Settings, Simulator
from tests.support.plants import MONDAY, plant_of

GRID = "grid: {type: grid, bus: power, buy: 0.2, sell: 0.1}\n"
GAS = "gas: {type: supply, bus: gas, buy: 0.05}\n"
BOILER = "boiler: {type: boiler, inputs: {gas: 1250}, outputs: {heat: 1000}}\n"
HEATING = "heating: {type: demand, bus: heat, power: 200}\n"


def engine(keys=""):
    points = "inputs: {gas: [300, 500]}, outputs: {power: [100, 200], heat: [150, 250]}"
    return f"engine: {{type: chp, {points}, {keys}}}\n"


def hourly(**series):
    return {name: Series.regular(MONDAY, HOUR, values) for name, values in series.items()}


def simulated(units, buses=None, settings=None, **series):
    plant = autowire(plant_of(units, buses=buses))
    return Simulator(plant, hourly(**series), MONDAY, settings or Settings(tick=60.0))


def run(simulator, hours=1.0, **writes):
    """Write `unit__point=value`, then let the time pass."""
    for point, value in writes.items():
        simulator.write(point.replace("__", "."), value)
    simulator.advance(simulator.now + hours * HOUR)
    return simulator


def strike(simulator, kind, target, hours=1000.0, value=None):
    simulator.inject(Fault(kind, target, simulator.now, simulator.now + hours * HOUR, value))


def kw(simulator, unit, bus):
    return round(simulator.devices[unit].flows[bus], 6)


def kwh(simulator, unit, bus):
    return round(simulator.devices[unit].energy[bus], 6)


def breaches(simulator):
    return {kind: count for kind, count in simulator.audit.counts().items() if count}
