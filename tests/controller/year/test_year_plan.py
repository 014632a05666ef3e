"""Years of a few weeks, in steps of a day."""

from pathlib import Path

import numpy as np
import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, HOUR, Timeline
from stoker.controller.year.bound import WeekBounds
from stoker.controller.year.weeks import TypicalWeeks, weeks_between
from tests.support.yearly import (
    NEW_YEAR,
    REFERENCES,
    budget,
    cogeneration,
    days_run,
    plant_text,
    plant_with,
    until_new_year,
    year_of,
)

SUMMER_THEN_WINTER = {
    "price": [0.9, 0.15, 0.15, 0.6, 0.15, 0.4, 0.15] + [0.2] * 7,
    "heat": [0] * 7 + [50] * 7,
}
WINTER = list(range(7, 14))


def test_without_rules_the_bound_is_the_cost():
    year = year_of("", **SUMMER_THEN_WINTER)
    assert days_run(year) == list(range(14))
    assert (year.cost, year.bound) == pytest.approx((14 * 24 * 5, 14 * 24 * 5))


def test_summer_spends_the_efficiency_that_winter_will_win():
    """Seven days 15 points above the threshold pay for three days 35 points below it."""
    year = year_of(cogeneration("efficiency: 0.75"), **SUMMER_THEN_WINTER)
    assert days_run(year) == [0, 3, 5, *WINTER]
    assert year.cost == pytest.approx(24 * (10 * 5 + 4 * 40 * 0.15))
    assert year.rules["rule"]["conditions"]["efficiency"]["expected"] == pytest.approx(0.75)
    assert (
        1 / 35 <= year.trajectories[0].prices["rule/efficiency"] <= 11 / 35
    )  # the gains of the days on either side
    assert 0.9 * year.cost < year.bound <= year.cost + 1e-6


def test_a_threshold_on_primary_energy_saving_and_its_credit():
    """Separately, a winter hour takes 150 kWh and a summer hour 100: 1 − 900 / 1250 is 28 %."""
    year = year_of(cogeneration(f"saving: 0.279, credit: 0.02, {REFERENCES}"), **SUMMER_THEN_WINTER)
    assert days_run(year) == [0, 3, *WINTER]
    assert year.rules["rule"]["conditions"]["saving"]["expected"] == pytest.approx(0.28)
    assert year.rules["rule"]["credit"] == pytest.approx(24 * 350 * 0.02)


def test_a_budget_waits_for_the_dear_week_and_is_priced_at_the_next_best_use():
    year = year_of(budget("engine.hours", 7 * 24), price=[0.2] * 7 + [0.5] * 7 + [0.15] * 7, heat=[0] * 21)
    assert days_run(year) == WINTER
    assert year.trajectories[0].prices["rule/total"] == pytest.approx(9, abs=6.3)  # from 3 to 15
    assert [week["rules"]["rule"]["total"]["target"] for week in year.as_json()["weeks"]] == [0, 168, 168]


def test_entered_totals_are_room_to_spend():
    entered = (
        "totals: {year: {engine.fuel: 16800, engine.power: 6720, engine.useful_heat: 8400}}"  # a winter week
    )
    year = year_of(
        cogeneration("efficiency: 0.75") + entered, price=SUMMER_THEN_WINTER["price"][:7], heat=[0] * 7
    )
    assert days_run(year) == [0, 3, 5]


def test_a_rule_out_of_reach_forfeits_what_depends_on_it():
    rest = (
        cogeneration("efficiency: 0.75, earns: [relief]")
        + "tariffs: {relief: {per: engine.fuel, earn: 0.01}}\n"
    )
    year = year_of(rest + "totals: {year: {engine.fuel: 1e6, engine.power: 4e5}}", **SUMMER_THEN_WINTER)
    assert (year.rules["rule"]["status"], year.bound) == ("missed", None)
    assert days_run(year) == list(range(14))  # nothing is spent on a lost cause
    assert year.bill["engine", "relief forfeited"] == pytest.approx(14 * 24)
    assert year.cost == pytest.approx(14 * 24 * 5)


def test_typical_weeks_keep_the_seasons_apart_and_the_year_s_energy():
    plant = plant_with("yearly: {typical_weeks: 2}", step="1d", horizon="1d")
    heat = [*np.repeat([90, 10, 12, 80, 14, 100], 7), 50]
    series = until_new_year(price=[0.2] * 43, heat=heat)
    typical = TypicalWeeks.of(plant, series, weeks_between(series["heat"].start, NEW_YEAR, DAY, "UTC"))
    assert (typical.kinds == typical.kinds[0]).tolist() == [True, False, False, True, False, True, False]
    energies = [week.profiles["heating"]["power"].sum() for week in typical.inputs]
    assert typical.counts(0) @ energies == pytest.approx(sum(heat))


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_across_stores_minimum_times_and_starts_at_any_prices(seed):
    random = np.random.default_rng(seed)
    text = plant_text(
        "  tank: {type: tank, bus: heat, capacity: 200, end_value: 0.03}\n" + budget("engine.hours", 30)
    )
    plant = parse_plant(text.replace("type: chp,", "type: chp, min_up: 3h, min_down: 3h, start_cost: 4,"))
    series = until_new_year(HOUR, price=random.uniform(0, 0.3, 60), heat=random.uniform(0, 80, 60))
    whole = Timeline.regular(series["heat"].start, 60 * HOUR, HOUR, "UTC")
    best = Optimiser(plant).plan(
        PlanRequest(PlanInputs.from_series(plant, whole, series), effort=Effort(gap=1e-6))
    )

    price, worths = random.uniform(0, 3), [{"tank": w} for w in (0.03, *random.uniform(0.02, 0.05, 2), 0.03)]
    bounds = WeekBounds(plant, series, whole.start, {"rule/total": price})
    parts = [Timeline(whole.edges[first : first + 21], HOUR, "UTC") for first in (0, 20, 40)]
    bound = sum(bounds.of(part, *worths[n : n + 2]) for n, part in enumerate(parts)) - 30 * price

    assert 0.85 * best.objective < bound <= best.objective + 1e-6


def test_the_example_fits_the_example_hospital():
    config = Path(__file__).parents[3] / "config"
    plant = parse_plant(
        "".join((config / folder / "hospital.yaml").read_text() for folder in ("plants", "yearly"))
    )
    assert list(plant.yearly.rules) == ["certificates_1", "certificates_2", "permit", "service"]
