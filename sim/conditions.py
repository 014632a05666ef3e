"""The loads, prices and weather that the plant really meets, interval by interval."""

from collections.abc import Mapping
from math import isfinite

import numpy as np

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, Floats, Timeline, iso_time

STEPS_AT_ONCE = 200


class Conditions:
    """An interval ends at each step of the plant and each row of a series. Past its end a series holds."""

    def __init__(self, plant: Plant, series: Mapping[str, Series]) -> None:
        self._plant = plant
        self.series = series
        self._edges: list[float] = []
        self._days: list[int] = []
        self._profiles: dict[str, dict[str, list[float]]] = {}
        self._index = 0

    @property
    def until(self) -> float:
        return self._edges[self._index + 1]

    @property
    def day(self) -> int:
        return self._days[self._index]

    def move_to(self, now: float) -> None:
        if not self._edges or now >= self._edges[-1] - INSTANT:
            self._look_ahead(now)
        while now >= self.until - INSTANT:
            self._index += 1

    def profile(self, machine: str) -> dict[str, float]:
        return {key: values[self._index] for key, values in self._profiles[machine].items()}

    def value(self, name: str, now: float) -> float | None:
        """A series as its sensor would show it."""
        series = self.series.get(name)
        if series is None or not series.start <= now + INSTANT:
            return None
        row = min(int(np.searchsorted(series.edges, now + INSTANT)), len(series.values)) - 1
        return float(series.values[row]) if isfinite(series.values[row]) else None

    def _look_ahead(self, now: float) -> None:
        plant, step = self._plant, self._plant.control.step
        steps = Timeline.ahead(now, STEPS_AT_ONCE * step, step, plant.zone)
        rows = [self.series[name].between(now, steps.end).edges for name in plant.series_names]
        edges = np.unique(np.concatenate([steps.edges, *rows]).clip(now, steps.end))
        timeline = Timeline(edges[np.diff(edges, prepend=-np.inf) > INSTANT], step, plant.zone)
        profiles = plant.profiles(timeline, {name: self._held(name, timeline) for name in plant.series_names})
        self._profiles = {
            machine: {key: values.tolist() for key, values in profile.items()}
            for machine, profile in profiles.items()
        }
        self._edges, self._days, self._index = timeline.edges.tolist(), timeline.days.tolist(), 0

    def _held(self, name: str, timeline: Timeline) -> Floats:
        """Commands refuse a gap in the time that they simulate; this also looks a little past that."""
        series = self.series[name]
        past = series.between(series.start, timeline.end)
        known = np.isfinite(past.values)
        rows = np.searchsorted(past.edges[:-1][known], timeline.starts + INSTANT) - 1
        if rows[0] < 0:
            raise InputError(f"series {name!r} has no value at {iso_time(timeline.start, timeline.zone)}")
        return np.asarray(past.values[known][rows])
