"""Estimates of the series that nobody forecasts, each in the way that suits what it is."""

from collections.abc import Mapping
from math import ceil
from typing import NamedTuple

import numpy as np

from stoker.controller.forecast.history import SeriesHistory, hour_of
from stoker.controller.forecast.learner import Learner, one_thread
from stoker.controller.forecast.outside import correction
from stoker.controller.forecast.quantiles import LEVELS, Estimate
from stoker.controller.forecast.roles import weather_kind
from stoker.controller.forecast.track import Track
from stoker.controller.forecast.weather import features
from stoker.controller.plant.calendar import clock_and_weekday
from stoker.controller.plant.forecast import Role
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import HOUR, INSTANT, Floats, Ints

FOLLOWS_WEATHER: tuple[Role, ...] = ("load", "generation")
STALE_WEATHER_HOURS = 24
LEAST_WEATHER_HOURS = 48


class _Kept(NamedTuple):
    knowledge: object
    hours: Ints
    estimate: Estimate


class Estimator:
    """Learns and predicts each series that has no outside forecast."""

    def __init__(self, plant: Plant, roles: Mapping[str, Role], tracks: Mapping[str, Track]) -> None:
        self._plant, self._roles, self._tracks = plant, roles, tracks
        self._learners: dict[str, Learner] = {}
        self._prices: dict[str, _Kept] = {}

    def estimate(self, name: str, now: float, hours: Ints) -> Estimate | None:
        """None if nothing at all is known of the series."""
        if self._roles[name] != "price":
            return self._estimate(name, now, hours)
        # Prices come once a day, so one estimate serves until the next ones do.
        knowledge, kept = self._tracks[name].knowledge, self._prices.get(name)
        if not (
            kept and kept.knowledge == knowledge and kept.hours[0] <= hours[0] and hours[-1] <= kept.hours[-1]
        ):
            further = np.arange(hours[0], hours[-1] + 25)
            if not (estimate := self._estimate(name, now, further)):
                return None
            self._prices[name] = kept = _Kept(knowledge, further, estimate)
        rows = hours - kept.hours[0]
        return Estimate(kept.estimate.quarters[rows], kept.estimate.offsets[rows])

    def correction(self, name: str, now: float, hours: Ints) -> Estimate | None:
        """What to add to the forecast that was given. None if its errors are not known, or it has none."""
        track, plant = self._tracks[name], self._plant
        track.meter.settle(now)
        if self._roles[name] in ("price", "schedule") or not len(track.meter.history):
            return None
        measured, told = track.meter.history.before(hour_of(now) + 1), track.told(now, int(hours[-1]) + 1)
        with one_thread():
            return correction(measured, told, track.told_early, hours, plant.site, plant.control.step)

    def _estimate(self, name: str, now: float, hours: Ints) -> Estimate | None:
        track, role = self._tracks[name], self._roles[name]
        history = track.known(now, int(hours[-1]) + 1)
        if not len(history):
            return None
        if role == "schedule":
            return self._usual(history, hours, track.meter.fresh(now))
        weather = self._weather(now, hours) if role in FOLLOWS_WEATHER else {}

        def weather_at(wanted: Ints) -> Floats:
            columns = [features(weather_kind(self._plant, n), *weather[n], wanted) for n in weather]
            return np.column_stack([np.empty((len(wanted), 0)), *columns])

        learner = self._learners.setdefault(name, Learner(role, self._plant.site, self._plant.control.step))
        return learner.estimate(history, hours, weather_at)

    def _weather(self, now: float, hours: Ints) -> dict[str, tuple[Ints, Floats]]:
        """Each weather series' hours and values, itself estimated where its forecast is short."""
        weather = {}
        for name in sorted(name for name, role in self._roles.items() if role == "weather"):
            known = self._tracks[name].known(now, int(hours[-1]) + 1)
            if len(known) < LEAST_WEATHER_HOURS or known.hours[-1] < hours[0] - STALE_WEATHER_HOURS:
                continue
            if not np.isin(hours, known.hours).all() and (estimate := self.estimate(name, now, hours)):
                known = SeriesHistory(hours, estimate.quarters).under(known)
            weather[name] = known.hours, known.means()
        return weather

    def _usual(self, history: SeriesHistory, hours: Ints, reading: float | None) -> Estimate:
        """A limit or an availability is never averaged: it is as it reads now, or as it mostly was lately."""
        week = history.newest(7 * 24)
        seen, wanted = (clock_and_weekday(some, self._plant.site)[0] for some in (week.hours, hours))
        lowest = np.nanmin(week.quarters, axis=1)
        usual = np.full(24, lowest[-1] if reading is None else reading)
        for hour in np.unique(seen) if reading is None else ():
            usual[hour] = np.quantile(lowest[seen == hour], 0.5, method="lower")
        return Estimate(np.repeat(usual[wanted, None], 4, axis=1), np.zeros((len(hours), len(LEVELS))))


def hours_covering(start: float, end: float) -> Ints:
    return np.arange(hour_of(start), max(hour_of(start) + 1, ceil((end - INSTANT) / HOUR)))
