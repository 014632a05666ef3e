"""A run beside the rules and hindsight, on plants small enough to cost by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from stoker.sim.comparison import compare
from stoker.sim.faults import Fault
from stoker.sim.hindsight import hindsight
from stoker.sim.record import Record
from tests.support.plants import MONDAY, plant_of
from tests.support.simulated import BOILER, GAS, GRID, HEATING, engine, hourly

LOAD = "load: {type: demand, bus: power, power: 200}\n"
HEAT = GAS + BOILER + HEATING.replace("200", "300")
WITH_ENGINE, WITHOUT = 28.125, 58.75  # an hour, with power at 0.2
BATTERY = """
grid: {type: grid, bus: power, buy: price}
battery: {type: battery, bus: power, capacity: 100, end_value: 0, initial: {soc: 0}}
"""


def compared(units, hours, series=None, faults=(), policy="mpc"):
    plant, series = plant_of(units), series or {}
    span = MONDAY, MONDAY + hours * HOUR
    result = backtest(plant, series, *span, policy, planner=Optimiser(plant), faults=faults)
    return compare(Record.of_backtest(result), series, with_hindsight=True, faults=faults)


def net_costs(comparison):
    return {record.policy: comparison.net_cost(record) for record in comparison.records}


def test_only_plans_and_the_price_led_rule_stop_the_engine_when_power_is_free():
    units = GRID.replace("buy: 0.2", "buy: price") + engine() + LOAD + HEAT
    comparison = compared(units, 4, hourly(price=[0.2, 0.2, 0.0, 0.0]))
    best, by_rule, no_engine = 2 * WITH_ENGINE + 2 * 18.75, 4 * WITH_ENGINE, 2 * WITHOUT + 2 * 18.75
    assert net_costs(comparison) == approx(
        {"mpc": best, "hindsight": best, "heat-led": by_rule, "power-led": by_rule}
        | {"priority": by_rule, "no-chp": no_engine, "price-led": best},
        rel=0.01,
    )
    assert comparison.hindsight.bound == approx(best, rel=0.003)
    assert comparison.subject.hours["engine"] == comparison.hindsight.record.hours["engine"] == 2


@pytest.mark.parametrize(
    ("units", "policies"),
    [
        (HEAT, ["heat-led", "priority", "price-led"]),
        (engine() + LOAD + HEAT, ["heat-led", "power-led", "priority", "price-led"]),
        (BATTERY.replace("price", "0.2") + LOAD, ["price-led", "self-consumption"]),
    ],
    ids=["no engine", "island", "battery"],
)
def test_rules_that_mean_nothing_for_the_plant_are_left_out(units, policies):
    assert [record.policy for record in compared(units, 1).baselines] == policies


def test_the_rules_meet_the_same_faults_and_hindsight_says_that_it_does_not():
    trip = Fault("trip", "engine", MONDAY + HOUR, MONDAY + 2 * HOUR)
    comparison = compared(GRID + engine() + LOAD + HEAT, 3, faults=[trip])
    assert net_costs(comparison)["heat-led"] == approx(2 * WITH_ENGINE + WITHOUT, rel=0.05)
    assert net_costs(comparison)["hindsight"] == approx(3 * WITH_ENGINE)
    assert "hindsight meets none" in comparison.notes[0]


def test_a_rule_cannot_win_by_overheating_a_bus():
    comparison = compared(GRID + engine() + LOAD + HEAT, 2)
    honest = comparison.best_rule
    cheaper = {"grid": {"import": honest.cost - 1}}
    hot = replace(
        honest, policy="hot", bill=cheaper, dumped={**honest.dumped, "heat": np.array([100.0, 0.0])}
    )
    assert comparison.fair_cost(hot) == approx(honest.cost - 1 + 100 * 0.0625)
    assert comparison.best([hot, honest]) is honest


def test_emptying_a_store_is_no_saving():
    comparison = compared(HEAT + "tank: {type: tank, bus: heat, capacity: 2000}", 2, policy="no-chp")
    assert list(net_costs(comparison).values()) == approx([2 * 375 * 0.05] * len(comparison.records))


def test_a_long_span_is_planned_in_windows_that_carry_the_store_and_claim_no_bound():
    """Power is cheap in the last hour of the first window, and dear in the first of the second."""
    prices = [0.2] * 167 + [0.1, 0.3] + [0.2] * 131
    best = hindsight(plant_of(BATTERY + LOAD), hourly(price=prices), MONDAY, MONDAY + 300 * HOUR)
    assert best.net_cost == approx(200 * sum(prices) - 100 * (0.3 - 0.1))
    assert (best.windows, best.bound, len(best.record.timeline)) == (2, None, 300)
