"""Requests in part, and their replay. The grid sells at 0.10, and the engine makes 100 kW at 0.15."""

import json

import pytest
from pytest import approx

from stoker.adapters.market_messages import read_message
from stoker.controller.market.participant import run_job
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, MINUTE
from stoker.sim.faults import Fault
from tests.support.command import refusal, stoker_here
from tests.support.market import Run
from tests.support.plants import MONDAY
from tests.support.tariffs import site


def asked(terms, engine="", more="", **keys):
    run = Run(site("", engine, more, market=f"{{grid: grid, requests: {{{terms}}}}}"), load=[150]).go(0.25)
    return run, run.ask(**keys)


def test_it_takes_the_share_that_it_can_deliver():
    run, reply = asked("partial: true", kw=130)
    assert (reply["accepted"], reply["extent"], reply["kw"]) == (True, "share", 100)
    assert (reply["cost"], reply["payment"]) == (10, 60) and "100 of the 130 kW" in reply["reason"]
    assert (run.ask(kw=130)["accepted"], run.ask(kw=100)["reason"]) == (True, "a duplicate id")
    assert [bill["grid", "flexibility"] for bill in run.go(3.25).bills()] == approx([-60, -60], rel=0.03)


def test_a_share_spreads_a_stores_energy_over_the_window():
    battery = "battery: {type: battery, bus: power, capacity: 80, initial: {soc: 1}, end_value: 0.2}"
    assert asked("partial: true", "available: 0", battery)[1]["kw"] == 40


def test_it_takes_the_whole_with_the_penalty_for_the_rest():
    """As in Vaccari's §6.2.2: the engine runs flat out, and what it cannot make is paid for."""
    run, reply = asked("penalty: 0.1", kw=130)
    assert (reply["extent"], reply["kw"], reply["payment"], reply["penalty"]) == (
        "whole_with_penalty",
        130,
        60,
        6,
    )
    assert not run.go(1).alarms()
    for bill in run.go(2.25).bills():
        assert (bill["grid", "flexibility"], bill["grid", "undelivered"]) == approx((-60, 6), abs=2)


@pytest.mark.parametrize(("penalty", "extent"), [(0.1, "whole_with_penalty"), (0.5, "share")])
def test_with_both_allowed_it_takes_what_gains_more(penalty, extent):
    """Nothing may be exported, so the sun leaves room for 40 kW in the first hour; the second has 100."""
    sun = "sun: {type: source, bus: power, power: sun}"
    market = f"{{grid: grid, requests: {{partial: true, penalty: {penalty}}}}}"
    run = Run(site("", "", sun, market=market), load=[150], sun=[0, 110, 0, 0]).go(0.25)
    assert run.ask(kw=100)["extent"] == extent


def test_a_penalty_that_eats_the_gain_is_refused():
    run, reply = asked("penalty: 2", kw=130)
    assert (reply["accepted"], run.controller.books.promises) == (False, ())
    assert "too low" in reply["reason"] and "penalty of 120.00" in reply["reason"]


def waiting_request(faults=()):
    run = Run(site(market="{grid: grid, requests: {}}"), faults=faults, load=[150]).go(0.25)
    raw, market = b'{"direction": "up", "kw": 60, "for": "1h", "price": 1}', run.controller.market
    enquiry = market.enquiries.submit(
        read_message("request/set", raw, run.plant, run.simulator.now), run.simulator.now
    )
    assert run.controller.poll(run.loop._snapshot()).request is None  # the loop's own solver is left alone
    (job,) = market.take_jobs()
    return run, enquiry, job


def test_plans_go_on_while_a_request_is_costed_and_a_trip_has_it_costed_again():
    run, enquiry, job = waiting_request([Fault("trip", "engine", MONDAY + 20 * MINUTE)])
    plans = len(run.loop.replan_seconds)
    assert len(run.go(5 / 60).loop.replan_seconds) > plans and enquiry.reply is None
    run.controller.market.enquiries.take(job, run_job(job, Optimiser(run.plant)))
    run.go(0)
    assert "cannot deliver" in enquiry.reply["reason"] and run.controller.books.promises == ()


def test_an_answer_that_comes_too_late_changes_no_promise():
    run, enquiry, job = waiting_request()
    run.go(1).controller.market.enquiries.take(job, run_job(job, Optimiser(run.plant)))
    assert (run.go(0).controller.books.promises, enquiry.reply["accepted"]) == ((), False)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [({"reserve": "afr"}, "did you mean 'afrr'"), ({"kw": 0}, "above 0"), ({}, "beyond control.horizon")],
)
def test_a_call_for_offers_is_refused_with_its_reason(keys, reason):
    plant = site(market="{grid: grid, reserves: {afrr: {direction: up, kw: 0}}}")
    reply = Run(plant, load=[150]).go(0).send("offer/set", keys)
    assert not reply["accepted"] and reason in reply["reason"]


def test_the_loop_answers_a_call_for_offers():
    plant = site(market="{grid: grid, reserves: {afrr: {direction: down, kw: 0, block: 1d}}}")
    run = Run(plant, start=MONDAY + 22 * HOUR, horizon=26 * HOUR, load=[150]).go(0)
    (offer,) = run.send("offer/set", {})["offers"]
    assert (offer["from"], offer["kw"], offer["price"]) == ("2026-01-13T00:00:00+01:00", 100, 0.05)


PLANT = """version: 1
control: {step: 1h, horizon: 4h}
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: 0.1, sell: 0.1}
  battery: {type: battery, bus: power, capacity: 200, energy_cost: 0.01, end_value: 0.1}
market: {grid: grid, requests: {}, reserves: {afrr: {direction: up, kw: 30, price: 0.05, energy_price: 0.2}}}
"""


def replayed(tmp_path, scenario):
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "calls.yaml").write_text(scenario)
    span = "--start", "2026-01-12", "--end", "2026-01-12T03:00"
    return stoker_here(
        "backtest", tmp_path / "plant.yaml", *span, "--scenario", tmp_path / "calls.yaml", "--json"
    )


def test_a_backtest_replays_requests_and_call_offs(tmp_path):
    scenario = """
    call_offs: [{at: 10min, for: 20min, reserve: afrr, kw: 30}]
    requests: [{at: 40min, from: 1h, for: 1h, direction: up, kw: 20, price: 0.3}]
    """
    result = json.loads(replayed(tmp_path, scenario).stdout)
    assert result["market"]["call_offs"] == {"activation afrr": {"asked_kwh": 10, "delivered_kwh": 10}}
    assert [(reply["id"], reply["accepted"]) for reply in result["market"]["requests"]] == [(1, True)]
    earned = {"export": -3, "reserve afrr": -4.5, "activation afrr": -2, "flexibility": -6}
    assert result["bill"]["grid"] == approx(earned)


@pytest.mark.parametrize(
    ("calls", "cause"),
    [
        ("{at: 1h, for: 1h, reserve: mfrr, kw: 3}", "no reserve 'mfrr'"),
        ("{at: 1h, for: 1h, setpoint: 3}", "no market.trader"),
        ("{at: 1h, for: 1h, kw: 3}", "needs 'reserve' and 'kw'"),
        ("{at: 0s, for: 2h, reserve: afrr, kw: 3}, {at: 1h, for: 1h, reserve: afrr, kw: 3}", "has not ended"),
    ],
)
def test_a_bad_call_off_is_refused_with_its_place(tmp_path, calls, cause):
    message = refusal(replayed(tmp_path, f"call_offs: [{calls}]"))
    assert "calls.yaml:1" in message and cause in message
