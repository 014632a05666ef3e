"""Reserves and call-offs in closed loop, with the simulator as the market."""

import pytest
from pytest import approx

from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, MINUTE
from stoker.sim.faults import Fault
from tests.support.market import Run
from tests.support.plants import MONDAY, plant_of

GRID = "grid: {type: grid, bus: power, buy: 0.1, sell: 0.1}"
BATTERY = "battery: {type: battery, bus: power, capacity: 100, energy_cost: 0.01, end_value: 0.1}"
ENGINE = """gas: {type: supply, bus: gas, buy: %s}
engine: {type: chp, inputs: {gas: [100, 250]}, outputs: {power: [40, 100]}, %s}"""
RUNNING = ENGINE % (0.02, "must_run: true, initial: {running: true, output: 70}")
DECLARED = "declared: {profile: 0, penalty: 1},"


def selling(*units, direction="up", kw=30, more="", grid=GRID):
    terms = f"direction: {direction}, kw: {kw}, price: 0.05, sustain: 1h, energy_price: 0.2, penalty: 0.5"
    return plant_of(
        "\n".join([grid, *units]), market=f"{{grid: grid, {more} reserves: {{afrr: {{{terms}}}}}}}"
    )


def call(kw, minutes=20, key="activation_afrr"):
    return Fault(key, "grid", MONDAY + 10 * MINUTE, MONDAY + (10 + minutes) * MINUTE, kw)


def minutes(run, count):
    return run.go(count / 60)


@pytest.mark.parametrize(("direction", "kw"), [("up", -30), ("down", 30)])
def test_a_call_off_is_followed_in_one_poll_is_paid_and_is_no_imbalance(direction, kw):
    run = minutes(Run(selling(BATTERY, direction=direction, more=DECLARED), MINUTE, faults=[call(30)]), 10)
    assert run.exchange() == 0
    assert minutes(run, 1).exchange() == kw
    ours, theirs = minutes(run, 29).bills()
    assert run.exchange() == 0
    assert (theirs["grid", "activation afrr"], theirs["grid", "reserve afrr"]) == approx((-2, -1))
    assert theirs.get(("grid", "imbalance"), 0) == approx(0, abs=1e-4)
    assert ours == approx(theirs)


def test_the_dispatcher_follows_a_call_off_before_any_new_plan():
    run = minutes(Run(selling(RUNNING), MINUTE, faults=[call(30)]), 9)
    run.simulator.advance(MONDAY + 10 * MINUTE)
    decision = run.controller.poll(run.loop._snapshot())
    assert decision.request is not None and decision.writes["engine.setpoint"] == approx(100)


def test_a_stopped_engine_that_was_counted_is_started():
    run = minutes(Run(selling(ENGINE % (0.08, ""), kw=60), MINUTE, faults=[call(60)]), 9)
    assert (run.exchange(), run.alarms()) == (0, {})
    assert minutes(run, 10).exchange() == -60
    assert minutes(run, 20).exchange() == 0


def test_a_call_off_that_outlasts_the_store_empties_it_and_then_falls_short():
    """The battery holds 50 kWh, and 30 kW are called for two hours."""
    run = minutes(Run(selling(BATTERY), MINUTE, faults=[call(30, 120)]), 100)
    assert run.exchange() == -30 and "cannot be held" in run.alarms()["reserve:afrr"]
    ours, theirs = minutes(run, 30 - 1).bills()
    assert run.simulator.socs["battery"] == approx(0, abs=0.01) and "delivery" in run.alarms()
    assert theirs["grid", "activation afrr"] == approx(-0.2 * 50, rel=0.01)
    assert theirs["grid", "undelivered"] == approx(0.5 * 9.5, rel=0.05)
    assert ours == approx(theirs, rel=0.01)


def test_a_lost_signal_ends_a_call_off_after_its_timeout():
    lost = Fault("absent_sensor", "grid.activation_afrr", MONDAY + 15 * MINUTE)
    run = minutes(Run(selling(BATTERY), MINUTE, faults=[call(30, 60), lost]), 17)
    assert run.exchange() == -30
    assert minutes(run, 1).exchange() == 0
    assert "no valid signal for 2min" in run.alarms()["call-off:afrr"]


def test_a_call_off_and_its_baseline_outlast_a_restart():
    run = minutes(Run(selling(BATTERY), MINUTE, faults=[call(30)]), 15)
    run.restart()
    assert minutes(run, 5).exchange() == -30
    assert [bill["grid", "activation afrr"] for bill in minutes(run, 15).bills()] == approx([-2, -2])


@pytest.mark.parametrize(
    ("kw", "delivered", "said"), [(40, 30, "the rest"), (32767, 0, "it"), (-30, 0, "it")]
)
def test_what_was_not_sold_is_refused(kw, delivered, said):
    wrong = Fault("absurd_sensor", "grid.activation_afrr", MONDAY + 5 * MINUTE, value=kw)
    run = minutes(Run(selling(BATTERY), MINUTE, faults=[wrong]), 8)
    assert run.exchange() == -delivered
    assert run.alarms()["call-off:afrr"].endswith(f"; {said} is refused")


def test_a_traders_setpoint_is_followed_and_is_no_imbalance():
    plant = plant_of(f"{GRID}\n{BATTERY}", market=f"{{grid: grid, {DECLARED} trader: {{energy_price: 0.1}}}}")
    run = minutes(Run(plant, MINUTE, faults=[call(-45, key="trader_setpoint")]), 11)
    assert run.exchange() == -45
    ours, theirs = minutes(run, 29).bills()
    assert (run.exchange(), theirs["grid", "trader setpoint"]) == (0, approx(-1.5))
    assert ("grid", "imbalance") not in theirs and ours == approx(theirs)


@pytest.mark.parametrize(
    ("grid", "drawn"), [("peak_charge: {price: 0.5, so_far: 100}", False), ("max_import: 100", True)]
)
def test_the_energy_that_is_sold_is_used_for_demand_and_not_to_shave_a_peak(grid, drawn):
    """The load jumps by 60 kW that no plan knew of, and the reserve needs all of the battery's 50 kWh."""
    load = "load: {type: demand, bus: power, power: load}"
    plant = selling(BATTERY, load, kw=50, grid=GRID.replace("}", f", {grid}}}"))
    surprise = Series.regular(MONDAY, 5 * MINUTE, [100] * 2 + [160] * 4 + [100] * 1200)
    run = minutes(Run(plant, MINUTE, truth={"load": surprise}, load=[100]), 29)
    assert run.simulator.socs["battery"] == approx(0.31 if drawn else 0.5, abs=0.01)
    assert not run.simulator.unserved


def test_a_reserve_that_a_later_outage_will_break_raises_its_alarm_now():
    outage = "maintenance: [{from: 2026-01-12T02:00, until: 2026-01-12T03:00}]"
    run = Run(selling(ENGINE % (0.02, outage)), 5 * MINUTE).go(0.25)
    assert run.alarms() == {
        "reserve:afrr": "the reserve afrr cannot be held in full from Mon 02:00: up to 30 kW are missing"
    }


def test_a_tripped_engine_earns_nothing_for_its_reserve():
    run = Run(selling(RUNNING), 5 * MINUTE, faults=[Fault("trip", "engine", MONDAY + HOUR)]).go(2)
    assert [bill["grid", "reserve afrr"] for bill in run.bills()] == approx([-1.5, -1.5])
    assert run.controller.market.reserves == {
        "afrr": {"direction": "up", "sold": 30, "available": 0, "called": 0}
    }


def test_a_promise_that_is_a_series_is_never_estimated():
    run = Run(selling(BATTERY, kw="won"), 5 * MINUTE, won=[30])
    run.series = {"won": Series.regular(MONDAY, HOUR, [30])}
    run.restart()
    assert run.go(0.25).controller.plan.metered["afrr.held"][1:] == approx([0, 0, 0])
    assert not run.alarms()


def test_flared_gas_is_in_the_live_bill():
    digester = "digester: {type: source, bus: gas, power: 300, curtail_cost: 0.02}"
    run = Run(plant_of("\n".join([GRID, digester, RUNNING.splitlines()[1]])), MINUTE).go(1)
    assert [bill["digester", "curtailment"] for bill in run.bills()] == approx([1, 1], rel=0.1)
    assert run.controller.books.month.amounts["digester.curtailed"] == approx(50, rel=0.1)


def test_the_live_bill_judges_each_quarter_of_an_hourly_step():
    plant = plant_of(
        f"{GRID}\n{RUNNING}", tariffs="bonus: {per: engine.output, earn: 0.08, unless_negative: spot}"
    )
    run = Run(plant, 5 * MINUTE, spot=[1])
    run.series["spot"] = Series.regular(MONDAY, 15 * MINUTE, [5, 5, 5, 5, -5, -5, -5, 20] * 10)
    run.restart()
    before = run.go(1).bills()[0]["engine", "bonus"]
    assert run.go(0.75).bills()[0]["engine", "bonus"] == before
    assert run.go(0.25).bills()[0]["engine", "bonus"] == approx(before - 2)
