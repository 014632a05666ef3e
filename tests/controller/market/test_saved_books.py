"""Promises as they were stored open whole."""

import json
from pathlib import Path

from pydantic import TypeAdapter

from stoker.controller.billing.books import Books, open_books
from stoker.controller.market.schedules import Scheduler, whole_version
from tests.support.plants import MONDAY
from tests.support.tariffs import site

SAMPLE = json.loads(Path(__file__).with_name("books-version-2.json").read_text())
FORMAT = TypeAdapter(Books)
VERSION_1 = ("month", "year", "last_month", "last_year", "intervals", "settlement", "declared", "entered")


def test_books_of_version_2_lose_nothing():
    books = FORMAT.validate_python(SAMPLE)
    assert FORMAT.dump_python(books, mode="json") == SAMPLE
    assert whole_version(books, books.versions[-1]) == books.declared[0]


def test_a_schedule_that_was_stored_without_versions_becomes_the_first():
    market = "{grid: grid, declared: {publish_at: '23:00', penalty: 1}}"
    plant = site(market=market, control="{step: 1h, horizon: 26h}")
    books = open_books(plant, MONDAY, FORMAT.validate_python({key: SAMPLE[key] for key in VERSION_1}))
    Scheduler(plant, plant.market, plant.market.declared, books)
    (first,) = books.versions
    assert (first.version, whole_version(books, first)) == (1, books.declared[0])
