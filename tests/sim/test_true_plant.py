"""The simulator's physics beyond the plant file, and a true plant that differs from it."""

from math import exp

import pytest
from pydantic import ValidationError
from pytest import approx

from stoker.controller.plant.simulation import StratifiedTank
from stoker.controller.plant.units.store import Vessel
from stoker.sim.autowire import autowire
from stoker.sim.physics.layers import MixedLayers
from stoker.sim.simulator import Settings, Simulator
from stoker.sim.truth import mismatch
from tests.support.plants import MONDAY, plant_of
from tests.support.simulated import BOILER, GAS, GRID, breaches, engine, kw, kwh, run

VESSEL = "vessel: {volume: 10, usable_temperature: 50, full_temperature: 90}"
TANK = f"tank: {{type: tank, bus: heat, {VESSEL}, sensors: 5, initial: {{soc: 0}}}}\n"
CAPACITY = 10 * 40 * 4.186 / 3.6
BATTERY = "battery: {type: battery, bus: power, capacity: 100, max_charge: 100, KEYS}\n"


def simulator_of(units, truth=None, simulation="{}"):
    true = plant_of(truth or units, simulation=simulation)
    return Simulator(autowire(plant_of(units)), {}, MONDAY, Settings(tick=60.0), truth=true)


def layers_of(soc, **keys):
    vessel = Vessel(volume=1, usable_temperature=50, full_temperature=90)
    return MixedLayers(soc, vessel, StratifiedTank(**keys))


def test_the_devices_follow_the_truth_and_orders_are_judged_by_the_file():
    weak = engine().replace("[100, 200]", "[100, 170]")
    simulator = simulator_of(GRID + GAS + engine() + TANK, GRID + GAS + weak + TANK)
    run(simulator, engine__run=1, engine__setpoint=200)
    assert (kw(simulator, "engine", "power"), breaches(simulator)) == (170, {})
    assert simulator.truth()["engine.flow_gas"] == 500


def test_a_battery_keeps_a_limit_that_its_file_does_not_know():
    simulator = simulator_of(
        GRID + BATTERY.replace("KEYS", ""), GRID + BATTERY.replace("KEYS", "max_soc: 0.92")
    )
    run(simulator, battery__setpoint=-100)
    assert (simulator.socs["battery"], breaches(simulator)) == (approx(0.92), {})


@pytest.mark.parametrize(
    ("truth", "found"),
    [
        (GRID + GAS, (("units",), "lacks 'engine', which the controller's file has")),
        (GRID + GAS + engine() + BOILER, (("units", "boiler"), "is not in the controller's file")),
        (
            GRID + GAS + engine("count: 2"),
            (("units", "engine"), "has a count of 2, and of 1 in the controller's file"),
        ),
        (GRID + GAS + engine("min_up: 1h"), None),
    ],
)
def test_a_truth_must_have_the_same_machines(truth, found):
    assert mismatch(plant_of(GRID + GAS + engine()), plant_of(truth)) == found


def test_one_turnover_through_two_layers_follows_the_closed_form():
    """Two mixed tanks in series: after x layer volumes the far one has reached 1 − (1 + x) · exp(−x)."""
    layers = layers_of(0.0, layers=2)
    near, far = 1 - exp(-2), 1 - 3 * exp(-2)
    layers.exchange((near + far) / 2)
    assert layers.layers == approx([near, far], abs=0.01)


def test_layers_keep_their_energy_and_their_order():
    layers = layers_of(0.3)
    for energy in (0.5, -0.7, 0.9, -1.0, 0.25):
        layers.exchange(energy)
        assert list(layers.layers) == sorted(layers.layers, reverse=True)
    assert layers.layers.mean() == approx(0.25)


def test_a_colder_return_gives_more_energy_and_a_cooler_flow_stores_less():
    assert layers_of(1.0, return_temperature=40).available() == approx(1.25)
    assert layers_of(0.0, flow_temperature=80).room() == approx(0.75)


def test_an_engine_stops_itself_on_a_hot_inlet_before_the_tank_is_full():
    units = GRID + GAS + engine("max_inlet_temperature: 70") + TANK
    simulator = simulator_of(units, simulation="tanks: {tank: {layers: 20}}")
    run(simulator, 3, engine__run=1, engine__setpoint=200)
    truth = simulator.truth()
    assert (truth["engine.running"], truth["engine.fault"], simulator.limit_stops) == (0, 0, {"engine": 1})
    assert (
        70
        < truth["engine.inlet_temperature"]
        < 72
        < truth["tank.temperature_1"]
        < truth["tank.temperature_2"]
    )
    assert 0.85 < truth["tank.soc"] < 0.95
    assert kwh(simulator, "engine", "heat") == approx(truth["tank.soc"] * CAPACITY)


def test_heat_lags_the_load_and_none_of_it_is_lost():
    units = GAS + BOILER + TANK
    simulator = simulator_of(units, simulation="machines: {boiler: {heat_lag: 10min}}")
    run(simulator, 1 / 6, boiler__setpoint=600)
    assert kwh(simulator, "boiler", "heat") == approx(100 * exp(-1))
    run(simulator, 3, boiler__setpoint=0)
    assert (kwh(simulator, "boiler", "heat"), kwh(simulator, "boiler", "gas")) == approx((100, -125))


def test_a_sensor_shows_its_gain_bias_and_delay():
    errors = "sensors: {battery.soc: {gain: 0.5, bias: 0.1, delay: 6min}, battery.power: {noise: 2}}"
    simulator = simulator_of(GRID + BATTERY.replace("KEYS", ""), simulation=errors)
    run(simulator, 0.3, battery__setpoint=-100)
    assert simulator.read()["battery.soc"] == approx(0.5 * 0.7 + 0.1)
    squares = [(simulator.read()["battery.power"] + 100) ** 2 for _ in range(400)]
    assert sum(squares) / 400 == approx(4, rel=0.2)


@pytest.mark.parametrize(
    "simulation", ["tanks: {boiler: {}}", "machines: {tank: {}}", "sensors: {tank.temperature_6: {}}"]
)
def test_the_section_names_only_what_the_plant_has(simulation):
    with pytest.raises(ValidationError, match="there is no"):
        plant_of(GAS + BOILER + TANK, simulation=simulation)
