from datetime import datetime

import pytest
from pytest import approx

from stoker.controller.billing.books import open_books, period_around
from stoker.controller.billing.ledger import Ledger
from stoker.controller.billing.statement import bill_json
from stoker.controller.plan_billing import books_after
from stoker.controller.timeline import DAY, HOUR
from tests.support.plants import MONDAY, plan_of, plant_of, situation_of

UNITS = """
grid: {type: grid, bus: power, buy: 0.1, peak_charge: {price: 10, so_far: SO_FAR}}
load: {type: demand, bus: power, power: 100}
"""


def at(text):
    return datetime.fromisoformat(text).timestamp()


def site(so_far=0, **sections):
    return plant_of(UNITS.replace("SO_FAR", str(so_far)), **sections)


def test_periods_follow_the_sites_clocks():
    start, end = period_around(at("2026-03-31T23:30+02:00"), "month", "Europe/Berlin")
    assert (start, end) == (at("2026-03-01T00:00+01:00"), at("2026-04-01T00:00+02:00"))
    assert period_around(at("2025-12-31T23:00Z"), "year", "Europe/Berlin")[0] == at("2026-01-01T00:00+01:00")


def test_an_amount_that_spans_new_year_is_split():
    plant, start = site(so_far=300), at("2025-12-31T23:00+01:00")
    ledger = Ledger(plant, open_books(plant, start))
    paid = ledger.post(start, start + 3 * HOUR, {"grid.import": 300}, {}, {("grid", "import"): 30})
    bill = bill_json(plant, ledger.books)
    assert paid == approx({("grid", "import"): 30, ("grid", "peak"): 1000})
    assert bill["last_year"]["metered"] == bill["last_month"]["metered"] == {"grid.import": 100}
    assert (bill["last_month"]["peaks"], bill["month"]["peaks"]) == ({"grid": 300}, {"grid": 100})
    assert (bill["year"]["bill"], bill["year"]["cost"]) == ({"grid": {"import": 20, "peak": 1000}}, 1020)


def test_the_files_totals_are_taken_once_and_again_when_they_are_corrected():
    plant = site(150, totals="year: {grid.import: 5000}")
    ledger = Ledger(plant, open_books(plant, MONDAY))
    ledger.post(MONDAY, MONDAY + HOUR, {"grid.import": 200}, {})
    again = open_books(plant, MONDAY + DAY, ledger.books)
    corrected = open_books(site(170, totals="year: {grid.import: 9000}"), MONDAY + DAY, again)
    next_month = open_books(plant, MONDAY + 30 * DAY, again)
    assert (again.year.amounts, again.month.peaks) == ({"grid.import": 5200}, {"grid": 200})
    assert (corrected.year.amounts, corrected.month.peaks) == ({"grid.import": 9000}, {"grid": 170})
    assert (next_month.year.amounts, next_month.month.peaks) == ({"grid.import": 5200}, {})


@pytest.mark.parametrize(("days", "month", "year"), [(0, 7, 70), (30, None, 70), (365, None, None)])
def test_dated_totals_lapse_with_their_period(days, month, year):
    plant = site(totals="{as_of: 2026-01-10, month: {grid.import: 7}, year: {grid.import: 70}}")
    books = open_books(plant, MONDAY + days * DAY)
    assert (books.month.amounts.get("grid.import"), books.year.amounts.get("grid.import")) == (month, year)


@pytest.mark.parametrize("wrong", [at("1970-01-05T00:00Z"), at("2036-02-07T00:00Z")])
def test_a_clock_that_is_wrong_for_a_while_loses_no_totals(wrong):
    plant = site(150, totals="year: {grid.import: 5000}")
    books = open_books(plant, MONDAY, open_books(plant, wrong, open_books(plant, MONDAY)))
    assert (books.year.amounts, books.month.peaks) == ({"grid.import": 5000}, {"grid": 150})


def test_a_start_within_an_interval_does_not_take_its_beginning_for_nothing():
    plant = site()
    ledger = Ledger(plant, open_books(plant, MONDAY + HOUR / 2))
    ledger.resume(MONDAY + HOUR / 2, {"grid": 80})
    ledger.post(MONDAY + HOUR / 2, MONDAY + HOUR, {"grid.import": 50}, {})
    assert ledger.books.month.peaks == approx({"grid": 90})


def test_the_books_after_some_steps_of_a_plan():
    plant = site()
    books = books_after(plant, situation_of(plant, steps=4), plan_of(plant, steps=4), steps=3)
    assert books.month.amounts == approx({"grid.import": 300})
