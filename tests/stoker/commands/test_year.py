import csv
import json

import pytest

from stoker.controller.timeline import DAY, iso_time
from tests.support.command import refusal, stoker_here
from tests.support.yearly import NEW_YEAR, budget, plant_text

PRICES = [0.2] * 7 + [0.5] * 7 + [0.9] * 2  # the last two days are of the next year


@pytest.fixture
def files(tmp_path):
    rows = (f"{iso_time(NEW_YEAR + (day - 14) * DAY, 'UTC')},{price},0\n" for day, price in enumerate(PRICES))
    (tmp_path / "days.csv").write_text("time,price,heat\n" + "".join(rows))
    (tmp_path / "plant.yaml").write_text(plant_text(budget("engine.hours", 168), step="1d", horizon="1d"))
    return tmp_path / "plant.yaml", "--series", tmp_path / "days.csv"


def test_it_plans_to_the_end_of_the_year(files, tmp_path):
    result = stoker_here("year", *files, "--json", "--out", tmp_path / "year.csv")
    year = json.loads(result.stdout)
    assert (year["end"], year["rules"]["rule"]["status"]) == ("2027-01-01T00:00:00+00:00", "met")
    assert (year["cost"], year["bound"]) == pytest.approx((168 * (8 + 5),) * 2, rel=0.01)
    with (tmp_path / "year.csv").open() as rows:
        assert [row["engine.running"] for row in csv.DictReader(rows)] == ["0"] * 7 + ["1"] * 7


def test_it_shows_targets_and_reports(files, tmp_path):
    result = stoker_here("year", *files, "--start", "2026-12-30", "--report", tmp_path / "year.html")
    words = [line.split() for line in result.stdout.splitlines()]
    assert ["2026-12-30", "240", "48", "0"] in words and ["rule", "total", "168", "48", "met"] in words
    assert "Yearly rules" in (tmp_path / "year.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--end", "2027-01-02"], "--end: the year of the start is over at 2027-01-01"),
        (["--step", "1s"], "--step: 1s is not between"),
        (["--start", "2026-11-01"], "price"),
    ],
)
def test_bad_options_are_refused(files, options, message):
    assert message in refusal(stoker_here("year", *files, *options))
