"""Whose heat is dumped: in a plan, in the loop's own totals, and on the simulator's meters."""

import pytest

from stoker.controller.billing.metering import Metering, Usage
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from tests.support.plants import MONDAY, plan_of, plant_of

SITE = """
grid: {type: grid, bus: power, buy: 0.3, sell: 0.29}
gas: {type: supply, bus: gas, buy: 0.04}
small: {type: chp, inputs: {gas: [250]}, outputs: {power: [100], heat: [100]}}
large: {type: chp, inputs: {gas: [750]}, outputs: {power: [300], heat: [300]}}
heating: {type: demand, bus: heat, power: 200}
"""
CREDITS = "{a: {per: small.useful_heat, earn: 0.002}, b: {per: large.useful_heat, earn: 0.001}}"
STOPPED = SITE.replace("heat: [100]}", "heat: [100]}, available: 0")
SUN = "sun: {type: source, bus: heat, power: 500, curtailable: false}\n"
CASES = {
    "two engines share it by size, though one's heat earns more": (SITE, (50, 150)),
    "a stopped engine bears none": (STOPPED, (0, 200)),
    "no engine bears more than it made": (STOPPED + SUN, (0, 0)),
}


def plant(units):
    return plant_of(units, buses={"heat": {"dump": True}}, tariffs=CREDITS)


@pytest.mark.parametrize("case", CASES)
def test_in_a_plan(case):
    metered = plan_of(plant(CASES[case][0]), steps=1).metered
    useful = metered["small.useful_heat"][0], metered["large.useful_heat"][0]
    assert useful == pytest.approx(CASES[case][1], abs=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_on_the_simulator_s_meters(case):
    site = plant(CASES[case][0])
    totals = backtest(site, {}, MONDAY, MONDAY + 10 * HOUR, planner=Optimiser(site)).simulator.utility.totals
    useful = totals["small.useful_heat"] / 10, totals["large.useful_heat"] / 10
    assert useful == pytest.approx(CASES[case][1], abs=1.5)


def test_what_an_engine_at_low_load_cannot_bear_falls_to_the_other():
    usages = {"small": Usage({"heat": 20}), "large": Usage({"heat": 300}), "grid": Usage()}
    amounts = Metering(plant(SITE)).amounts(usages, {"heat": 200}, {}, 1.0)
    assert amounts == pytest.approx({"small.useful_heat": 0, "large.useful_heat": 120})
