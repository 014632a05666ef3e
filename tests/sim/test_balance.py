"""How the plant's own controls keep its buses in balance."""

from random import Random

import pytest
from pytest import approx

from stoker.sim.simulator import Settings
from tests.support.simulated import (
    BOILER,
    GAS,
    GRID,
    HEATING,
    breaches,
    engine,
    kw,
    kwh,
    run,
    simulated,
    strike,
)

TANK = "tank: {type: tank, bus: heat, capacity: 200}\n"
LOAD = "load: {type: demand, bus: power, power: 150}\n"


def test_the_thermostat_steps_in_when_the_tank_is_empty():
    sim = run(simulated(GAS + BOILER + TANK + HEATING), 0.5, boiler__setpoint=0)
    assert (kwh(sim, "boiler", "heat"), sim.socs["tank"]) == approx((0, 0))
    assert kwh(run(sim), "boiler", "heat") == approx(200)
    assert sim.unserved == {}


def test_full_power_allowed_fills_the_tank_and_then_follows_the_load():
    sim = run(simulated(GAS + BOILER + TANK + HEATING, {"heat": {"dump": True}}), boiler__setpoint=1000)
    assert (kwh(sim, "boiler", "heat"), sim.socs["tank"], sim.networks["heat"].dumped) == approx((300, 1, 0))


def test_demand_beyond_the_plant_is_unserved_to_the_kwh():
    sim = run(
        simulated(GAS + BOILER + "heating: {type: demand, bus: heat, power: heat}", heat=[1200, 900]), 2
    )
    assert sim.unserved == approx({"heating": 200})
    assert breaches(sim) == {}


def test_pipework_rides_through_an_engines_start():
    sim = run(simulated(GRID + GAS + engine() + HEATING), engine__run=1, engine__setpoint=150)
    assert sim.unserved == {}
    assert kwh(sim, "engine", "heat") == approx(200, abs=0.01)


def test_an_engine_backs_off_and_then_uses_its_cooler():
    sim = simulated(GRID + GAS + engine() + "heating: {type: demand, bus: heat, power: heat}", heat=[200, 50])
    assert kw(run(sim, engine__run=1, engine__setpoint=200), "engine", "power") == approx(150)
    assert kw(run(sim), "engine", "power") == 100
    assert sim.networks["heat"].dumped == approx(100)


def test_a_boiler_below_its_minimum_fires_in_bursts():
    boiler = "boiler: {type: boiler, inputs: {gas: 1250}, outputs: {heat: 1000}, min_load: 0.5}\n"
    sim = run(simulated(GAS + boiler + HEATING), 3)
    assert (kwh(sim, "gas", "gas"), sim.starts["boiler"], sim.unserved) == (approx(750), 1, {})


STEAM = """
steamer: {type: boiler, inputs: {gas: 500}, outputs: {steam: 400}}
letdown: {type: converter, inputs: {steam: 1000}, outputs: {heat: 1000}}
process: {type: demand, bus: steam, power: 300}
"""


def test_letdown_takes_only_the_steam_that_is_left():
    sim = run(simulated(GAS + STEAM + HEATING))
    before = sim.unserved["heating"]
    assert run(sim).unserved == approx({"heating": before + 100})


def test_surplus_steam_is_let_down_before_an_engine_backs_off():
    units = GRID + GAS + engine().replace("heat:", "steam:") + STEAM.replace("300", "100") + BOILER + HEATING
    sim = run(simulated(units), engine__run=1, engine__setpoint=200, letdown__setpoint=0, boiler__setpoint=0)
    assert (kw(sim, "engine", "steam"), kw(sim, "letdown", "heat"), kw(sim, "boiler", "heat")) == (
        250,
        150,
        50,
    )


def test_a_boiler_starts_before_an_engine_leaves_its_setpoint():
    sim = simulated(GRID + GAS + engine() + BOILER.replace("1000}", "1000}, min_load: 0.01") + HEATING)
    run(sim, engine__run=1, engine__setpoint=100, boiler__run=0)
    assert (kw(sim, "engine", "power"), kw(sim, "boiler", "heat")) == approx((100, 50), abs=0.1)


def test_an_absorption_chiller_draws_on_the_boiler():
    chiller = "chiller: {type: chiller, inputs: {heat: 200}, outputs: {cold: 140}}\n"
    sim = run(simulated(GAS + BOILER + chiller + "rooms: {type: demand, bus: cold, power: 70}"))
    assert kwh(sim, "gas", "gas") == approx(125)


def test_a_gas_holder_makes_up_for_a_weak_main_until_it_is_empty():
    main = "gas: {type: supply, bus: gas, buy: 0.05, max_import: 150}\n"
    sim = run(simulated(main + "holder: {type: tank, bus: gas, capacity: 200}\n" + BOILER + HEATING), 2)
    assert sim.unserved == approx({"heating": 80})


def test_a_daily_fuel_limit_ends_at_midnight():
    sim = simulated("gas: {type: supply, bus: gas, buy: 0.05, max_daily_import: 5000}\n" + BOILER + HEATING)
    assert run(sim, 26).unserved == approx({"heating": 800})


def test_the_cheaper_of_two_supplies_is_used():
    other = "other: {type: supply, bus: gas, buy: price}\n"
    sim = run(simulated(GAS + other + BOILER + HEATING, price=[0.06, 0.04]), 2)
    assert sim.cost == approx(250 * 0.05 + 250 * 0.04)


def test_an_islands_engine_follows_the_load_and_its_roof_is_curtailed():
    roof = "roof: {type: source, bus: power, power: sun}\n"
    sim = simulated(GAS + engine() + LOAD + roof, {"heat": {"dump": True}}, sun=[20, 400])
    assert kw(run(sim, engine__run=1, engine__setpoint=100), "engine", "power") == approx(130)
    assert (kw(run(sim, engine__run=0), "roof", "power"), sim.unserved) == (150, {})


def test_a_load_sheds_itself_when_power_is_dearer():
    units = "grid: {type: grid, bus: power, buy: price}\n" + LOAD.replace("}", ", unserved_cost: 0.3}")
    sim = run(simulated(units, price=[0.2, 0.5]), 2)
    assert sim.bill == approx({("grid", "import"): 30, ("load", "shed load"): 45})


BATTERY = """battery: {type: battery, bus: power, capacity: 200, max_charge: 50, max_discharge: 80,
  charge_efficiency: 0.9, discharge_efficiency: 0.8, energy_cost: 0.01}\n"""


def test_a_battery_loses_both_ways():
    sim = run(simulated(GRID + BATTERY), battery__setpoint=-50)
    assert sim.socs["battery"] == approx((100 + 45) / 200)
    assert run(sim, battery__setpoint=80).socs["battery"] == approx((145 - 100) / 200)
    assert sim.bill["battery", "upkeep"] == approx(0.8)


def test_a_battery_carries_the_load_when_the_grid_is_lost():
    sim = simulated(GRID + BATTERY + LOAD)
    strike(sim, "grid_loss", "grid")
    assert run(sim, 0.5, battery__setpoint=0).unserved == approx({"load": 35})
    assert (sim.read()["grid.connected"], sim.read()["grid.power"]) == (0, 0)


def test_charging_tapers():
    battery = "battery: {type: battery, bus: power, capacity: 100, max_charge: 50, taper: {charge_from: 0.5}}"
    sim = run(simulated(GRID + battery, settings=Settings(tick=1.0)), battery__setpoint=-50)
    assert sim.socs["battery"] == approx(1 - 0.5 / 2.71828, abs=1e-3)


def test_a_vessel_cools_past_its_usable_temperature_and_gives_nothing():
    vessel = "{volume: 1, usable_temperature: 60, full_temperature: 90, u_value: 20}"
    tank = f"tank: {{type: tank, bus: heat, vessel: {vessel}, sensors: 2, initial: {{soc: 0.75}}}}\n"
    sim = simulated(
        GAS + BOILER + tank + "heating: {type: demand, bus: heat, power: heat}", heat=[0] * 12 + [9]
    )
    assert (sim.truth()["tank.temperature_1"], sim.truth()["tank.temperature_2"]) == (75, 90)
    run(sim, 13)
    assert sim.truth()["tank.soc"] < 0 and sim.truth()["tank.temperature_2"] < 60
    assert (kwh(sim, "tank", "heat"), kwh(sim, "boiler", "heat")) == approx((0, 9))


def test_the_first_readings_balance():
    shown = simulated(GRID + GAS + engine("initial: {running: true, output: 200}") + LOAD + TANK).read()
    assert [shown[f"{unit}.power"] for unit in ("grid", "gas", "tank")] == [-50, 500, -250]


def test_readings_show_the_load_that_begins_now():
    sim = run(simulated(GRID + "load: {type: demand, bus: power, power: use}", use=[10, 70]))
    assert (sim.read()["load.power"], sim.read()["grid.power"]) == (70, 70)


@pytest.mark.parametrize("seed", range(12))
def test_energy_is_conserved_under_random_orders_and_faults(seed):
    random = Random(seed)
    parts = [GRID, BOILER, TANK, BATTERY, STEAM, engine("ramp_up: 2, start_energy: {gas: 30}"), LOAD]
    link = "link: {type: converter, inputs: {heat: 300}, outputs: {steam: 250}}\n"
    chosen = "".join(part for part in [*parts, link] if random.random() < 0.8)
    heat = [random.uniform(0, 1500) for _ in range(12)]
    units = GAS + chosen + "heating: {type: demand, bus: heat, power: heat}"
    sim = simulated(units, settings=Settings(tick=300.0), heat=heat)
    for _ in range(24):
        for point in filter(lambda name: ".setpoint" in name or name[-4:] == ".run", sim.plant.points):
            sim.write(point, random.choice([0, 1, random.uniform(-100, 900)]))
        strike(sim, random.choice(["trip", "grid_loss"]), random.choice(list(sim.devices)), 0.4)
        run(sim, 0.5)
    for bus, network in sim.networks.items():
        given = sum(device.energy[bus] for device in network.devices)
        assert given + network.owed + network.unserved == approx(network.dumped, abs=1e-3), bus
    assert sim.devices["heating"].unserved - kwh(sim, "heating", "heat") == approx(sum(heat))
    assert all(-1e-9 <= soc <= 1 + 1e-9 for soc in sim.socs.values())
