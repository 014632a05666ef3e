import numpy as np
import pytest

from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.margin import reserves
from stoker.controller.timeline import HOUR, Timeline
from tests.support.forecasts import HEATED, TANK, hourly, site_of
from tests.support.plants import MONDAY

STEPS = Timeline.regular(MONDAY, 5 * HOUR, HOUR, "Europe/Berlin")


def kept(plant, load, error=20.0):
    return reserves(plant, STEPS, {"heat": np.array(load, dtype=float)}, {"heat": np.full(5, error)})


def test_a_tank_keeps_a_bad_error_for_one_step():
    assert kept(site_of(HEATED + TANK), [500] * 5)["tank"] * 10000 == pytest.approx([60] * 5)


def test_it_keeps_more_before_a_peak_that_the_boiler_could_not_top_up():
    levels = kept(site_of(HEATED + TANK), [500, 500, 1000, 1200, 980])["tank"]
    assert levels * 10000 == pytest.approx([60, 60 + 60 + 40, 60 + 40, 60, 60])


def test_the_margin_lies_above_the_least_level_and_leaves_half_of_the_store_free():
    plant = site_of(HEATED + "tank: {type: tank, bus: heat, capacity: 100, min_soc: 0.2}")
    assert kept(plant, [500] * 5)["tank"] == pytest.approx([0.6] * 5)


def test_nothing_is_kept_where_a_grid_makes_up_for_errors_or_the_margin_is_off():
    assert not kept(site_of(HEATED + TANK + "\nmain: {type: supply, bus: heat, buy: 0.1}"), [500] * 5)
    assert not kept(site_of(HEATED + TANK, forecast={"margin": 0}), [500] * 5)


def test_an_estimated_load_puts_a_reserve_into_the_profiles():
    plant = site_of(HEATED + TANK)
    forecast = Forecaster(plant, {"heat": hourly([500] * 3)}).outlook(MONDAY, STEPS)
    reserve = forecast.profiles(plant, STEPS)["tank"]["reserve"]
    assert reserve[0] == 0 and reserve[-1] > 0.01
