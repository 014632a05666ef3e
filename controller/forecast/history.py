"""What is known of a series, by the quarter-hour."""

from dataclasses import dataclass, field
from math import ceil, floor
from typing import Any, Self

import numpy as np

from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, Floats, Ints

QUARTER = HOUR / 4
KEPT_HOURS = 120 * 24


def hour_of(time: float) -> int:
    """Hours since 1970."""
    return floor((time + INSTANT) / HOUR)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN where all is."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count, count, np.nan))


def picked(hours: Ints, values: Floats, wanted: Ints) -> Floats:
    """The values at the `wanted` ones of some rising hours; NaN for an hour that is not among them."""
    if not len(hours):
        return np.full((len(wanted), *values.shape[1:]), np.nan)
    places = np.searchsorted(hours, wanted).clip(max=len(hours) - 1)
    found: Floats = values[places]
    found[hours[places] != wanted] = np.nan
    return found


@dataclass(frozen=True, eq=False)
class SeriesHistory:
    """Only hours with a value have a row, so a long silence pushes nothing out."""

    hours: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    quarters: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @classmethod
    def of(cls, series: Series | None) -> Self:
        """A quarter-hour that the series covers in part gets the mean of that part."""
        if series is None or not len(series.values):
            return cls()
        first, last = hour_of(series.start), ceil((series.end - INSTANT) / HOUR)
        edges = QUARTER * np.arange(4 * first, 4 * max(last, first + 1) + 1, dtype=float)
        known = np.isfinite(series.values)
        total, covered = (
            np.diff(np.interp(edges, series.edges, np.append(0.0, np.cumsum(rates * np.diff(series.edges)))))
            for rates in (np.where(known, series.values, 0.0), known)
        )
        quarters = (total / np.where(covered > INSTANT, covered, np.nan)).round(6).reshape(-1, 4)
        rows = np.flatnonzero(np.isfinite(quarters).any(axis=1))
        return cls(first + rows, quarters[rows])

    def __len__(self) -> int:
        return len(self.hours)

    def under(self, above: Self) -> Self:
        """`above` wherever it has a value, and this elsewhere."""
        if not len(self) or not len(above):
            return self if len(self) else above
        shared = int(np.searchsorted(self.hours, above.hours[0]))
        hours = np.union1d(self.hours[shared:], above.hours)
        lower, upper = picked(self.hours, self.quarters, hours), picked(above.hours, above.quarters, hours)
        return type(self)(
            np.concatenate([self.hours[:shared], hours]),
            np.concatenate([self.quarters[:shared], np.where(np.isfinite(upper), upper, lower)]),
        )

    def before(self, hour: int) -> Self:
        end = int(np.searchsorted(self.hours, hour))
        return type(self)(self.hours[:end], self.quarters[:end])

    def newest(self, rows: int) -> Self:
        return type(self)(self.hours[-rows:], self.quarters[-rows:])

    def means(self) -> Floats:
        return known_mean(self.quarters, axis=1)

    def to_json(self) -> dict[str, Any]:
        return {"hours": self.hours.tolist(), "quarters": numbers_to_json(self.quarters.ravel())}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        hours = np.array(saved["hours"], dtype=np.int64)
        quarters = np.array(saved["quarters"], dtype=float).reshape(len(hours), 4)
        if (np.diff(hours) <= 0).any() or np.isinf(quarters).any() or np.isnan(quarters).all(axis=1).any():
            raise ValueError("hours out of order or without a value")
        return cls(hours, quarters)


def numbers_to_json(values: Floats) -> list[float | None]:
    return [value if value == value else None for value in values.tolist()]


class IntervalMeter:
    """Gathers readings into a history. A quarter-hour counts once it is over."""

    def __init__(self) -> None:
        self.history = SeriesHistory()
        self.latest: float | None = None
        self._quarter, self._total, self._count = 0, 0.0, 0

    def read(self, now: float, value: float) -> None:
        self.settle(now)
        self._quarter = floor((now + INSTANT) / QUARTER)
        self._total, self._count, self.latest = self._total + value, self._count + 1, value

    def record(self, series: Series) -> None:
        """The measured past, which is better than readings taken now and then."""
        self.settle(series.end)
        self._add(series)

    def settle(self, now: float) -> None:
        if self._count and floor((now + INSTANT) / QUARTER) != self._quarter:
            self._add(Series.regular(self._quarter * QUARTER, QUARTER, [self._total / self._count]))
            self._total, self._count = 0.0, 0

    def fresh(self, now: float) -> float | None:
        """The latest reading, if it is of this quarter-hour or the last."""
        return self.latest if 0 <= now / QUARTER - self._quarter + INSTANT <= 2 else None

    def _add(self, series: Series) -> None:
        self.history = self.history.under(SeriesHistory.of(series)).newest(KEPT_HOURS)
