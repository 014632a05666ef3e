"""What the loop expects of the rest of the year."""

import pytest

from stoker.controller.forecast.history import SeriesHistory
from stoker.controller.series import Series
from stoker.controller.timeline import DAY
from stoker.controller.year.expectation import YearForecast
from tests.support.yearly import NEW_YEAR, plant_with, until_new_year

PLANT = plant_with("")
NOW = NEW_YEAR - 14 * DAY


def expected(forecast, **measured):
    known = {name: SeriesHistory.of(measured.get(name)) for name in ("price", "heat")}
    return YearForecast.of(PLANT, forecast, known, NOW, NEW_YEAR)


def test_loads_are_scaled_by_what_was_measured_and_prices_are_not():
    measured = {
        "heat": Series.regular(NOW - 7 * DAY, DAY, [45] * 7),
        "price": Series.regular(NOW - 7 * DAY, DAY, [1] * 7),
    }
    expectation = expected(until_new_year(price=[0.2] * 21, heat=[50] * 14 + [100] * 7), **measured)
    assert expectation.scales == pytest.approx({"heat": 0.9})
    assert expectation.series["heat"].values[[0, -2]] == pytest.approx([45, 90])
    assert expectation.series["price"].values[0] == pytest.approx(0.2)


def test_the_same_weeks_of_last_year_are_a_forecast():
    last_year = Series.regular(NOW - 364 * DAY, DAY, range(14))
    expectation = expected({"price": last_year, "heat": last_year})
    assert (expectation.series["heat"].values[:-1:24].tolist(), expectation.guessed) == (list(range(14)), ())


def test_without_a_forecast_the_past_weeks_are_a_guess_and_without_them_there_is_none():
    forecast = until_new_year(price=[0.2] * 14)
    expectation = expected(forecast, heat=Series.regular(NOW - 7 * DAY, DAY, range(7)))
    assert (expectation.series["heat"].values[:-1:24].tolist(), expectation.guessed) == (
        [*range(7)] * 2,
        ("heat",),
    )
    assert expected(forecast) is None
