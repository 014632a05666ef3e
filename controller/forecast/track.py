"""All that is known of one series: as a file gave it, as it was offered since, and as it was measured."""

from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from stoker.controller.forecast.history import (
    KEPT_HOURS,
    IntervalMeter,
    SeriesHistory,
    hour_of,
    numbers_to_json,
    picked,
)
from stoker.controller.forecast.overlay import cut, overlay
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Floats, Ints

FURTHEST_OFFER = 400 * DAY
MOST_INTERVALS = 60_000
SCORED_HOURS = 28 * 24
EARLY = 12 * HOUR


class Track:
    """Holds one series' file values, outside forecasts and measurements."""

    def __init__(self, file: Series | None) -> None:
        self.meter = IntervalMeter()
        self.offered_at: float | None = None
        self._file = file if file is not None and len(file.values) else None
        self._offered: Series | None = None
        self._offered_history = SeriesHistory()
        self.told_early = SeriesHistory()  # each hour's last offer from `EARLY` or more before it
        self._issued: dict[int, float] = {}

    def offer(self, series: Series, now: float) -> None:
        span = now - KEPT_HOURS * HOUR, now + FURTHEST_OFFER
        part = cut(series, *span)
        if np.isfinite(part.values).any():
            self._keep(_thinned(cut(overlay(self._offered, part), *span), now))
            self.offered_at = now
            early = SeriesHistory.of(cut(part, now + EARLY, now + 7 * DAY))
            self.told_early = self.told_early.under(early).newest(SCORED_HOURS + 7 * 24)

    def given(self, edges: Floats) -> Floats:
        """The mean in each step; NaN where no file or offer covers it."""
        whole = None
        for layer in (self._file, self._offered):
            if layer is not None and len((part := layer.between(edges[0], edges[-1])).values):
                whole = overlay(whole, part)
        return np.full(len(edges) - 1, np.nan) if whole is None else whole.mean_over(edges)

    @property
    def knowledge(self) -> object:
        """Equal for as long as nothing new has come."""
        return self._offered_history, self.meter.history, self.meter.latest

    def known(self, now: float, end: int) -> SeriesHistory:
        """Up to the hour `end`. A measurement beats what was forecast for its time."""
        self.meter.settle(now)
        known = self.told(now, end).under(self.meter.history.before(hour_of(now) + 1))
        known = known.before(end).newest(_most_hours(now, end))
        if not len(known) and self.meter.latest is not None:
            return SeriesHistory(np.array([hour_of(now)]), np.full((1, 4), self.meter.latest))
        return known

    def told(self, now: float, end: int) -> SeriesHistory:
        """What files and offers gave, up to the hour `end`."""
        file = self._file_history.before(end).newest(_most_hours(now, end))
        return file.under(self._offered_history.before(end))

    def issue(self, hours: Ints, values: Floats) -> None:
        """Note the first estimate of each hour, to be scored when the truth is known."""
        self._issued = dict(zip(hours.tolist(), values.round(6).tolist(), strict=True)) | self._issued
        for hour in sorted(self._issued)[:-SCORED_HOURS]:
            del self._issued[hour]

    def error(self, measured: bool) -> dict[str, float] | None:
        """Of the estimates of the last four weeks, against measurements or else against later offers."""
        truth = self.meter.history if measured else self._offered_history.under(self.meter.history)
        actual = picked(truth.hours, truth.means(), np.array(list(self._issued), dtype=np.int64))
        scored = np.isfinite(actual)
        if not scored.any():
            return None
        mae = float(np.abs(np.array(list(self._issued.values())) - actual)[scored].mean())
        size = float(np.abs(actual[scored]).mean())
        return {"mae": mae, "hours": float(scored.sum())} | ({"relative": mae / size} if size else {})

    def memory(self) -> dict[str, Any]:
        offered = self._offered
        return {
            "measured": self.meter.history.to_json(),
            "offered": offered
            and {"edges": offered.edges.tolist(), "values": numbers_to_json(offered.values)},
            "offered_at": self.offered_at,
            **({"offered_early": self.told_early.to_json()} if len(self.told_early) else {}),
            "issued": [[hour, value] for hour, value in sorted(self._issued.items())],
        }

    def remembering(self, memory: dict[str, Any]) -> "Track":
        """A track with this one's file, and with what this one learned laid over the memory."""
        track = Track(self._file)
        track.meter.history = SeriesHistory.from_json(memory["measured"]).under(self.meter.history)
        track._issued = {int(hour): _number(value) for hour, value in memory["issued"]}
        if memory["offered"]:
            track._keep(_series_from_json(memory["offered"]))
            track.offered_at = _number(memory["offered_at"])
        if "offered_early" in memory:  # optional in version 1
            track.told_early = SeriesHistory.from_json(memory["offered_early"])
        if self._offered and self.offered_at is not None:
            track.offer(self._offered, self.offered_at)
        return track

    @cached_property
    def _file_history(self) -> SeriesHistory:
        return SeriesHistory.of(self._file)

    def _keep(self, offered: Series) -> None:
        self._offered, self._offered_history = offered, SeriesHistory.of(offered)


def _most_hours(now: float, end: int) -> int:
    return KEPT_HOURS + max(0, end - hour_of(now))


def _thinned(series: Series, now: float) -> Series:
    """Bounds the memory that very fine offers take: the past goes to quarter-hours, and the far end goes."""
    if len(series.values) <= MOST_INTERVALS:
        return series
    turn = hour_of(now) * HOUR
    past = SeriesHistory.of(cut(series, series.start, turn))
    if len(past):
        quarters = picked(past.hours, past.quarters, np.arange(past.hours[0], hour_of(now)))
        coarse = Series.regular(past.hours[0] * HOUR, HOUR / 4, quarters.ravel())
        series = overlay(cut(series, turn, max(turn, series.end)), coarse)
    return Series(series.edges[: MOST_INTERVALS + 1], series.values[:MOST_INTERVALS])


def _number(saved: float) -> float:
    if not isfinite(saved):
        raise ValueError(f"{saved} in place of a number")
    return saved


def _series_from_json(saved: dict[str, Any]) -> Series:
    edges, values = np.array(saved["edges"], dtype=float), np.array(saved["values"], dtype=float)
    if edges.shape != (len(values) + 1,) or values.ndim != 1 or not (np.diff(edges) > 0).all():
        raise ValueError("times out of order")
    if edges[-1] - edges[0] > 2 * FURTHEST_OFFER or np.isinf(values).any():
        raise ValueError("times or values out of range")
    return Series(edges, values)
