"""A backtest on learned forecasts sees only what would have been known."""

import numpy as np
import pytest

from stoker.controller.forecast.foresight import Foresight
from stoker.controller.timeline import DAY, HOUR
from tests.support.forecasts import HEATED, PRICED, ahead, hourly, office_load, site_of, wandering
from tests.support.plants import MONDAY

HOURS = 20 * 24
TRUTH = {
    "heat": hourly(office_load(20) + 20 * wandering(HOURS, seed=1)),
    "spot": hourly(80 + 40 * wandering(HOURS, seed=2, memory=0.7)),
    "air": hourly(5 * wandering(HOURS, seed=3)),
}
TODAY = MONDAY + 14 * DAY


def seen(now, sight="learned", truth=TRUTH):
    foresight = Foresight(site_of(HEATED + PRICED), truth, sight)
    foresight.reveal(now)
    return ahead(foresight.forecaster, now, 48)


@pytest.mark.parametrize(("hour", "hours_known"), [(0, 24), (12, 12), (13, 35), (23, 25)])
def test_prices_are_known_from_13_o_clock_the_day_before(hour, hours_known):
    forecast = seen(TODAY + hour * HOUR)
    is_exact = np.isclose(forecast.series["spot"], TRUTH["spot"].values[14 * 24 + hour :][:48])
    assert is_exact.tolist() == [True] * hours_known + [False] * (48 - hours_known)
    assert not forecast.estimated


def test_the_rows_before_the_start_are_learned_from():
    heat = seen(TODAY).series["heat"]
    assert heat[12] - heat[3] == pytest.approx(200, abs=40)


def test_perfect_sight_knows_everything():
    assert seen(TODAY, "perfect").series["heat"] == pytest.approx(TRUTH["heat"].values[14 * 24 :][:48])


def test_an_unused_column_that_is_not_weather_gives_nothing_away():
    with_fuel = seen(TODAY, truth=TRUTH | {"heating_fuel": TRUTH["heat"]})
    assert with_fuel.series["heat"].tolist() == seen(TODAY).series["heat"].tolist()


def test_it_says_that_it_uses_the_true_weather():
    note = Foresight(site_of(HEATED + PRICED), TRUTH, "learned").note
    assert "true weather (air)" in note and "13:00" in note
