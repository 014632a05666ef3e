"""Yearly rules in closed loop, judged by the simulator's meters."""

import pytest

from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR
from stoker.sim.backtest import backtest
from tests.support.yearly import NEW_YEAR, REFERENCES, budget, cogeneration, plant_with, until_new_year

RULE = cogeneration(f"efficiency: 0.75, credit: 0.02, {REFERENCES}")
SUMMER_THEN_WINTER = until_new_year(price=[0.3] * 14 + [0.2] * 14, heat=[0] * 14 + [50] * 14)


def run(rest, series, end=NEW_YEAR, **options):
    plant = plant_with(rest, step="6h", horizon="1d")
    return backtest(plant, series, series["price"].start, end, planner=Optimiser(plant), **options)


def efficiency(result):
    power, heat, gas = (result.history.flow("engine", bus).sum() for bus in ("power", "heat", "gas"))
    return (power + heat - result.history.dumped("heat").sum()) / -gas


def test_the_loop_spends_in_summer_what_winter_will_win():
    """14 days of winter pay for 6 of summer, less the margin."""
    result = run(RULE, SUMMER_THEN_WINTER)
    assert 4.5 <= result.history.running("engine")[: 14 * 4].sum() / 4 <= 6
    assert 0.75 <= efficiency(result) < 0.78
    assert result.yearly["2026"]["rule"]["status"] == "met"
    assert result.yearly["2026"]["rule"]["credit"] == pytest.approx(14 * 24 * 50 * 0.02, rel=0.01)


def test_prices_follow_a_year_that_runs_under_its_forecast():
    """At 40 kW of heat a winter day wins 5 points, not 15, so the forecast promises three times too much."""
    forecast = until_new_year(
        price=[0.2] * 14 + [0.3] * 14 + [0.2] * 21, heat=[50] * 14 + [0] * 14 + [50] * 21
    )
    truth = forecast | until_new_year(heat=0.8 * forecast["heat"].values)
    result = run(RULE, truth, year_forecast=forecast)
    assert result.history.running("engine")[14 * 4 : 28 * 4].any()
    assert efficiency(result) >= 0.75


def test_a_rule_that_is_missed_costs_its_credit():
    result = run(
        RULE + "totals: {year: {engine.fuel: 1e6, engine.power: 4e5}}", until_new_year(price=[0.2], heat=[50])
    )
    outcome = result.as_json()
    assert outcome["yearly"]["2026"]["rule"]["status"] == "missed"
    assert outcome["bill"]["engine"]["rule forfeited"] == -outcome["bill"]["engine"]["rule"] > 23
    assert outcome["cost"] == pytest.approx(24 * 5, rel=0.01)


def test_a_budget_waits_for_dear_days_and_begins_again_with_the_year():
    series = until_new_year(price=[0.2] * 7 + [0.5] * 7, heat=[0] * 14)
    series = {name: type(s).regular(s.start, DAY, [*s.values, *s.values[-2:]]) for name, s in series.items()}
    result = run(budget("engine.hours", 100), series, NEW_YEAR + 6 * HOUR)
    running = result.history.running("engine")
    assert (running[:28].sum(), running[28:56].sum()) == (0, 16)
    assert result.yearly["2026"]["rule"]["conditions"]["total"]["so_far"] == pytest.approx(96, abs=0.5)
    assert result.yearly["2027"]["rule"]["conditions"]["total"]["so_far"] <= 6
