"""Reads the messages that are not commands: forecasts and the simulator's clock."""

import json
from datetime import datetime
from math import isfinite, nan
from reprlib import repr as short

import numpy as np

from stoker.controller.errors import InputError
from stoker.controller.plant.values import LARGEST_NUMBER, parse_duration
from stoker.controller.series import Series
from stoker.controller.timeline import to_seconds

MOST_BYTES = 1_000_000
MOST_VALUES = 20_000
LAST_TIME = 32_503_680_000.0  # the year 3000: a larger number counts milliseconds
FORMS = 'expected {"start", "step", "values"} or a list of {"time", "value"}'


def parse_forecast(payload: bytes, zone: str, step: float) -> Series:
    """Either form of `forecast/NAME`. A null is a gap; a list with one row lasts `step`."""
    match _json(payload):
        case {"start": start, "step": length, "values": list(values)}:
            series = Series.regular(_time(start, zone), _step(length), _numbers(values))
        case list(rows):
            series = _from_rows(rows, zone, step)
        case _:
            raise InputError(FORMS)
    if np.isnan(series.values).all():
        raise InputError("it holds no value")
    return series


def parse_clock(payload: bytes, zone: str) -> tuple[float, float]:
    """The time and speed on `sim/clock`: an object, or the time alone."""
    try:
        message = _json(payload)
    except InputError:
        message = payload[:100].decode(errors="replace")
    fields = message if isinstance(message, dict) else {"time": message}
    speed = _number(fields.get("speed", 1.0))
    return _time(fields.get("time"), zone), speed if speed > 0 else 1.0


def _json(payload: bytes) -> object:
    if len(payload) > MOST_BYTES:
        raise InputError(f"it is longer than {MOST_BYTES:,} bytes")
    try:
        return json.loads(payload)
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None


def _from_rows(rows: list[object], zone: str, step: float) -> Series:
    """Each value holds until the next row, and the last as long as the one before it."""
    if not rows:
        raise InputError("it holds no value")
    pairs = [_row(row) for row in rows]
    values = _numbers([value for _, value in pairs])
    by_time: dict[float, float] = {}
    for (written, _), value in zip(pairs, values, strict=True):
        time = _time(written, zone)
        if time in by_time:
            time = _time(written, zone, fold=1)  # the hour that comes twice in autumn
        if time in by_time and by_time[time] != value:
            raise InputError(f"it has two values for {short(written)}")
        by_time[time] = value
    starts = sorted(by_time)
    end = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else step)
    return Series(np.array([*starts, end]), np.array([by_time[start] for start in starts]))


def _row(row: object) -> tuple[object, object]:
    match row:
        case {"time": time, "value": value}:
            return time, value
    raise InputError(f"{FORMS}, not {short(row)}")


def _numbers(values: list[object]) -> list[float]:
    if len(values) > MOST_VALUES:
        raise InputError(f"it has more than {MOST_VALUES:,} values")
    return [nan if value is None or value != value else _number(value) for value in values]


def _number(value: object, largest: float = LARGEST_NUMBER) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= largest:
        raise InputError(f"{short(value)} is not a number up to {largest:g}")
    return float(value)


def _step(written: object) -> float:
    try:
        seconds = parse_duration(
            written if isinstance(written, str) and len(written) < 40 else short(written)
        )
    except ValueError as error:
        raise InputError(f"step: {error}") from None
    if seconds < 1:
        raise InputError("step: must be at least 1s")
    return seconds


def _time(written: object, zone: str, fold: int = 0) -> float:
    """ISO 8601, or seconds or milliseconds since 1970."""
    try:
        if isinstance(written, str):
            time = to_seconds(datetime.fromisoformat(written.strip()).replace(fold=fold), zone)
        else:
            time = _number(written, 1000 * LAST_TIME)
            time = time / 1000 if time > LAST_TIME else time
    except (ValueError, OverflowError):
        time = nan
    if not isfinite(time) or not 0 <= time <= LAST_TIME:
        raise InputError(f"{short(written)} is not a time; write it like 2026-01-05T06:00:00+01:00")
    return time
