"""A series' coming hours, from its own history, the calendar and the weather.

The model is a function of the history alone, so there is nothing else to save and no training to schedule.
Each hour of the day is refitted when its own data changes, which is once a day.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import ThreadpoolController

from stoker.controller.forecast.correction import RECENT_HOURS, by_clock, carry_over
from stoker.controller.forecast.history import SeriesHistory, known_mean
from stoker.controller.forecast.quantiles import Estimate, quantile_offsets, within_the_hour
from stoker.controller.forecast.similar_days import CANDIDATES, WEATHER, Kernel, predict
from stoker.controller.plant.calendar import clock_and_weekday
from stoker.controller.plant.forecast import Role
from stoker.controller.plant.site import Site
from stoker.controller.timeline import HOUR, Floats, Ints

DAYS_FITTED = 112
DAYS_AHEAD = 32  # further than this, the weeks repeat
TRIAL_HOURS = 84 * 24
WEEK = 168

WeatherAt = Callable[[Ints], Floats]  # a row of features for each hour


class Learner:
    """Predicts one series from its history, the calendar and the weather."""

    def __init__(self, role: Role, site: Site, step: float = HOUR) -> None:
        """The quantiles are those of a mean over `step`."""
        self._role, self._candidates, self._site, self._step = role, CANDIDATES[role], site, step
        self._likeness, self._chosen_for = self._candidates[0], (0, 0)
        self._fits: dict[int, tuple[bytes, tuple[Floats, Floats]]] = {}

    def estimate(self, history: SeriesHistory, wanted: Ints, weather: WeatherAt) -> Estimate:
        """`wanted` are consecutive hours, and the history has at least one row."""
        with one_thread():
            return self._estimate(_without_spikes(history), _within_reach(wanted), weather)

    def _estimate(self, history: SeriesHistory, wanted: Ints, weather: WeatherAt) -> Estimate:
        unknown = np.setdiff1d(wanted, history.hours[np.searchsorted(history.hours, wanted.min()) :])
        hours = np.concatenate([history.hours, unknown])
        clock, weekday = clock_and_weekday(hours, self._site)
        past = len(history)
        shape = _shape_within_hours(history, clock[:past])
        # Rounded, so that the fits of hours that have not changed stay valid.
        values = known_mean(history.quarters - shape[clock[:past]], axis=1).round(6)

        days = np.column_stack([hours / 24, weekday, weather(hours)])
        self._choose(history.hours, clock, days, values)
        ahead, surprises = self._by_hour_of_day(clock, days, values)
        before = max(0, int(np.searchsorted(history.hours, unknown[0])) - 1) if len(unknown) else past - 1
        carried = carry_over(history.hours, clock[:past], surprises, values, int(history.hours[before]))
        ahead += carried.at(unknown, clock[past:])

        order = np.argsort(hours, kind="stable")
        rows = order[np.searchsorted(hours[order], wanted)]
        quarters = np.concatenate([values, ahead])[rows, None] + shape[clock[rows]]
        deviations = history.quarters - shape[clock[:past]] - values[:, None]
        misses = (surprises + within_the_hour(deviations, history.hours, self._step))[
            :, None
        ] - carried.foretold
        offsets = quantile_offsets(misses, clock[:past], history.means(), wanted - carried.last, clock[rows])
        return Estimate(_plausible(quarters, history.quarters), offsets)

    def _choose(self, hours: Ints, clock: Ints, days: Floats, values: Floats) -> None:
        """Each week, take the candidate that would have predicted the weeks before it best."""
        occasion = int(hours[-1]) // WEEK, days.shape[1]
        if occasion == self._chosen_for:
            return
        earlier = np.flatnonzero(hours < occasion[0] * WEEK)[-TRIAL_HOURS:]
        trials = [rows for hour in range(1, 24, 3) if len(rows := earlier[clock[earlier] == hour]) >= 7]

        def error(likeness: Kernel) -> float:
            surprises = (predict(likeness, days[rows], values[rows])[1] for rows in trials)
            return sum(float(np.abs(some[len(some) // 3 :]).sum()) for some in surprises)

        # Without weather, a dull week makes "as yesterday" look good for a roof, and the next week is worse.
        is_blind = self._role == "generation" and not days[:, WEATHER].size
        self._likeness = self._candidates[0] if is_blind else min(self._candidates, key=error)
        self._chosen_for, self._fits = occasion, {}

    def _by_hour_of_day(self, clock: Ints, days: Floats, values: Floats) -> tuple[Floats, Floats]:
        """An hour of the day that was never seen gets the latest value."""
        past = len(values)
        ahead, surprises = np.full(len(clock) - past, values[-1]), np.full(past, np.nan)
        by_hour = np.split(np.argsort(clock, kind="stable"), np.cumsum(np.bincount(clock, minlength=24))[:-1])
        for hour, rows in enumerate(by_hour):
            known, unknown = rows[rows < past][-DAYS_FITTED:], rows[rows >= past]
            if len(known):
                fit = self._fitted(hour, days[np.concatenate([known, unknown])], values[known])
                ahead[unknown - past], surprises[known] = fit
        return ahead, surprises

    def _fitted(self, hour: int, days: Floats, values: Floats) -> tuple[Floats, Floats]:
        data = days.tobytes() + values.tobytes()
        if hour not in self._fits or self._fits[hour][0] != data:
            self._fits[hour] = data, predict(self._likeness, days, values)
        return self._fits[hour][1]


def one_thread() -> AbstractContextManager[object]:
    """On a busy computer, threads that wait for each other make these small fits tens of times slower."""
    limited: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limited


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _within_reach(wanted: Ints) -> Ints:
    beyond = np.maximum(wanted - wanted[0] - DAYS_AHEAD * 24, 0)
    return np.asarray(wanted - WEEK * np.ceil(beyond / WEEK).astype(np.int64))


def _shape_within_hours(history: SeriesHistory, clock: Ints) -> Floats:
    """How far each quarter of each hour of the day usually lies from its hour's mean."""
    recent = history.quarters[-RECENT_HOURS:]
    offsets = recent - recent.mean(axis=1, keepdims=True)
    return np.column_stack([by_clock(column, clock[-RECENT_HOURS:], doubt=1.0) for column in offsets.T])


def _without_spikes(history: SeriesHistory) -> SeriesHistory:
    """A meter's wild reading must not be learned. What stays far out for three hours is believed."""
    values = history.means()
    low, high = np.sort(values)[[(len(values) + 90) // 100, -1 - (len(values) + 90) // 100]]
    room = 3 * max(high - low, abs(high))
    is_wild = (values < low - room) | (values > high + room)
    if not is_wild.any():
        return history
    around = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
    is_spike = is_wild & (np.abs(values - around) > np.maximum(room, np.abs(around)))
    return SeriesHistory(history.hours, np.where(is_spike[:, None], around[:, None], history.quarters))


def _plausible(quarters: Floats, seen: Floats) -> Floats:
    """Not far outside what was seen, and not below 0 if it never was."""
    low, high = np.nanmin(seen), np.nanmax(seen)
    lowest = low - (high - low) / 2
    return quarters.clip(max(lowest, 0.0) if low >= 0 else lowest, high + max(high - low, abs(high)) / 2)
