"""The German and Italian examples against the rules that they name. Every figure is worked out by hand."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
from pytest import approx

from stoker.adapters.plant_file import load_plant
from stoker.controller.billing.books import open_books
from stoker.controller.billing.ledger import Ledger
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.time_of_use import _easter
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, Timeline, to_seconds
from stoker.sim.backtest import backtest
from tests.support.command import CHECKOUT
from tests.support.plants import MONDAY, flow, plan_of
from tests.support.tariffs import site, solved

GERMANY, ITALY = (
    load_plant(CHECKOUT / "config" / "tariffs" / f"{name}.yaml") for name in ("germany", "italy")
)
BONUS = "cogeneration bonus"


def at(text, zone="Europe/Berlin"):
    return to_seconds(datetime.fromisoformat(text), zone)


def german_bonus(year, hours, **kw):
    """For so many hours at these kW, at a positive price."""
    start = at(f"{year}-01-01")
    amounts = dict.fromkeys(GERMANY.metered, 0.0) | {
        f"engine.{key}": hours * value for key, value in kw.items()
    }
    timeline = Timeline.regular(start, HOUR, HOUR, GERMANY.zone)
    site_profiles = GERMANY.profiles(timeline, {name: np.ones(1) for name in GERMANY.series_names})[""]
    terms = {key: float(values[0]) for key, values in site_profiles.items()}
    return -Ledger(GERMANY, open_books(GERMANY, start)).post(start, start + HOUR, amounts, terms)[
        "engine", BONUS
    ]


@pytest.mark.parametrize(
    ("year", "hours"), [(2025, 3500), (2026, 3300), (2029, 2700), (2030, 2500), (2034, 2500)]
)
def test_the_german_cap_falls_by_year_and_counts_own_use_in_full(year, hours):
    assert german_bonus(year, 5000, exported=100) == approx(hours * 100 * 0.07)
    assert german_bonus(year, 5000, self_used=100) == approx(hours * 100 * 0.035)


def test_the_german_tax_relief_is_the_partial_one():
    relief = GERMANY.tariffs["energy tax relief"]
    assert (relief.earn.offset, relief.per) == (0.00442, {"engine.fuel": 1.11})


def test_a_plan_stops_earning_at_the_full_load_hours_whatever_the_weights():
    """Own use earns 0.06, which pays for the engine. Half an hour of the cap is left."""
    bonus = "bonus: {per: {engine.exported: 1, engine.self_used: 0.5}, earn: 0.12, full_load_hours: 10}"
    plan = plan_of(site(tariffs=bonus, totals="{year: {engine.self_used: 950}}"), load=[100, 100])
    assert sum(flow(plan, "engine", "power")) == approx(50)
    assert plan.as_json()["bill"]["engine"] == {"bonus": -3}


def test_a_plan_across_new_year_takes_each_years_cap():
    plant = site(tariffs="bonus: {per: engine.output, earn: 0.08, up_to: {2026: 70, 2027: 20}}")
    assert flow(plan_of(plant, start=at("2026-12-31T23:00"), load=[100, 100]), "engine", "power") == [70, 20]


@pytest.mark.parametrize(
    ("key", "prices", "quarters"),
    [
        ("unless_negative", [-5, -5, -5, 20], 1),
        ("unless_negative", [-20, 5, 5, 0], 3),
        ("while_positive", [-20, 5, 5, 0], 2),
    ],
)
def test_a_price_is_judged_by_the_quarter_hour_in_an_hourly_plan(key, prices, quarters):
    engine = "must_run: true, initial: {running: true, output: 100}"
    plant = site("max_import: 0", engine, tariffs=f"bonus: {{per: engine.output, earn: 0.08, {key}: spot}}")
    series = {"spot": Series.regular(MONDAY, HOUR / 4, prices), "load": Series.regular(MONDAY, HOUR, [100])}
    inputs = PlanInputs.from_series(plant, Timeline.regular(MONDAY, HOUR, HOUR, plant.zone), series)
    assert solved(plant, "highs", inputs).bill["engine", "bonus"] == approx([-2 * quarters])
    result = backtest(plant, series, MONDAY, MONDAY + HOUR, planner=Optimiser(plant))
    assert result.simulator.bill["engine", "bonus"] == approx(-2 * quarters)


def test_books_that_counted_a_weighted_sum_are_migrated_once():
    books = replace(open_books(GERMANY, MONDAY), version=1)
    books.year.amounts = {"engine.exported": 1000, "engine.self_used": 2000}
    books.year.counted = {BONUS: 1800}  # nine tenths of 2,000: the rest was made at negative prices
    migrated = open_books(GERMANY, MONDAY, books)
    assert open_books(GERMANY, MONDAY, migrated).year.counted[BONUS] == migrated.year.counted[BONUS] == 2700


@pytest.mark.parametrize(
    ("kwh", "due"), [(100_000, 1250), (700_000, 6250), (1_200_000, 10_000), (1_300_000, 7320)]
)
def test_the_italian_excise_has_its_three_bands(kwh, due):
    assert ITALY.tariffs["excise"].due(kwh) == approx(due)


@pytest.mark.parametrize(
    ("day", "price"),
    [("2027-10-04", 0.1621), ("2026-06-29", 0.1621), ("2026-04-06", 0.1114), ("2026-12-08", 0.1114)],
)
def test_only_the_listed_italian_holidays_are_off_peak(day, price):
    noon = Timeline.regular(at(f"{day}T12:00", ITALY.zone), HOUR, HOUR, ITALY.zone)
    assert ITALY.profiles(noon, {name: np.ones(1) for name in ITALY.series_names})["grid"]["buy"] == [price]


def test_easter_agrees_with_an_independent_calendar():
    from dateutil.easter import easter

    assert [_easter(year) for year in range(1900, 2200)] == [easter(year) for year in range(1900, 2200)]
    assert _easter(2026) == date(2026, 4, 5)
