"""Declaring and declaring again, in closed loop. The engine makes 100 kW at 0.10, and they sell at 0.20."""

from datetime import datetime

import pytest
from pydantic import ValidationError
from pytest import approx

from stoker.adapters.schedule_files import schedule_csv
from stoker.controller.market.schedules import whole_version
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE, to_seconds
from stoker.sim.faults import Fault
from tests.support.market import Run
from tests.support.plants import MONDAY, flow, plan_of, plant_of

TUESDAY, QUARTER = MONDAY + DAY, 15 * MINUTE
UNITS = """
  grid: {type: grid, bus: power, buy: 0.3, sell: 0.2}
  gas: {type: supply, bus: gas, buy: 0.04}
  engine: {type: chp, inputs: {gas: 250}, outputs: {power: 100}, initial: {running: true, output: 100}}
"""
IMBALANCE = "penalty: 0.05, imbalance: {price: rebap}"


def declaring(keys, step="1h", start=TUESDAY - HOUR, poll=QUARTER, **more):
    market = f"{{grid: grid, declared: {{publish_at: '23:00', interval: 15min, {keys}}}}}"
    plant = plant_of(UNITS, market=market, control=f"{{step: {step}, horizon: 26h}}")
    return Run(plant, poll, start, 26 * HOUR, **more)


def trip(hours=9.0):
    return [Fault("trip", "engine", TUESDAY + HOUR, TUESDAY + HOUR + hours * HOUR)]


def test_after_a_trip_the_day_is_declared_again_from_the_lead_on():
    """It trips at 01:00. With 20 minutes of lead, 01:00 to 01:30 is imbalance; the rest is bought back."""
    run = declaring(
        "penalty: 0.5, redeclare: {lead: 20min, cost: 0.01}", "15min", poll=5 * MINUTE, faults=trip()
    )
    books = run.go(3).controller.books
    first, second = books.versions
    assert whole_version(books, first).values == (-100,) * 96
    assert whole_version(books, second).values == books.declared[0].values == (-100,) * 6 + (0,) * 90
    assert (second.version, second.changes.start) == (2, TUESDAY + 1.5 * HOUR)
    for bill in run.bills():
        assert bill["grid", "redeclaration"] == approx(0.01 * 100 * 22.5)
        assert bill["grid", "imbalance"] == approx(0.5 * 50, rel=0.01)


def test_with_ahead_only_the_next_hour_is_bought_back():
    run = declaring("penalty: 0.5, redeclare: {lead: 20min, ahead: 1h}", faults=trip()).go(2.5)
    assert run.controller.books.declared[0].values == (-100,) * 8 + (0,) * 4 + (-100,) * 84


def test_nothing_is_declared_again_if_the_imbalance_is_cheaper():
    run = declaring("penalty: 0.02, redeclare: {lead: 20min, cost: 0.03}", faults=trip()).go(4)
    assert len(run.controller.books.versions) == 1
    assert run.bills()[1]["grid", "imbalance"] == approx(0.02 * 200)


@pytest.mark.parametrize(("day", "quarters"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_schedule_outlasts_a_restart_and_a_clock_change(day, quarters):
    midnight = to_seconds(datetime.fromisoformat(day), "Europe/Berlin")
    tripped = [Fault("trip", "engine", midnight + HOUR, midnight + DAY)]
    run = declaring("penalty: 0.5", start=midnight - HOUR, faults=tripped).go(0.5)
    run.restart()
    (schedule,) = run.go(5.5).controller.books.declared
    assert (schedule.start, schedule.values) == (midnight, (-100,) * quarters)
    starts = [row.split(",")[0] for row in schedule_csv(schedule, "Europe/Berlin").splitlines()[1:]]
    assert len(set(starts)) == quarters and starts[-1].startswith(f"{day}T23:45")
    assert [bill["grid", "imbalance"] for bill in run.bills()] == approx([0.5 * 400] * 2)


def test_past_the_gate_nothing_is_declared_and_an_alarm_says_so():
    run = declaring("penalty: 0.5, gate: '23:15'", start=TUESDAY - HOUR / 2).go(0.25)
    assert run.controller.books.declared == ()
    assert "gate closed at 23:15" in run.alarms()["declaration"]


def test_imbalance_is_settled_when_its_price_comes_whatever_its_sign():
    """25 kWh are missing in each quarter hour, and their price replaces the 0.20 that they were sold at."""
    prices = Series.regular(TUESDAY, QUARTER, [0.0] * 4 + [0.6, -0.2, 0.2, 1.0])
    run = declaring(IMBALANCE, truth={"rebap": prices}, faults=trip()).go(3)
    assert ("grid", "imbalance") not in run.bills()[0]
    run.restart()
    before = run.controller.cost
    run.controller.offer_forecast("rebap", prices, run.simulator.now)
    assert [bill["grid", "imbalance"] for bill in run.go(0).bills()] == approx([25 * 0.8] * 2)
    assert (run.controller.cost - before, run.controller.books.unsettled) == (approx(20), ())


def test_no_plan_sees_the_imbalance_price():
    """At a price of −5, to leave the schedule would earn a fortune."""
    run = declaring(IMBALANCE, rebap=[-5]).go(3)
    assert "rebap" not in run.plant.series_names
    assert run.exchange() == -100
    with pytest.raises(ValidationError, match="known only after delivery"):
        plant_of(
            UNITS, market="{grid: grid, declared: {profile: 0, penalty: rebap, imbalance: {price: rebap}}}"
        )


def test_steps_shorter_than_the_interval_need_only_their_mean_to_agree():
    units = UNITS.replace("sell: 0.2", "sell: spot")
    plant = plant_of(
        units, "30min", market="{grid: grid, declared: {profile: -50, penalty: 1, interval: 1h}}"
    )
    assert flow(plan_of(plant, spot=[0.2, 0.3, 0.3, 0.2]), "engine", "power") == [0, 100, 100, 0]
