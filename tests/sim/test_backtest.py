"""The controller against the simulator, on plants small enough to cost by hand."""

import csv
import json
import subprocess
import sys
from typing import get_args

import pytest
from pytest import approx

from benchmarks.fault_campaign import campaign
from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.errors import InputError, PlanningError
from stoker.controller.loop.selection.fallback import ControlSource
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import POLICIES, backtest
from stoker.sim.faults import Fault
from stoker.studies.backtest import run_backtest
from tests.support.plants import DATA, MONDAY, plant_of
from tests.support.simulated import BOILER, GAS, GRID, HEATING, breaches, engine, hourly

LOAD = "load: {type: demand, bus: power, power: 200}\n"
COGENERATION = GRID + GAS + engine() + BOILER + LOAD + HEATING.replace("200", "300")
ARBITRAGE = """
grid: {type: grid, bus: power, buy: price}
battery: {type: battery, bus: power, capacity: 100, end_value: 0, initial: {soc: 0}}
"""


def tried(units, hours, *, start=0.0, series=None, planner=None, **options):
    plant = plant_of(units)
    span = MONDAY + start * HOUR, MONDAY + hours * HOUR
    return backtest(plant, series or {}, *span, planner=planner or Optimiser(plant), **options)


@pytest.mark.parametrize("policy", POLICIES)
def test_each_policy_costs_what_a_person_works_out(policy):
    an_hour = 200 * 0.2 + 375 * 0.05 if policy == "no-chp" else (500 + 62.5) * 0.05
    result = tried(COGENERATION, 10, policy=policy)
    assert result.cost == approx(10 * an_hour, rel=0.005)
    assert (result.unserved_kwh, breaches(result.simulator)) == (0, {})
    assert result.as_json()["starts"]["engine"] == (policy != "no-chp")
    assert bool(result.replan_seconds) == (policy == "mpc")


def test_the_history_adds_up_to_the_result():
    result = tried(ARBITRAGE + LOAD, 2, series=hourly(price=[0.1, 0.3]))
    assert result.history.flow("grid", "power") == approx([300, 100])
    assert result.history.soc("battery") == approx([1, 0], abs=1e-6)
    assert result.history.cost == approx([30, 30])
    assert result.cost == approx(60)


def test_it_looks_past_its_end_where_the_data_goes_on():
    assert tried(ARBITRAGE + LOAD, 1, series=hourly(price=[0.1, 0.3])).history.soc("battery") == approx([1])
    gap = hourly(price=[0.1, float("nan"), 0.3])
    assert tried(ARBITRAGE + LOAD, 1, series=gap).history.soc("battery") == approx([0])


def test_what_is_left_in_a_store_counts_at_its_replacement_price():
    result = tried(
        GAS + BOILER + HEATING + "tank: {type: tank, bus: heat, capacity: 2000}", 2, policy="no-chp"
    )
    assert result.net_cost == approx(2 * 250 * 0.05)


def test_a_battery_that_tapers_between_two_polls_is_not_taken_for_failed():
    taper = "capacity: 400, max_charge: 150, max_discharge: 60, taper: {charge_from: 0.1, floor: 0.1}"
    units = ARBITRAGE.replace("capacity: 100", taper) + LOAD
    charging = tried(units, 5, series=hourly(price=[0.1] * 5 + [0.5] * 8)).history.flow("battery", "power")
    assert charging.max() < -10


def test_a_battery_serves_a_cycles_present_phase_and_exports_nothing():
    units = """
    grid: {type: grid, bus: power, buy: 0.2}
    battery: {type: battery, bus: power, capacity: 100, end_value: 0, initial: {soc: 1}}
    washer: {type: shiftable, bus: power, window: {from: "00:00", until: "02:00"},
             cycle: [{power: 30, for: 1h}, {power: 10, for: 1h}]}
    """
    result = tried(units, 3)
    assert result.history.flow("battery", "power") == approx([30, 10, 0])
    assert breaches(result.simulator) == {}


def test_the_energy_of_a_start_is_not_taken_for_a_lasting_load():
    units = """
    grid: {type: grid, bus: power, buy: 0.2}
    battery: {type: battery, bus: power, capacity: 500, end_value: 0, initial: {soc: 1}}
    pump: {type: heat_pump, inputs: {power: [50]}, outputs: {heat: [200]}, start_energy: {power: 30}}
    """
    result = tried(units + HEATING, 2)
    assert result.history.flow("battery", "power")[1] == approx(50)


def test_a_faster_poll_stops_the_engine_as_soon_as_the_tank_is_nearly_full():
    units = GRID + GAS + engine() + BOILER + HEATING.replace("200", "20")
    units += "tank: {type: tank, bus: heat, capacity: 400, initial: {soc: 0.2}}"
    slow, fast = (tried(units, 2, policy="heat-led", poll=poll) for poll in (None, 70.0))
    assert fast.simulator.plant.control.poll == approx(HOUR / 52)
    assert slow.history.soc("tank")[1] < 0.75  # another whole hour would overfill it
    hours_to_fill = (0.9 - 0.2) * 400 / (250 - 20)
    assert fast.history.flow("engine", "heat").sum() == approx(250 * hours_to_fill, abs=250 / 52)


def test_steps_may_be_partial_and_series_finer():
    series = {"use": Series.regular(MONDAY, HOUR / 4, [10, 20, 30, 40, 50, 60, 70, 80])}
    result = tried(GRID + LOAD.replace("200", "use"), 1.5, start=0.5, series=series)
    assert result.history.flow("grid", "power") == approx([35, 55])


def test_demand_beyond_the_plant_is_reported():
    result = tried(GAS + BOILER + HEATING.replace("200", "heat"), 2, series=hourly(heat=[1025, 500]))
    assert result.as_json()["unserved_kwh"] == approx(25)


def test_the_rules_stand_in_for_a_planner_that_fails(caplog):
    class Broken:
        def plan(self, request):
            raise PlanningError("no")

    result = tried(COGENERATION, 3, planner=Broken())
    assert result.failed_plans >= 3 and result.unserved_kwh == 0
    assert caplog.messages[0] == "No plan at 2026-01-12T00:00:00+01:00: no"


def test_a_trip_costs_the_engines_saving_for_as_long_as_it_lasts():
    trip = Fault("trip", "engine", MONDAY + HOUR, MONDAY + 2 * HOUR)
    assert tried(COGENERATION, 3, faults=[trip]).cost == approx(2 * 28.125 + 58.75, rel=0.03)


@pytest.mark.parametrize("kind", ["stuck_sensor", "absent_sensor"])
def test_a_battery_keeps_its_limit_while_its_level_cannot_be_read(kind):
    units = ARBITRAGE.replace("capacity: 100", "capacity: 100, max_soc: 0.8, max_charge: 100") + LOAD + GAS
    fault = Fault(kind, "battery.soc", MONDAY + 0.7 * HOUR, MONDAY + HOUR)
    elsewhere = Fault(kind, "gas.power", fault.start, fault.end)
    blind, seeing = (
        tried(units, 1, series=hourly(price=[0.1, 0.3]), faults=[each]).history.soc("battery")
        for each in (fault, elsewhere)
    )
    assert blind == approx(seeing, abs=0.002) and 0.75 < blind[0] <= 0.8


def test_a_short_fault_campaign_reaches_every_rung_and_finds_nothing():
    tallies = [campaign(12, seed) for seed in (2, 3)]
    assert [tally.struck.total() for tally in tallies] == [12, 12]
    assert [finding for tally in tallies for finding in tally.findings] == []
    assert {source for tally in tallies for source in tally.sources} == set(get_args(ControlSource))


CASE = DATA / "cases" / "negative-prices.yaml"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "heatled"}, "did you mean 'heat-led'"),
        ({"forecast": "learnt"}, "did you mean 'learned'"),
        ({"start": MONDAY, "end": MONDAY}, "not after --start"),
        ({"end": 4e9}, "ends"),
        ({"start": 4e9}, "ends"),
        ({"end": 1e9}, "begins"),
        ({"poll": 0.5}, "--poll: 0.5s is not between 1s and the plant's step of 1h"),
        ({"poll": 2 * HOUR}, "--poll: 2h is not between"),
    ],
)
def test_bad_options_are_refused(options, message):
    plant = load_plant(CASE)
    series = load_series(plant, CASE, [str(CASE.with_suffix(".csv"))])
    with pytest.raises(InputError, match=message):
        run_backtest(plant, CASE, series, **options)


def test_the_command_prints_one_object_and_writes_each_step(tmp_path):
    out = tmp_path / "steps.csv"
    options = ["--series", CASE.with_suffix(".csv"), "--json", "--out", out]
    ended = subprocess.run(
        [sys.executable, "-m", "stoker", "backtest", CASE, *options], capture_output=True, text=True
    )
    outcome, rows = json.loads(ended.stdout), list(csv.DictReader(out.open(encoding="utf-8-sig")))
    assert {"unserved_kwh", "starts", "final_soc"} <= outcome.keys()
    assert outcome["replan_seconds"].keys() == {"median", "mean", "p99", "max"}
    assert (len(rows), sum(float(row["cost"]) for row in rows)) == approx((outcome["steps"], outcome["cost"]))
    assert f"{len(rows)}/{len(rows)}" in ended.stderr
