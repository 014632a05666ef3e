"""Modes that belong to a season, as a reversible heat pump's do."""

from datetime import datetime

import pytest

from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY
from stoker.sim.backtest import backtest
from tests.support.plants import flow, plan_of, plant_of, running

START = datetime.fromisoformat("2026-04-14T00:00:00+02:00").timestamp()
UNITS = """
grid: {type: grid, bus: power, buy: 0.1}
gas: {type: supply, bus: gas, buy: 0.08}
pump:
  type: heat_pump
  min_up: 2d
  modes:
    heating: {inputs: {power: 25}, outputs: {heat: 100}, season: [10-15, 04-15]}
    cooling:
      inputs: {power: 20}
      outputs: {cold: 100}
      season: [04-17, 09-15]
      correction: {series: air, at: [20, 30], scale: {power: [1, 2]}}
boiler: {type: boiler, inputs: {gas: 100}, outputs: {heat: 100}}
chiller: {type: chiller, inputs: {power: 50}, outputs: {cold: 100}}
heating: {type: demand, bus: heat, power: 40}
cooling: {type: demand, bus: cold, power: 80}
"""
AIR = [20, 20, 20, 25, 25]


@pytest.mark.parametrize("solver", ["highs", "dp"])
def test_a_mode_runs_only_in_its_season_and_between_seasons_the_machine_rests(solver):
    plan = plan_of(plant_of(UNITS, step="1d"), solver, start=START, air=AIR)
    assert running(plan, "pump") == [1, 1, 0, 1, 1]
    assert flow(plan, "pump", "heat") == [40, 40, 0, 0, 0]
    assert flow(plan, "pump", "cold") == [0, 0, 0, 80, 80]
    assert flow(plan, "pump", "power") == [-10, -10, 0, -24, -24]


@pytest.mark.parametrize("policy", ["mpc", "priority"])
def test_the_simulated_machine_keeps_its_seasons(policy):
    plant = plant_of(UNITS.replace("2d", "0s"))
    series = {"air": Series.regular(START, DAY, AIR)}
    run = backtest(plant, series, START, START + 5 * DAY, policy, planner=Optimiser(plant))
    heat, cold = (run.history.flow("pump", bus).reshape(5, -1).mean(axis=1) for bus in ("heat", "cold"))
    assert heat == pytest.approx([40, 40, 0, 0, 0], abs=0.5)
    assert cold == pytest.approx([0, 0, 0, 80, 80], abs=0.5)
