"""Peaks, totals and the market in closed loop, with the simulator's bill as the judge."""

import pytest
from pytest import approx

from stoker.adapters.market_messages import read_message
from stoker.adapters.state_payloads import live_bill_json
from stoker.controller.loop.operator.commands import OperatorCommand, SetMode
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE, iso_time
from tests.support.market import Run
from tests.support.plants import MONDAY, plant_of
from tests.support.tariffs import site

BATTERY = "battery: {type: battery, bus: power, capacity: 400, energy_cost: 0.02, end_value: 0.1}"
REQUESTS = "{grid: grid, requests: {}}"


@pytest.mark.parametrize(("poll", "within"), [(5 * MINUTE, 0.01), (HOUR, 0.02)])
def test_the_simulators_bill_agrees_with_the_controllers_across_a_months_end(poll, within):
    plant = plant_of(
        """
        grid: {type: grid, bus: power, buy: 0.2, sell: spot, co2: 0.4, export_co2: 0.3,
               peak_charge: {price: 0.1, so_far: 20}}
        gas: {type: supply, bus: gas, buy: 0.05, co2: 0.2}
        engine: {type: chp, inputs: {gas: [150, 280]}, outputs: {power: [50, 100], heat: [80, 140]},
                 start_cost: 1, start_energy: {gas: 20}, hourly_cost: 1}
        boiler: {type: boiler, inputs: {gas: 330}, outputs: {heat: 300}}
        tank: {type: tank, bus: heat, capacity: 100, loss_per_hour: 0.01}
        roof: {type: source, bus: power, power: sun}
        load: {type: demand, bus: power, power: load}
        heating: {type: demand, bus: heat, power: heat}
        """,
        buses={"heat": {"dump": True}},
        tariffs="""
        bonus: {per: engine.exported, earn: 0.08, unless_negative: spot, up_to: 1100}
        own use: {per: engine.self_used, earn: [{value: 0.04, until: '02:00'}, {value: 0.02}]}
        feed-in: {per: roof.exported, earn: 0.05}
        relief: {per: engine.fuel, earn: 0.006}
        credit: {per: engine.useful_heat, earn: 0.01}
        service: {per: {engine.hours: 1, engine.starts: 2}, pay: 0.3}
        excise:
          per: [grid.import, engine.self_used]
          tiers: [{price: 0.01}, {above: 900, flat: 5, price: 0.02}]
        carbon: {per: co2, pay: 0.05}
        """,
        totals="{month: {excise: 700}, year: {bonus: 1000}}",
        market="{grid: grid, declared: {profile: 0, tolerance: 30, penalty: 0.02, penalty_below: 0.01}}",
    )
    days = {
        "load": [40, 160, 70, 200, 30],
        "heat": [60, 200, 40],
        "sun": [50, 0],
        "spot": [0.1, 0.1, 0.12, -0.05],
    }
    run = Run(plant, poll, MONDAY + 20 * DAY - 6 * HOUR, **days).go(12)
    ours, theirs = run.bills()
    assert {item for _, item in theirs} == {
        *plant.tariffs,
        "import",
        "export",
        "upkeep",
        "starts",
        "peak",
        "imbalance",
    }
    assert ours == approx(theirs, rel=2 * within, abs=10 * within)
    assert run.controller.cost == approx(run.simulator.cost, rel=within)
    assert run.controller.books.year.amounts == approx(run.simulator.utility.totals, rel=2 * within)
    assert run.simulator.networks["heat"].dumped > 50


def test_a_restart_forgets_neither_the_peak_nor_the_totals():
    plant = site("peak_charge: {price: 100}", tariffs="bonus: {per: engine.output, earn: 0.01}")
    run = Run(plant, load=[300, 180, 180, 180]).go(1.5)
    before = live_bill_json(run.controller)
    run.restart()
    assert live_bill_json(run.controller) == before
    run.go(1.5)
    month = live_bill_json(run.controller)["month"]
    assert month["peaks"] == approx({"grid": 200}, rel=0.02)
    assert month["metered"] == approx({"engine.output": 100, "grid.import": 560}, rel=0.03)
    assert month["bill"]["grid"]["peak"] == approx(run.simulator.bill["grid", "peak"], rel=0.02)


def test_the_peak_is_guarded_between_two_plans():
    """The load jumps by 80 kW for a quarter of an hour that no forecast and no plan knew of."""
    plant = site("peak_charge: {price: 50, so_far: 200, interval: 15min}", "available: 0", BATTERY)
    surprise = Series.regular(MONDAY, 5 * MINUTE, [190] * 4 + [270] * 3 + [190] * 1200)
    run = Run(plant, MINUTE, truth={"load": surprise}, load=[190]).go(0.9)
    assert len(run.loop.replan_seconds) == 1
    assert run.simulator.utility.peaks["grid"] == approx(200, abs=0.5)
    assert 5 < run.simulator.devices["battery"].energy["power"] < 20


def test_a_peak_that_cannot_be_held_raises_no_alarm():
    plant = site("peak_charge: {price: 50, so_far: 200}", "available: 0")
    surprise = Series.regular(MONDAY, 5 * MINUTE, [190] * 4 + [400] * 1200)
    run = Run(plant, truth={"load": surprise}, load=[190]).go(0.5)
    assert not run.controller.alarms


def test_tomorrows_exchange_is_declared_once_and_then_binds():
    market = "{grid: grid, declared: {publish_at: '23:00', tolerance: 10, penalty: 1}}"
    plant = site(market=market, control="{step: 1h, horizon: 26h}")
    higher = Series.regular(MONDAY + 22 * HOUR, HOUR, [100, 100] + [160] * 98)
    run = Run(plant, 10 * MINUTE, MONDAY + 22 * HOUR, 26 * HOUR, truth={"load": higher}, load=[100]).go(0.5)
    assert run.controller.books.declared == ()
    run.go(1).restart()
    (declared,) = run.go(0.5).controller.books.declared
    assert (declared.start, declared.values) == (MONDAY + DAY, (100,) * 24)
    before = run.simulator.devices["grid"].energy["power"]
    assert run.go(2).simulator.devices["grid"].energy["power"] - before == approx(220, rel=0.03)


def test_a_request_is_costed_accepted_and_delivered_across_a_restart():
    run = Run(site(market=REQUESTS), load=[150]).go(0.5)
    reply = run.ask()
    assert (reply["id"], reply["accepted"], reply["cost"], reply["payment"]) == ("r", True, 6, 36)
    assert reply["baseline"]["values"] == [150, 150]
    run.restart()
    assert (run.ask()["accepted"], run.ask(kw=10)["accepted"]) == (True, False)
    assert "overlaps" in run.ask(id="other")["reason"]
    ours, theirs = run.go(3.5).bills()
    assert theirs["grid", "flexibility"] == approx(-36, rel=0.02)
    assert ours == approx(theirs, rel=0.02)
    assert run.controller.books.promises == ()


def test_a_request_for_more_import_turns_the_engine_down():
    run = Run(site(market=REQUESTS, tariffs="bonus: {per: engine.output, earn: 0.08}"), load=[150]).go(0.5)
    assert run.ask(direction="down")["cost"] == approx(120 * 0.03)
    assert run.go(3).simulator.bill["grid", "flexibility"] == approx(-36, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"price": 0.059}, "too low: it costs 6.00 EUR and pays 7.08"),
        ({"kw": 130}, "60.0 kWh would be missing"),
        ({"for": "9h"}, "beyond the horizon"),
        ({"from": iso_time(MONDAY, "UTC")}, "already begun"),
        ({"from": iso_time(MONDAY + 1.5 * HOUR, "UTC")}, "with a step of 1h"),
        ({"from": 7}, "write 'from' like"),
        ({"from": "9999-12-31T23:00:00"}, "beyond the horizon"),
        ({"for": None}, "give 'for' or 'until'"),
        ({"price": None}, "'price' is missing"),
        ({"price": "NaN"}, "must be a number"),
        ({"kw": -5}, "above 0"),
        ({"direction": "left"}, "up (less import)"),
        ({"prize": 1}, "unknown key"),
    ],
)
def test_a_refused_request_says_why_and_changes_nothing(keys, reason):
    run = Run(site(market="{grid: grid, requests: {margin: 0.01}}"), load=[150]).go(0.25)
    reply = run.ask(**keys)
    assert (reply["id"], reply["accepted"], run.controller.books.promises) == ("r", False, ())
    assert reason in reply["reason"]


def test_a_request_needs_a_market_auto_mode_and_notice():
    shadow = Run(site(market=REQUESTS), load=[150]).go(0.25)
    shadow.controller.command(OperatorCommand(SetMode("shadow")), shadow.simulator.now)
    assert "in shadow mode" in shadow.ask()["reason"]
    assert "no market.requests" in Run(site(), load=[150]).ask()["reason"]
    assert (
        "2h of notice" in Run(site(market="{grid: grid, requests: {notice: 2h}}"), load=[150]).ask()["reason"]
    )


def test_a_request_that_no_plan_answers_is_refused_in_the_end():
    run = Run(site(market=REQUESTS), load=[150]).go(0.25)
    offer = b'{"direction": "up", "kw": 5, "for": "1h", "price": 1}'
    asked = run.simulator.now - 11 * MINUTE
    message = read_message("request/set", offer, run.plant, asked)
    enquiry = run.controller.market.enquiries.submit(message, asked)
    run.loop.poll()
    assert "no plan could be made in time" in enquiry.reply["reason"]
