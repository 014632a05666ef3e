from datetime import datetime

import numpy as np
import pytest

from stoker.controller.timeline import HOUR, Timeline
from tests.support.plants import plant_of

BANDS = """[
  {value: 4, days: [mon, tue, wed, thu, fri], from: '08:00', until: '19:00'},
  {value: 1, days: [sun, holiday]},
  {value: 3, season: [12-15, 01-15], from: '22:00', until: '06:00'},
  {value: 5, months: [7, 8]},
  {value: 2}]"""


def prices(buy, start, steps=1, step=HOUR, series=None):
    plant = plant_of(
        f"grid: {{type: grid, bus: power, buy: {buy}}}", site="{timezone: Europe/Rome, country: IT}"
    )
    timeline = Timeline.regular(datetime.fromisoformat(start).timestamp(), steps * step, step, plant.zone)
    return plant.profiles(timeline, series or {})["grid"]["buy"].tolist()


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-03-02T07:00+01:00", [2, 4]),
        ("2026-06-01T18:00+02:00", [4, 2]),
        ("2026-03-07T23:00+01:00", [2, 1]),  # into a Sunday
        ("2026-06-02T10:00+02:00", [1, 1]),  # a Tuesday, and the Republic's day
        ("2026-01-15T05:00+01:00", [3, 2]),
        ("2026-01-15T23:00+01:00", [3, 2]),  # the season's last hour
        ("2026-12-14T23:00+01:00", [2, 3]),
        ("2026-06-30T23:00+02:00", [2, 5]),
        ("2026-03-02T07:30+01:00", [3, 4]),  # a step across two rows
    ],
)
def test_the_first_row_that_fits_holds(start, expected):
    assert prices(BANDS, start, 2) == expected


def test_a_holiday_is_its_weekday_in_a_table_that_names_none():
    assert prices("[{value: 4, days: [tue]}, {value: 2}]", "2026-06-02T10:00+02:00") == [4]


@pytest.mark.parametrize(
    ("start", "expected"),
    [("2026-03-29T00:00+01:00", [1, 1, 2, 2, 2]), ("2026-10-25T00:00+02:00", [1, 1, 1, 1, 2])],
)
def test_rows_follow_the_clocks_when_they_change(start, expected):
    assert prices("[{value: 1, until: '03:00'}, {value: 2}]", start, 5) == expected


def test_a_table_is_added_to_a_series():
    buy = "{series: spot, scale: 0.5, offset: 10, table: [{value: 1, until: '01:00'}, {value: 2}]}"
    assert prices(buy, "2026-03-02T00:00+01:00", 2, series={"spot": np.array([100, 200])}) == [61, 112]
