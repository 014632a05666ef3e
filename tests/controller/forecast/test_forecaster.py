"""Given series, offers, alarms and memory."""

import json
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.history import KEPT_HOURS
from stoker.controller.forecast.track import MOST_INTERVALS
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Timeline
from tests.support.forecasts import HEATED, PRICED, ahead, hourly, office_load, site_of, wandering
from tests.support.plants import MONDAY

SAMPLE = Path(__file__).parents[2] / "data" / "forecast_memory_v1.json"
LIMITED = "grid: {type: grid, bus: power, buy: 0.1, max_import: limit}"


def test_a_given_forecast_is_used_as_it_is_whatever_is_measured():
    forecaster = Forecaster(site_of(), {"heat": hourly([10, 20, 30])})
    forecaster.observe(MONDAY - HOUR, {"heat": 500})
    forecast = ahead(forecaster, MONDAY, 3)
    assert forecast.series["heat"].tolist() == [10, 20, 30]
    assert not (forecast.estimated or forecast.unknown or forecast.reserves)


def test_newer_offers_lie_over_older_ones_and_their_gaps_show_what_is_below():
    forecaster = Forecaster(site_of(), {"heat": hourly([10, 10, 10, 10])})
    forecaster.offer("heat", hourly([20, np.nan, 20], MONDAY + HOUR), MONDAY - 60)
    forecaster.offer("heat", Series.regular(MONDAY + 3 * HOUR, 1800, [40]), MONDAY - 10)
    assert ahead(forecaster, MONDAY, 4).series["heat"].tolist() == [10, 20, 10, 30]
    assert forecaster.ages(MONDAY) == {"heat": 10}


def test_an_offer_of_no_use_is_refused_but_weather_is_welcome():
    forecaster = Forecaster(site_of())
    with pytest.raises(InputError, match="'haet'"):
        forecaster.offer("haet", hourly([1]), MONDAY)
    forecaster.offer("air", hourly([1]), MONDAY)
    assert forecaster.ages(MONDAY) == {"air": 0}
    for number in range(100):
        forecaster.observe(MONDAY, {f"air_{number}": 1.0})
    assert len(forecaster.memory()["series"]) < 10


def test_a_short_forecast_is_carried_on_with_an_alarm_that_a_new_one_clears():
    forecaster = Forecaster(site_of(), {"heat": hourly([400] * 6)})
    forecast = ahead(forecaster, MONDAY)
    assert forecast.series["heat"] == pytest.approx(400)
    assert "'heat'" in forecast.estimated["heat"] and not forecast.unknown
    forecaster.offer("heat", hourly([300] * 24), MONDAY)
    assert not ahead(forecaster, MONDAY).estimated


def test_a_gap_is_filled_and_never_read_as_zero():
    forecast = ahead(Forecaster(site_of(), {"heat": hourly([400, 400, np.nan, 400])}), MONDAY, 4)
    assert forecast.series["heat"] == pytest.approx(400) and "heat" in forecast.estimated


def test_a_series_of_which_nothing_is_known_is_said_to_be_unknown_until_its_first_reading():
    forecaster = Forecaster(site_of(), {"heat": hourly([np.nan])})
    forecaster.observe(MONDAY, {"heat": np.nan})
    forecast = ahead(forecaster, MONDAY)
    assert forecast.unknown == ("heat",) and "nothing is known" in forecast.estimated["heat"]
    forecaster.observe(MONDAY, {"heat": 250})
    forecast = ahead(forecaster, MONDAY)
    assert not forecast.unknown and forecast.series["heat"] == pytest.approx(250)


def test_measured_power_is_turned_back_into_its_series_unless_it_was_limited():
    plant = site_of("roof: {type: source, bus: power, power: {series: sun, scale: 0.5, offset: 10}}")
    forecaster = Forecaster(plant)
    forecaster.observe_units(MONDAY, {"roof": 20}, limited={"roof"})
    assert ahead(forecaster, MONDAY).unknown == ("sun",)
    forecaster.observe_units(MONDAY, {"roof": 60})
    assert ahead(forecaster, MONDAY).series["sun"][0] == pytest.approx(100)


def test_a_series_meant_to_be_learned_raises_an_alarm_only_when_its_meter_is_silent():
    forecaster = Forecaster(site_of(forecast={"series": {"heat": {"learn": True}}}))
    forecaster.observe(MONDAY, {"heat": 250})
    assert not ahead(forecaster, MONDAY).estimated
    assert not ahead(forecaster, MONDAY + 20 * HOUR).estimated
    assert "not been measured" in ahead(forecaster, MONDAY + 2 * DAY).estimated["heat"]


@pytest.mark.parametrize(("hour", "alarm"), [(0, False), (14, False), (17, True)])
def test_day_ahead_prices_raise_an_alarm_only_when_they_are_overdue(hour, alarm):
    plant = site_of(PRICED, forecast={"series": {"spot": {"day_ahead": True}}})
    forecast = ahead(Forecaster(plant, {"spot": hourly(range(24))}), MONDAY + hour * HOUR, 48)
    assert bool(forecast.estimated) == alarm
    assert forecast.series["spot"][24 - hour :].max() > 15


def test_a_limit_is_carried_on_as_it_mostly_was_and_never_averaged():
    week = np.tile([800.0] * 17 + [200.0] * 3 + [800.0] * 4, 7)
    week[-24:] = 0
    forecaster = Forecaster(site_of(LIMITED), {"limit": hourly(week)})
    assert ahead(forecaster, MONDAY + 7 * DAY).series["limit"].tolist() == week[:24].tolist()
    forecaster.observe(MONDAY + 7 * DAY, {"limit": 500})
    assert set(ahead(forecaster, MONDAY + 7 * DAY).series["limit"]) == {500}


def trained(days=21):
    forecaster = Forecaster(site_of())
    load = office_load(days) + 10 * wandering(days * 24, seed=1)
    forecaster.record("heat", hourly(load))
    forecaster.offer("air", hourly(5 * wandering((days + 2) * 24, seed=2)), MONDAY + days * DAY)
    return forecaster


def test_a_restart_changes_no_forecast():
    before, after, now = trained(), Forecaster(site_of()), MONDAY + 21 * DAY
    ahead(before, now - 9 * DAY)
    after.restore(json.loads(json.dumps(before.memory(), allow_nan=False)))
    assert after.errors() == before.errors() != {}
    assert ahead(after, now).series["heat"] == pytest.approx(ahead(before, now).series["heat"])


def test_the_first_version_of_the_memory_is_still_read():
    forecaster = Forecaster(site_of())
    forecaster.restore(json.loads(SAMPLE.read_text()))
    assert ahead(forecaster, MONDAY + 2 * HOUR, 2).series["heat"].tolist() == [300, 310]
    assert forecaster.errors() == {"heat": {"mae": 50, "relative": 0.25, "hours": 1}}


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ('"version": 1', '"version": 2'),
        ('"series"', '"other"'),
        ("491159, 491160", "491160, 491159"),
        ("[100, 100, ", "["),
        ("[100, 100, ", '["x", 100, '),
        ("[300, 310]", "[300]"),
        ("[300, 310]", "[300, Infinity]"),
        ("250]", "NaN]"),
        ('"offered_at": 1768179600', '"offered_at": null'),
    ],
)
def test_a_damaged_memory_is_refused_and_changes_nothing(good, bad):
    forecaster = trained(days=2)
    before = forecaster.memory()
    assert good in SAMPLE.read_text()
    with pytest.raises(ValueError, match="memory cannot be read"):
        forecaster.restore(json.loads(SAMPLE.read_text().replace(good, bad)))
    assert forecaster.memory() == before


def test_memory_is_bounded_however_long_and_fine_the_input():
    forecaster = Forecaster(site_of())
    forecaster.record("heat", hourly(office_load(400)))
    for day in range(400, 403):
        now = MONDAY + day * DAY
        forecaster.offer("heat", Series.regular(now, 2.0, np.full(43_200, day)), now)
    saved = forecaster.memory()["series"]["heat"]
    assert len(saved["measured"]["hours"]) == KEPT_HOURS
    assert len(saved["offered"]["values"]) <= MOST_INTERVALS
    assert ahead(forecaster, now).series["heat"] == pytest.approx(402)


@pytest.mark.parametrize("wrong", [1000.0, MONDAY + 3650 * DAY])
def test_a_clock_that_is_wrong_for_a_while_loses_no_history(wrong):
    forecaster, now = trained(), MONDAY + 21 * DAY
    for time in (wrong, wrong + HOUR):
        forecaster.observe(time, {"heat": 100})
        assert np.isfinite(ahead(forecaster, time).series["heat"]).all()
    assert ahead(forecaster, now).series["heat"][12] == pytest.approx(300, rel=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_comes_in_every_step_has_a_finite_value(seed):
    random = np.random.default_rng(seed)
    plant = site_of(HEATED + PRICED + "\ntank: {type: tank, bus: heat, capacity: 100}")
    forecaster, now = Forecaster(plant), MONDAY + random.uniform(0, 365) * DAY
    for _ in range(12):
        values = random.choice([0, 1, -5, 1e9, np.nan, np.inf], size=random.integers(0, 200))
        series = Series.regular(now + random.uniform(-3, 1) * DAY, random.choice([7, 900, HOUR, DAY]), values)
        name = random.choice(["heat", "spot", "air"])
        forecaster.offer(name, series, now) if random.random() < 0.6 else forecaster.record(name, series)
        forecaster.observe(now, {name: random.normal()})
        now += random.choice([0.5, 900, DAY, 40 * DAY, -HOUR])
        timeline = Timeline.ahead(
            now, random.choice([900, DAY, 40 * DAY]), random.choice([900, HOUR]), plant.zone
        )
        forecast = forecaster.outlook(now, timeline)
        for array in (*forecast.series.values(), *forecast.reserves.values()):
            assert array.shape == (len(timeline),) and np.isfinite(array).all()
        json.dumps([forecaster.memory(), forecaster.errors()], allow_nan=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forecast": {"series": {"haet": {"learn": True}}}}, "no unit uses"),
        ({"country": "Narnia"}, "holidays"),
    ],
)
def test_mistakes_in_the_plant_file_are_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        site_of(**keys)
