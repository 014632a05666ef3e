"""The rules that Stoker is measured against, on plants small enough to cost by hand."""

import numpy as np
import pytest
from pytest import approx

from stoker.controller.timeline import HOUR
from stoker.output.backtest import outcome_text
from stoker.sim.backtest import backtest
from stoker.sim.record import Record
from tests.support.plants import MONDAY, plant_of
from tests.support.simulated import BOILER, GAS, GRID, HEATING, breaches, engine, hourly

LOAD = "load: {type: demand, bus: power, power: 200}\n"
SPOT = "grid: {type: grid, bus: power, buy: price, sell: price}\n"
TANK = "tank: {type: tank, bus: heat, capacity: 2000}\n"
EXCHANGER = "exchanger: {type: converter, inputs: {steam: 1500}, outputs: {heat: 1500}}\n"
ON_OFF_BOILER = BOILER.replace("}}", "}, min_load: 0.02}")


def ruled(policy, units, hours, buses=None, **series):
    result = backtest(plant_of(units, buses=buses), hourly(**series), MONDAY, MONDAY + hours * HOUR, policy)
    assert (round(result.unserved_kwh, 3), breaches(result.simulator)) == (0, {})
    return result


def upstream(unit):
    return unit.replace("heat:", "steam:")


@pytest.mark.parametrize("policy", ["heat-led", "priority", "price-led", "power-led"])
@pytest.mark.parametrize("tank", ["", TANK], ids=["no tank", "tank"])
@pytest.mark.parametrize("boiler", [BOILER, upstream(BOILER)], ids=["boiler after", "boiler before"])
def test_an_exchanger_hides_no_demand_from_the_engine(policy, tank, boiler):
    site = GRID + GAS + LOAD + HEATING + tank
    direct = ruled(policy, site + engine() + BOILER, 8)
    through = ruled(policy, site + upstream(engine()) + boiler + EXCHANGER, 8)
    assert direct.simulator.starts["engine"] >= 1
    assert through.net_cost == approx(direct.net_cost, rel=0.01)


def test_an_on_off_boiler_behind_an_exchanger_leaves_the_lead_to_the_engine():
    units = GRID + GAS + LOAD + HEATING.replace("200", "600") + upstream(engine() + ON_OFF_BOILER) + EXCHANGER
    history = ruled("heat-led", units, 3).history
    assert (history.flow("engine", "steam")[2], history.flow("boiler", "steam")[2]) == approx((250, 350))


def test_demand_is_seen_through_a_valve_and_then_an_absorber():
    units = """
    absorber: {type: chiller, inputs: {heat: 400}, outputs: {cold: 280}}
    air: {type: demand, bus: cold, power: 140}
    """.replace("\n    ", "\n")
    result = ruled("heat-led", GRID + GAS + upstream(engine() + BOILER) + EXCHANGER + units, 2)
    assert result.history.flow("engine", "steam")[1] == approx(200)


@pytest.mark.parametrize(("cooling", "absorbed"), [(200, 175), (70, 0)], ids=["engine", "too little for it"])
def test_an_absorber_takes_the_engines_heat_and_not_the_boilers(cooling, absorbed):
    units = f"""
    absorber: {{type: chiller, inputs: {{heat: 400}}, outputs: {{cold: 280}}}}
    chiller: {{type: chiller, inputs: {{power: 100}}, outputs: {{cold: 400}}}}
    air: {{type: demand, bus: cold, power: {cooling}}}
    """.replace("\n    ", "\n")
    history = ruled("heat-led", GRID + GAS + LOAD + engine() + BOILER + units, 2).history
    assert history.flow("absorber", "cold")[1] == approx(absorbed, abs=0.01)
    assert history.flow("boiler", "heat")[1] == approx(0, abs=0.01)


def test_with_no_tank_the_strike_price_is_where_the_engine_breaks_even():
    """250 kW of heat take 25 an hour in the engine and 15.625 in the boiler: 200 kW must earn 0.047."""
    units = SPOT + GAS + engine() + BOILER + HEATING.replace("200", "300")
    assert ruled("price-led", units, 2, price=[0.046, 0.048]).history.running("engine").tolist() == [0, 1]


@pytest.mark.parametrize(("level", "runs"), [(0.2, 1), (0.65, 0)])
def test_the_strike_price_rises_with_the_level(level, runs):
    """The load takes half the engine's hours, and the price is at the middle of the last day's."""
    tank = TANK.replace("2000", f"20000, initial: {{soc: {level}}}")
    plant = plant_of(SPOT + GAS + engine() + BOILER + HEATING.replace("200", "125") + tank)
    series = hourly(price=[*np.linspace(0.06, 0.12, 24), 0.09])
    result = backtest(plant, series, MONDAY + 24 * HOUR, MONDAY + 25 * HOUR, "price-led")
    assert result.history.running("engine").tolist() == [runs]


def test_electric_heat_runs_when_it_is_cheaper_than_fuel():
    electrode = "electrode: {type: boiler, inputs: {power: 500}, outputs: {heat: 500}}\n"
    history = ruled("price-led", SPOT + GAS + BOILER + electrode + HEATING, 2, price=[0.06, 0.065]).history
    assert history.flow("electrode", "heat") == approx([200, 0])


BATTERY = "battery: {type: battery, bus: power, capacity: 400, max_charge: 200, initial: {soc: 0}, %s}\n"
DAY_PRICES = [0.2, 0.1, 0.1] + [0.2] * 15 + [0.4, 0.4] + [0.2] * 4


def test_a_battery_charges_in_the_cheapest_hours_and_serves_the_dearest():
    units = GRID.replace("0.2, sell: 0.1", "price") + LOAD + BATTERY % ""
    flow = ruled("price-led", units, 48, price=DAY_PRICES * 2).history.flow("battery", "power")
    assert flow[24:] == approx([0, -200, -200] + [0] * 15 + [200, 200] + [0] * 4)


def test_a_battery_does_not_trade_a_spread_that_its_wear_would_eat():
    units = GRID.replace("0.2, sell: 0.1", "price") + LOAD + BATTERY % "energy_cost: 0.31"
    assert not ruled("price-led", units, 24, price=DAY_PRICES).history.flow("battery", "power").any()


def test_price_led_uses_no_price_of_a_later_day():
    units = SPOT + GAS + engine() + BOILER + HEATING + TANK + BATTERY % ""
    one, other = (ruled("price-led", units, 30, price=(DAY_PRICES * 2)[:30] + [p] * 30) for p in (0.0, 9.0))
    assert one.history.cost == approx(other.history.cost)


BIOGAS = """
digester: {type: source, bus: gas, power: 350}
holder: {type: tank, bus: gas, capacity: 4000}
"""


@pytest.mark.parametrize("policy", ["heat-led", "price-led"])
def test_an_engine_burns_free_gas_that_would_be_flared(policy):
    units = SPOT + BIOGAS + engine() + HEATING.replace("200", "20") + TANK
    result = ruled(policy, units, 48, buses={"heat": {"dump": True}}, price=DAY_PRICES * 2)
    assert result.as_json()["curtailed_kwh"] == {"digester": 0}


def test_flared_gas_is_shown():
    result = ruled("no-chp", BIOGAS + BOILER + HEATING, 30)
    assert result.as_json()["curtailed_kwh"] == {"digester": approx(30 * 100 - 2000)}
    assert "Curtailed or flared: digester 1,000.0 kWh" in outcome_text("", result.as_json())
    assert Record.of_backtest(result).remarks == ["1,000 kWh from digester were flared"]


@pytest.mark.parametrize("policy", ["heat-led", "power-led", "price-led"])
def test_no_engine_is_started_just_before_its_load_falls_away(policy):
    units = GRID + GAS + LOAD + engine("min_up: 2h") + BOILER + HEATING.replace("200", "heat")
    result = ruled(policy, units, 4, heat=[200, 50, 200, 200, 200])
    assert result.history.running("engine").tolist() == [0, 0, 1, 1]
    assert result.as_json()["forced_surplus_kwh"]["heat"] == 0


def test_an_engine_is_held_down_so_that_its_minimum_run_fits_a_small_tank():
    tank = TANK.replace("2000", "200, initial: {soc: 0.1}")
    result = ruled(
        "heat-led", GRID + GAS + engine("min_up: 3h") + BOILER + HEATING.replace("200", "100") + tank, 3
    )
    assert result.history.flow("engine", "heat") == approx([180, 150, 150], abs=4)  # a start takes a minute


def test_forced_surplus_is_counted_and_shown():
    units = GRID + GAS + engine("must_run: true, initial: {running: true}") + HEATING.replace("200", "100")
    result = backtest(plant_of(units), {}, MONDAY, MONDAY + 2 * HOUR, "heat-led")
    assert result.as_json()["forced_surplus_kwh"]["heat"] == approx(100)
    assert "FORCED INTO A BUS WITH NO DUMP: heat 100.0 kWh" in outcome_text("", result.as_json())
    assert "100 kWh were forced into heat, which has no dump" in Record.of_backtest(result).remarks
