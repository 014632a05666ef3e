"""A column of dates and times, in any spelling, as numbers."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoker.adapters.series.numbers import to_numbers
from stoker.adapters.series.spelling import LONGEST_STAMP, Spelling, spellings
from stoker.adapters.series.table import CHUNK, Cells, codes_of, quoted, rows_by_code, settle
from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats, Ints

YEARS = (1900, 2200)
UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
SPREADSHEET_DAYS = (29_000, 73_000)  # 1979 to 2099
SPREADSHEET_1970 = 25_569
DAY_FIRST, MONTH_FIRST, CLOCK, OFFSET = range(4)

Parts = NDArray[np.float32]  # a row for each of the four parts above; exact for whole days and seconds


@dataclass(frozen=True, eq=False)
class Stamps:
    """Days since 1970, seconds since midnight and seconds east of UTC; each NaN where a cell has none."""

    day: Floats
    clock: Floats
    offset: Floats

    @classmethod
    def from_seconds(cls, seconds: Floats, offset: float) -> Self:
        day, clock = np.divmod(np.round(seconds), DAY)
        return cls(day, clock, np.full(len(day), offset))

    @classmethod
    def from_days(cls, day: Floats) -> Self:
        return cls(day, np.full(len(day), np.nan), np.full(len(day), np.nan))

    @property
    def wall(self) -> Floats:
        """What the clock on the wall showed, counted like UTC."""
        return self.day * DAY + np.nan_to_num(self.clock)

    @property
    def has_dates(self) -> bool:
        return bool(np.isfinite(self.day).any())

    @property
    def has_clock(self) -> bool:
        return bool((self.clock > 0).any())


def days_since_1970(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> Floats:
    """NaN where there is no such date."""
    year, month, day = (
        np.clip(np.nan_to_num(np.asarray(part, dtype=float)), 0, 1e4) for part in (year, month, day)
    )
    valid = (year >= YEARS[0]) & (year <= YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = ((months + n).astype("M8[M]").astype("M8[D]").astype(np.int64) for n in (0, 1))
    return np.where(valid & (first + day <= following), first + day - 1, np.nan)


def duration_seconds(text: str) -> float | None:
    """Seconds in an ISO duration such as PT15M or P1D."""
    match = re.fullmatch(r"P(?:(\d{1,4})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,5})M)?(?:(\d{1,6})S)?)?", text)
    counts = match.groups("0") if match else "0000"
    return sum(int(n) * size for n, size in zip(counts, (DAY, HOUR, MINUTE, 1), strict=True)) or None


def read_stamps(cells: Cells, order: str | None) -> tuple[Stamps, Stamps | None]:
    """Each cell's time, and its end if the cells are ranges. `order` is day-first or month-first if known."""
    chunks = [_read_chunk(cells[at : at + CHUNK]) for at in range(0, len(cells), CHUNK)]
    has_ends = any(np.isfinite(chunk[1]).any() for chunk in chunks)
    parts = np.concatenate([chunk[: 1 + has_ends] for chunk in chunks], axis=2)
    del chunks
    reading = _date_order(parts, cells) if order is None else int(order == "month-first")
    start, *end = (Stamps(*(one[part].astype(float) for part in (reading, CLOCK, OFFSET))) for one in parts)
    return start, end[0] if end else None


def read_numeric_stamps(cells: Cells, decimal: str | None) -> Stamps | None:
    """Times written as 202401311530, as Unix time, or as a spreadsheet's day number."""
    numbers = to_numbers(cells, decimal or ".")
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return None
    middle = float(np.quantile(known, 0.5, method="lower"))
    if (packed := _packed_digits(numbers, middle)) and np.isfinite(packed.day).sum() >= 0.98 * len(known):
        return packed
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_SECONDS[0] < middle / per_second < UNIX_SECONDS[1]:
            return Stamps.from_seconds(_within(numbers / per_second, UNIX_SECONDS), 0.0)
    if SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1]:
        seconds = (_within(numbers, SPREADSHEET_DAYS) - SPREADSHEET_1970) * DAY
        minutes = np.round(seconds / MINUTE) * MINUTE  # a day number is often cut to a few decimals
        return Stamps.from_seconds(minutes if np.nanmax(np.abs(minutes - seconds)) < 5 else seconds, np.nan)
    return None


def _within(numbers: Floats, limits: tuple[float, float]) -> Floats:
    return np.where((numbers > limits[0]) & (numbers < limits[1]), numbers, np.nan)


def _packed_digits(numbers: Floats, middle: float) -> Stamps | None:
    length = len(f"{middle:.0f}")
    if length not in (8, 10, 12, 14):
        return None
    digits = _within(numbers * 10.0 ** (14 - length), (0, 1e14))
    year, (month, day, hour, minute, second) = (
        digits // 1e10,
        (digits // 10**n % 100 for n in (8, 6, 4, 2, 0)),
    )
    clock = _clock(hour, minute, second)
    days = np.where(np.isfinite(clock), days_since_1970(year, month, day), np.nan)
    return Stamps(days, clock, np.full(len(days), np.nan))


def _clock(hour: Floats, minute: Floats, second: Floats) -> Floats:
    seconds = hour * HOUR + minute * MINUTE + second
    return np.where((minute < 60) & (second <= 60) & (seconds <= DAY), seconds, np.nan)


def _read_chunk(cells: Cells) -> Parts:
    width = int(np.clip(np.strings.str_len(cells).max(), 1, LONGEST_STAMP + 1))
    letters = cells.astype(f"U{width}").view(np.uint32).reshape(len(cells), width)
    shapes = np.where((letters > ord("0")) & (letters <= ord("9")), np.uint32(ord("0")), letters)
    texts, codes = codes_of(shapes.view(f"U{width}").ravel())
    parts = np.full((2, 4, len(cells)), np.nan, dtype=np.float32)
    for shape, rows in zip(texts, rows_by_code(codes), strict=True):
        if len(shape) <= LONGEST_STAMP and (ways := spellings(shape)):
            read = [np.array([_read_parts(letters[rows], one) for one in way]) for way in ways]
            chosen = read[-1] if "T" not in shape.strip("CESTUMG() ") and _is_interval(read[-1]) else read[0]
            parts[: len(chosen), :, rows] = chosen
    return parts


def _is_interval(parts: Parts) -> bool:
    """Whether the "-01:00" of "00:00-01:00" is an end, which moves on with the start, and not an offset."""
    lengths = (parts[-1, CLOCK] - parts[0, CLOCK]) % DAY
    return len(np.unique(parts[-1, CLOCK])) > 2 or bool(((lengths > 0) & (lengths <= HOUR)).all())


def _read_parts(letters: NDArray[np.uint32], spelling: Spelling) -> Parts:
    def number(part: str, default: float = 0.0) -> Floats:
        if part not in spelling.spans:
            return np.full(len(letters), default)
        first, last = spelling.spans[part]
        return np.asarray((letters[:, first:last] - 48.0) @ 10.0 ** np.arange(last - first - 1, -1, -1))

    year = number("year", np.nan)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    if "first" in spelling.spans:
        first, second = number("first"), number("second_part")
        days = [days_since_1970(year, second, first), days_since_1970(year, first, second)]
    else:
        days = [days_since_1970(year, number("month", spelling.month or 0), number("day", 1))] * 2
    hour = number("hour", np.nan)
    if spelling.half_day:
        hour = np.where(hour <= 12, hour % 12 + 12 * (spelling.half_day == "p"), hour)
    clock = _clock(hour, number("minute"), number("second") + (number("tenths") >= 5))
    offset = number("offset_hour", np.nan) * HOUR + number("offset_minute") * MINUTE
    named = spelling.offset_hours
    offset = offset * spelling.sign if named is None else np.full(len(letters), named * HOUR)
    parts = np.array([*days, clock, offset], dtype=np.float32)
    parts[:, (np.isfinite(hour) & np.isnan(clock)) | (np.abs(offset) > 24 * HOUR)] = np.nan
    return parts


def _date_order(parts: Parts, cells: Cells) -> int:
    """The reading in which more dates exist; failing that, the one in which hourly rows have no hole."""
    readings = [parts[:, order].ravel() for order in (DAY_FIRST, MONTH_FIRST)]
    if np.array_equal(readings[0], readings[1], equal_nan=True):
        return DAY_FIRST
    existing = [int(np.isfinite(days).sum()) for days in readings]
    if existing[0] != existing[1]:
        return int(np.argmax(existing))
    different = [np.unique(days[np.isfinite(days)]) for days in readings]
    spans = [float(np.ptp(days)) for days in different]
    several_a_day = len(cells) > 2 * len(different[0])
    if several_a_day and min(spans) < 28 <= max(spans):
        return int(np.argmin(spans))
    travels = [
        float(np.abs(np.diff(days[: len(cells)][np.isfinite(days[: len(cells)])])).sum()) for days in readings
    ]
    if several_a_day and len(different[0]) > 12 and 2 * min(travels) < max(travels):
        return int(np.argmin(travels))
    unclear: Ints = np.flatnonzero(np.abs(readings[0] - readings[1]) > 0) % len(cells)
    raise InputError(
        f"in {quoted(cells[unclear[0] if len(unclear) else 0])} either the day or the month may come first, "
        f"and no other row tells; {settle('dates', 'day-first or month-first')}"
    )
