"""Switch-on orders that differ by season, and an engine's place in an order across an exchanger."""

from datetime import datetime

import pytest

from stoker.controller.timeline import DAY
from stoker.sim.backtest import backtest
from tests.support.plants import plant_of

START = datetime.fromisoformat("2026-04-15T00:00:00+02:00").timestamp()
PUMPS = """
grid: {type: grid, bus: power, buy: 0.1}
ground:
  type: heat_pump
  modes:
    heating: {inputs: {power: 25}, outputs: {heat: 100}, season: &winter [10-15, 04-15]}
    cooling: {inputs: {power: 50}, outputs: {cold: 100}, season: &summer [04-16, 10-14]}
air:
  type: heat_pump
  modes:
    heating: {inputs: {power: 50}, outputs: {heat: 100}, season: *winter}
    cooling: {inputs: {power: 25}, outputs: {cold: 100}, season: *summer}
heating: {type: demand, bus: heat, power: 100, unserved_cost: 0.06}
cooling: {type: demand, bus: cold, power: 100, unserved_cost: 0.06}
"""
ENGINE_BEHIND_A_VALVE = """
grid: {type: grid, bus: power, buy: 0.2, sell: 0.1}
gas: {type: supply, bus: gas, buy: 0.04}
engine: {type: chp, inputs: {gas: 250}, outputs: {power: 80, steam: 130}, min_load: 0.3}
valve: {type: converter, inputs: {steam: 200}, outputs: {heat: 200}}
pump: {type: heat_pump, inputs: {power: 40}, outputs: {heat: 120}}
heating: {type: demand, bus: heat, power: 100}
"""


def test_each_season_gets_the_order_that_is_best_in_it():
    """One pump is the better at heating and the other at cooling. A single order would use 1,800 kWh."""
    run = backtest(plant_of(PUMPS), {}, START, START + 2 * DAY, "priority")
    assert run.history.flow("grid", "power").sum() == pytest.approx(48 * 25, abs=26)  # an hour to change over
    assert run.as_json()["seasonal_orders"] == [["ground", "air"], ["air", "ground"]]


@pytest.mark.parametrize(
    ("order", "heat"), [(("engine", "valve", "pump"), 0), (("pump", "engine", "valve"), 100)]
)
def test_an_engine_behind_a_valve_keeps_its_place_in_the_order(order, heat):
    run = backtest(plant_of(ENGINE_BEHIND_A_VALVE), {}, START, START + DAY, "priority", order=order)
    assert run.history.flow("pump", "heat").mean() == pytest.approx(heat, abs=1)
