import numpy as np
import pytest

from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.margin import reserves
from stoker.controller.timeline import HOUR, Timeline
from tests.support.forecasts import HEATED, TANK, hourly, site_of
from tests.support.plants import MONDAY

STEPS = Timeline.regular(MONDAY, 5 * HOUR, HOUR, "Europe/Berlin")


ENGINE = HEATED.replace("type: boiler", "type: chp")


def kept(plant, load):
    """The load may be 40 kW below its forecast, or 60 kW above."""
    quantiles = np.add.outer([-40, -10, 0, 10, 60], load)
    return reserves(plant, STEPS, {"heat": np.array(load, dtype=float)}, {"heat": quantiles})


def test_a_tank_keeps_the_upper_quantile_for_the_step_that_it_takes_to_start_an_engine():
    assert kept(site_of(ENGINE + TANK), [500] * 5)["tank"] * 10000 == pytest.approx([60] * 5)


def test_a_source_errs_downwards_and_two_series_seldom_err_together():
    plant = site_of(ENGINE + TANK + "\npanels: {type: source, bus: heat, power: {series: sun, scale: 2}}")
    series = {"heat": np.full(5, 500.0), "sun": np.full(5, 50.0)}
    quantiles = {name: np.add.outer([-40, -10, 0, 10, 60], values) for name, values in series.items()}
    assert reserves(plant, STEPS, series, quantiles)["tank"] * 10000 == pytest.approx([np.hypot(60, 80)] * 5)


def test_it_keeps_more_before_a_peak_that_the_boiler_could_not_top_up():
    levels = kept(site_of(HEATED + TANK), [500, 500, 1000, 1200, 980])["tank"]
    assert levels * 10000 == pytest.approx([0, 60 + 60 + 40, 60 + 40, 40, 40])


def test_the_margin_lies_above_the_least_level_and_leaves_half_of_the_store_free():
    plant = site_of(ENGINE + "tank: {type: tank, bus: heat, capacity: 100, min_soc: 0.2}")
    assert kept(plant, [500] * 5)["tank"] == pytest.approx([0.6] * 5)


def test_nothing_is_kept_where_a_boiler_or_a_grid_makes_up_for_errors_or_the_margin_is_off():
    assert not kept(site_of(HEATED + TANK), [500] * 5)
    assert not kept(site_of(ENGINE + TANK + "\nmain: {type: supply, bus: heat, buy: 0.1}"), [500] * 5)
    assert not kept(site_of(ENGINE + TANK, forecast={"margin": 0}), [500] * 5)


def test_an_estimated_load_puts_a_reserve_into_the_profiles():
    plant = site_of(ENGINE + TANK)
    forecast = Forecaster(plant, {"heat": hourly([500] * 3)}).outlook(MONDAY, STEPS)
    reserve = forecast.profiles(plant, STEPS)["tank"]["reserve"]
    assert reserve[0] == 0 and reserve[-1] > 0.01
