from pytest import approx

from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY
from stoker.sim.backtest import backtest
from tests.support.plants import MONDAY, plan_of, plant_of, running
from tests.support.simulated import hourly

PUMP = """
grid: {type: grid, bus: power, buy: price}
pump: {type: heat_pump, inputs: {power: 30}, outputs: {heat: 100}, min_load: 1}
heating: {type: demand, bus: heat, power: 40}
"""
LARGE_TANK = "tank: {type: tank, bus: heat, capacity: 1000, final_soc: 0.5}"


def starts(plan):
    return "".join(map(str, [0, *running(plan, "pump")])).count("01")


def test_at_one_price_the_pump_runs_in_one_spell():
    plan = plan_of(plant_of(PUMP + LARGE_TANK), price=[0.2] * 10)
    assert (starts(plan), plan.cost, plan.status) == (1, approx(4 * 30 * 0.2), "optimal")


def test_the_smallest_saving_is_worth_a_free_start():
    plan = plan_of(plant_of(PUMP + LARGE_TANK), price=[0.19999, 0.2] * 4 + [0.2] * 2)
    assert running(plan, "pump") == [1, 0] * 4 + [0, 0]


def test_a_day_of_replanning_adds_no_needless_start():
    """Without the rule it starts 20 times, for the same money."""
    units = PUMP + "tank: {type: tank, bus: heat, capacity: 200}"
    plant = plant_of(units, control="{step: 15min, horizon: 8h}")
    prices = hourly(price=([0.1] * 6 + [0.3] * 18) * 2)
    result = backtest(plant, prices, MONDAY, MONDAY + DAY, planner=Optimiser(plant))
    assert result.simulator.starts["pump"] <= 5
    assert result.net_cost == approx(65.625)
