"""Each thing that forecasts are learned from, on a load that depends on nothing else."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast_error import errors
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR
from tests.support.forecasts import PRICED, ahead, hourly, office_load, relative_error, site_of, wandering
from tests.support.plants import MONDAY


def next_day(history, plant=None, name="heat", start=MONDAY, hours=24, **weather):
    series = {key: hourly(values, start) for key, values in {name: history, **weather}.items()}
    return ahead(Forecaster(plant or site_of(), series), start + len(history) * HOUR, hours).series[name]


@pytest.mark.parametrize("day", [21, 25, 26], ids=["monday", "friday", "saturday"])
def test_the_working_week_is_learned(day):
    load = office_load(day + 1)
    assert relative_error(next_day(load[:-24]), load[-24:]) < 0.02


def test_the_second_day_is_like_the_first():
    assert next_day(office_load(1)) == pytest.approx(office_load(1))


def test_a_public_holiday_is_like_a_sunday():
    start = datetime.fromisoformat("2026-04-06T00:00+02:00").timestamp()
    until_may_day = office_load(25)
    assert next_day(until_may_day, site_of(), start=start)[12] > 280
    assert next_day(until_may_day, site_of(country="DE-BY"), start=start)[12] < 130


def test_working_hours_follow_the_clock_change():
    start = datetime.fromisoformat("2026-03-02T00:00+01:00").timestamp()
    assert relative_error(next_day(office_load(28)[:-1], start=start), office_load(1)) < 0.02


def test_a_cold_day_is_foreseen_from_weather_that_no_unit_uses():
    air = 5 + 4 * wandering(29 * 24, seed=1)
    air[-24:] = air.min() - 2
    load = 50 * (18 - air)
    assert relative_error(next_day(load[:-24], air=air), load[-24:]) < 0.06
    assert relative_error(next_day(load[:-24]), load[-24:]) > 0.2


def test_weather_that_ended_long_ago_does_no_harm():
    load = office_load(22)
    assert relative_error(next_day(load[:-24], air=wandering(100, seed=1)), load[-24:]) < 0.03


def test_pv_is_learned_from_irradiance_and_is_nothing_at_night():
    clear = np.tile(np.maximum(0, -800 * np.cos(np.arange(24) * np.pi / 12) - 100), 22)
    ghi = clear * np.repeat([*np.random.default_rng(0).uniform(0.2, 1, 21), 0.25], 24)
    plant = site_of("roof: {type: source, bus: power, power: pv}")
    forecast = next_day(0.1 * ghi[:-24], plant, "pv", ghi=ghi)
    assert relative_error(forecast, 0.1 * ghi[-24:]) < 0.1
    assert forecast.min() >= 0 and forecast[:5].max() < 0.5


def test_the_latest_measurements_correct_the_next_hours_and_fade():
    load = 500 + 20 * wandering(28 * 24, seed=3, memory=0.9)
    raised = np.concatenate([load[:-3], load[-3:] + 60])
    change = next_day(raised) - next_day(load)
    assert change[0] > 35 and change[15] < change[0] / 2


def test_the_shape_within_the_hour_is_learned():
    forecaster = Forecaster(site_of())
    forecaster.record("heat", Series.regular(MONDAY, 900, np.tile([200, 100, 100, 0], 24 * 28)))
    forecast = ahead(forecaster, MONDAY + 28 * DAY, hours=1, step=900).series["heat"]
    assert forecast == pytest.approx([200, 100, 100, 0], abs=5)


def test_one_wild_reading_is_not_learned():
    load = office_load(29)
    load[-36] = 4e9
    assert next_day(load[:-24]).max() < 600


def test_a_history_from_last_year_is_still_of_use():
    forecaster, now = Forecaster(site_of(), {"heat": hourly(office_load(28))}), MONDAY + 364 * DAY
    forecaster.observe(now - HOUR, {"heat": 100})
    forecast = ahead(forecaster, now).series["heat"]
    assert forecast[12] > 1.8 * forecast[3]


def test_prices_keep_their_daily_shape_and_may_be_negative():
    day = 50 + 80 * np.cos(np.arange(24) * np.pi / 12)
    assert next_day(np.tile(day, 14), site_of(PRICED), "spot", hours=48) == pytest.approx(
        np.tile(day, 2), abs=1
    )


def test_starting_from_nothing_it_learns_from_readings_and_knows_its_own_error():
    forecaster, load, misses = Forecaster(site_of()), office_load(18), []
    for hour, value in enumerate(load[:-24]):
        now = MONDAY + hour * HOUR
        forecaster.observe_units(now, {"heating": value})
        if hour % 24 == 0:
            misses.append(np.abs(ahead(forecaster, now, 25).series["heat"][1:] - load[hour + 1 : hour + 25]))
    assert misses[0].mean() > 80 and misses[-1].mean() < 3
    assert forecaster.errors()["heat"]["mae"] == pytest.approx(np.mean(misses), rel=0.02)


def test_it_beats_ridge_regression_over_a_year_of_measured_heat(shared):
    year = pd.read_csv(shared / "sites" / "district.csv")
    yesterday, ridge, learned = errors(year, "heat", "Europe/Berlin", every_days=5)
    assert learned < ridge < yesterday


def test_a_load_that_wakes_up_after_a_quiet_summer_is_believed():
    load = np.concatenate([5 + wandering(60 * 24, seed=1), np.full(6, 500.0)])
    assert next_day(load)[:2].min() > 300


def test_a_small_surprise_in_a_steady_night_does_not_grow_in_an_unsteady_day():
    load = office_load(43)[:-18]
    load += (load > 100) * 60 * wandering(len(load), seed=4)
    raised = np.concatenate([load[:-2], load[-2:] + 10])
    assert np.abs(next_day(raised) - next_day(load)).max() < 20
