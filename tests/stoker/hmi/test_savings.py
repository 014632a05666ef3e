"""The twin is only a model. The simulator, which shares none of its equations, says whether it is right."""

import pytest

from stoker.controller.loop.rules.policies import Rules
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.hmi.savings import Savings
from stoker.sim.backtest import backtest
from tests.support.bench import Bench, wired_plant
from tests.support.plants import MONDAY
from tests.support.watched import Watched


def compared(moments, planner=None):
    comparison = Savings(next(moments), planner, None)
    for moment in moments:
        assert comparison.can_follow(moment)
        comparison.follow(moment)
    return comparison.score


def test_a_heat_led_plant_saves_nothing_against_its_heat_led_twin():
    costs = compared(Watched(rules=Rules("heat-led")).moments(12)).total

    assert costs.plant > 500
    assert costs.twin == pytest.approx(costs.plant, rel=0.005)


def test_in_shadow_mode_the_twin_costs_what_stoker_does_in_control():
    site = Watched(mode="shadow")
    costs = compared(site.moments(12), Optimiser(site.plant)).total
    in_control = backtest(site.plant, site.series, MONDAY, MONDAY + 12 * HOUR, planner=Optimiser(site.plant))

    assert site.simulator.starts["engine"] == 0 < in_control.simulator.starts["engine"]
    assert costs.twin == pytest.approx(in_control.net_cost, rel=0.02)
    assert costs.plant > 1.1 * costs.twin


def on_the_bench(bench, minutes, readings=None):
    for _ in range(minutes + 1):
        bench.poll(1, readings)
        yield bench.controller.moment()


def boiler_house(**keys):
    """The boiler and the grid cost 82 an hour. At 300 kW the engine costs 37.50, and leaves 25 kW of heat."""
    plant = wired_plant({"tank": None}, headroom=0, **keys)
    return Bench(plant, plan={"boiler": 400, "grid": 300, "gas": 440}, start=MONDAY + 23 * HOUR)


def test_an_engine_that_is_out_of_service_is_so_for_the_twin_too():
    free, stopped, broken = boiler_house(), boiler_house(), boiler_house()
    stopped.send("engine", "off")

    assert compared(on_the_bench(free, 30)).total.twin < 25
    assert compared(on_the_bench(stopped, 30)).total.twin == pytest.approx(41, rel=0.01)
    assert compared(on_the_bench(broken, 30, {"engine.fault": 1})).total.twin == pytest.approx(41, rel=0.01)


def test_what_the_meters_see_beyond_the_plant_file_is_no_saving():
    bench = boiler_house(more="grid.power gas.power")
    bench.send("engine", "off")

    costs = compared(on_the_bench(bench, 30, {"grid.power": 400, "gas.power": 640})).total

    assert costs.plant == pytest.approx((400 * 0.2 + 640 * 0.05) / 2, rel=0.01)
    assert costs.twin == pytest.approx(costs.plant, rel=0.01)


def test_today_begins_at_the_sites_midnight():
    score = compared(on_the_bench(boiler_house(), 90))

    assert score.today.since == MONDAY + 24 * HOUR
    assert (score.today.plant, score.total.plant) == pytest.approx((41, 123), rel=0.01)


def test_it_does_not_follow_across_time_that_nobody_watched():
    bench = boiler_house()
    comparison = Savings(next(on_the_bench(bench, 0)), None, None)
    bench.poll(60)

    assert not comparison.can_follow(bench.controller.moment())
