import json
from datetime import datetime
from math import nan

import pytest

from stoker.controller.errors import InputError
from stoker.daemon.payloads import MOST_VALUES, parse_clock, parse_forecast

ZONE = "Europe/Berlin"
SIX = datetime.fromisoformat("2026-01-05T06:00+01:00").timestamp()


def forecast(payload):
    return parse_forecast(
        payload if isinstance(payload, bytes) else json.dumps(payload).encode(), ZONE, 900.0
    )


@pytest.mark.parametrize(
    "start", ["2026-01-05T06:00+01:00", "2026-01-05T05:00:00Z", "2026-01-05 06:00", SIX, int(SIX * 1000)]
)
def test_a_regular_forecast_with_any_spelling_of_time(start):
    series = forecast({"start": start, "step": "30min", "values": [1, None, 2.5], "unit": "kW"})

    assert (series.edges - SIX).tolist() == [0, 1800, 3600, 5400]
    assert series.values.tolist() == pytest.approx([1, nan, 2.5], nan_ok=True)


def test_rows_in_any_order_hold_until_the_next():
    series = forecast([{"time": SIX + at, "value": at} for at in (4500, 0, 900)])

    assert (series.edges - SIX).tolist() == [0, 900, 4500, 8100]
    assert series.values.tolist() == [0, 900, 4500]


def test_one_row_lasts_a_step():
    assert forecast([{"time": SIX, "value": 1}]).end == SIX + 900


def test_local_times_through_the_hour_that_comes_twice():
    hours = ["01", "02", "02", "03"]

    series = forecast([{"time": f"2026-10-25T{hour}:00", "value": at} for at, hour in enumerate(hours)])

    assert (series.edges - series.start).tolist() == [0, 3600, 7200, 10800, 14400]
    assert series.values.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xff{", "not JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b"12", "expected"),
        ([], "no value"),
        ([1, 2], "expected"),
        ([{"time": SIX, "value": 1}, {"time": SIX, "value": 2}], "two values"),
        ([{"time": "tomorrow", "value": 1}], "'tomorrow' is not a time"),
        ([{"time": 10**400, "value": 1}], "is not a time"),
        ({"start": SIX, "step": "1h", "values": [None]}, "no value"),
        ({"start": SIX, "step": "1h", "values": []}, "no value"),
        ({"start": SIX, "step": "1h", "values": [True]}, "not a number"),
        ({"start": SIX, "step": "1h", "values": ["1"]}, "not a number"),
        ({"start": SIX, "step": "1h", "values": [float("inf")]}, "not a number"),
        ({"start": SIX, "step": "1h", "values": [0] * (MOST_VALUES + 1)}, "more than"),
        ({"start": SIX, "step": 15, "values": [1]}, "not a duration"),
        ({"start": SIX, "step": "0s", "values": [1]}, "at least 1s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_forecast_is_refused_with_its_cause(payload, cause):
    with pytest.raises(InputError, match=cause):
        forecast(payload)


@pytest.mark.parametrize(
    ("payload", "speed"),
    [
        (b'{"time": "2026-01-05T05:00:00.000+00:00", "speed": 60}', 60),
        (b"2026-01-05T06:00", 1),
        (b"%d" % SIX, 1),
    ],
)
def test_the_simulated_time(payload, speed):
    assert parse_clock(payload, ZONE) == (SIX, speed)
