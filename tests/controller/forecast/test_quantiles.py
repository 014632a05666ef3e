"""Bands and corrections, on loads whose errors have a known law."""

import json

import numpy as np
import pytest
from pytest import approx

from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.foresight import Foresight, IssuedForecast
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Timeline
from tests.support.forecasts import ahead, hourly, office_load, site_of, wandering
from tests.support.plants import MONDAY

NOW = MONDAY + 28 * DAY


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def coverage(plant, truth, archive=()):
    sight = Foresight(plant, {"heat": truth}, "learned", archive)
    for now in MONDAY + HOUR * np.arange(14 * 24, 55 * 24, 23):
        sight.score(Timeline.regular(now, DAY, plant.control.step, plant.zone))
    return sight.coverage["heat"]


@pytest.mark.parametrize("law", ["normal", "skewed", "larger by day"])
def test_nine_in_ten_loads_fall_inside_their_band(law):
    load, errors = office_load(56), noise(56 * 24)
    errors = {"normal": 10 * errors, "skewed": 10 * np.exp(errors), "larger by day": load / 10 * errors}[law]
    assert coverage(site_of(), hourly(load + errors)) == approx(0.9, abs=0.035)


def test_the_band_of_a_quarter_hour_has_the_noise_within_the_hour():
    load = np.repeat(office_load(56), 4) + 20 * noise(56 * 96)
    assert coverage(site_of(step="15min"), Series.regular(MONDAY, HOUR / 4, load)) == approx(0.9, abs=0.035)


def test_the_band_widens_with_the_lead_where_errors_last():
    forecaster = Forecaster(site_of())
    forecaster.record("heat", hourly(office_load(28) + 30 * wandering(28 * 24, seed=1)))
    quantiles = ahead(forecaster, NOW).quantiles["heat"]
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert np.ptp(quantiles[:, 0]) < np.ptp(quantiles[:, 23]) / 2


def told(given, truth, **keys):
    forecaster = Forecaster(site_of(forecast={"series": {"heat": keys}}), {"heat": hourly(given)})
    forecaster.record("heat", hourly(truth[: 28 * 24]))
    return ahead(forecaster, NOW)


def test_a_given_forecast_that_is_always_a_fifth_too_low_is_corrected():
    truth = office_load(29)
    assert told(0.8 * truth, truth).series["heat"] == approx(truth[-24:], rel=0.02)


def test_a_correction_can_be_switched_off_and_the_band_still_tells_the_truth():
    truth = office_load(29)
    forecast = told(0.8 * truth, truth, correct=False)
    assert forecast.series["heat"] == approx(0.8 * truth[-24:])
    assert forecast.quantiles["heat"][2] == approx(truth[-24:], rel=0.02)


def test_a_shutdown_in_a_given_forecast_stays_a_shutdown():
    truth = office_load(29)
    assert not told(np.append(truth[:-24] - 30, np.zeros(24)), truth).series["heat"].any()


def test_a_given_forecast_without_a_bias_is_left_alone_and_gets_its_band():
    given = office_load(29)
    forecast = told(given, given + 10 * noise(29 * 24))
    assert forecast.series["heat"][3:] == approx(given[-21:], abs=2)
    assert np.ptp(forecast.quantiles["heat"], axis=0).mean() == approx(2 * 1.645 * 10, rel=0.15)


def test_one_wild_reading_does_not_move_a_given_forecast():
    given = office_load(29)
    truth = given + noise(29 * 24)
    truth[20 * 24 + 9] = 1e6
    assert told(given, truth).series["heat"] == approx(given[-24:], abs=2)


def reissued(truth):
    """Every four hours, with errors that grow with the lead."""
    errors = noise((len(truth), 24), seed=3) * np.minimum(2 + 2 * np.arange(24), 26)
    hours = range(0, len(truth) - 24, 4)
    return [
        IssuedForecast(MONDAY + h * HOUR, "heat", hourly(truth[h : h + 24] + errors[h], MONDAY + h * HOUR))
        for h in hours
    ]


def test_a_forecast_that_is_issued_again_and_again_is_judged_by_what_it_said_early():
    truth = office_load(56) + 200
    assert coverage(site_of(), hourly(truth), reissued(truth)) == approx(0.9, abs=0.05)


def test_a_restart_changes_no_band():
    truth = office_load(8) + 200
    sight, now = Foresight(site_of(), {"heat": hourly(truth)}, "learned", reissued(truth)), MONDAY + 6 * DAY
    sight.reveal(now)
    restarted = Forecaster(site_of())
    restarted.restore(json.loads(json.dumps(sight.forecaster.memory(), allow_nan=False)))
    assert ahead(restarted, now).quantiles["heat"] == approx(ahead(sight.forecaster, now).quantiles["heat"])
