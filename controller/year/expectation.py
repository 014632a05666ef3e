"""The series of the rest of the year, from what was forecast and what has been measured since."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from stoker.controller.forecast.history import SeriesHistory, hour_of, picked
from stoker.controller.forecast.roles import role_of
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, Floats, Ints

WEEK_HOURS = 7 * 24
YEAR_HOURS = 52 * WEEK_HOURS  # so that weekdays stay
EARLIER_YEARS = 5
MOST_DEPARTURE = 2.0


@dataclass(frozen=True, eq=False)
class YearForecast:
    """The expected series for the rest of the year."""

    series: Mapping[str, Series]
    scales: Mapping[str, float]  # measured ÷ forecast, of loads and generation
    guessed: tuple[str, ...]

    @classmethod
    def of(
        cls,
        plant: Plant,
        forecast: Mapping[str, Series],
        known: Mapping[str, SeriesHistory],
        start: float,
        end: float,
    ) -> Self | None:
        """None while nothing is known of some series."""
        hours = np.arange(hour_of(start), hour_of(end) + 1)
        series, scales, guessed = {}, departures(plant, forecast, known), []
        for name in plant.series_names:
            values = _forecast(forecast.get(name), hours) * scales.get(name, 1.0)
            if (missing := np.isnan(values) & (hours * HOUR < end)).any():
                guessed.append(name)
                seen = np.append(known[name].hours, hours), np.append(known[name].means(), values)
                values = np.where(missing, _usual(*seen, hours), values)
            if np.isnan(values[:-1]).any():
                return None
            series[name] = Series.regular(hours[0] * HOUR, HOUR, values)
        return cls(series, scales, tuple(guessed))


def departures(
    plant: Plant, forecast: Mapping[str, Series], known: Mapping[str, SeriesHistory]
) -> dict[str, float]:
    """How loads and generation have run against their forecast, once there is a week to judge by."""
    scales = {}
    for name in plant.series_names:
        if role_of(plant, name) in ("load", "generation") and len(known[name]):
            expected = _forecast(forecast.get(name), known[name].hours)
            both = np.isfinite(expected)
            if both.sum() >= WEEK_HOURS and expected[both].sum() > 0:
                ratio = known[name].means()[both].sum() / expected[both].sum()
                scales[name] = float(np.clip(ratio, 1 / MOST_DEPARTURE, MOST_DEPARTURE))
    return scales


def _forecast(series: Series | None, hours: Ints) -> Floats:
    """For these rising hours. Where it has no value, that of the same week in an earlier year stands in."""
    values = np.full(len(hours), np.nan)
    if series is None or not len(series.values):
        return values
    span = np.arange(hours[0], hours[-1] + 2)
    for back in range(0, (EARLIER_YEARS + 1) * YEAR_HOURS, YEAR_HOURS):
        edges = HOUR * (span - back).astype(float)
        if edges[0] < series.end and series.start < edges[-1]:
            values = np.where(np.isnan(values), picked(span[:-1], series.mean_over(edges), hours), values)
    return values


def _usual(hours: Ints, values: Floats, wanted: Ints) -> Floats:
    """The mean at that hour of the week; failing that, at that hour of the day; failing that, of all."""
    usual, known = np.full(len(wanted), np.nan), np.isfinite(values)
    for cycle in (WEEK_HOURS, 24, 1):
        sums, counts = (
            np.bincount(hours[known] % cycle, weights, cycle) for weights in (values[known], None)
        )
        usual = np.where(np.isnan(usual), (sums / np.where(counts, counts, np.nan))[wanted % cycle], usual)
    return usual
