"""Every series that a plan needs: as given where it is given, and estimated where it is not."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stoker.controller.errors import InputError
from stoker.controller.forecast.estimator import FOLLOWS_WEATHER, Estimator, hours_covering
from stoker.controller.forecast.history import QUARTER, SeriesHistory, hour_of, picked
from stoker.controller.forecast.learner import WEEK
from stoker.controller.forecast.margin import reserves
from stoker.controller.forecast.publication import published_until
from stoker.controller.forecast.quantiles import Estimate
from stoker.controller.forecast.roles import metered_profiles, role_of, weather_kind
from stoker.controller.forecast.track import Track
from stoker.controller.plant.forecast import Role
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.tariffs import by_quarter_hour, judged_series, quarter_hours
from stoker.controller.plant.values import LARGEST_NUMBER
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Floats, Ints, Timeline

MEMORY_VERSION = 1
MOST_EXTRA_WEATHER = 8
PUBLICATION_GRACE = 3 * HOUR
NO_LIMIT = 1e9  # stands in for a limit or an availability of which nothing is known


@dataclass(frozen=True, eq=False)
class Forecast:
    """`estimated` gives each alarm's cause by series. An `unknown` one's values are not to be planned on."""

    series: Mapping[str, Floats]
    estimated: Mapping[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    reserves: Mapping[str, Floats] = field(default_factory=dict)
    last_week: Mapping[str, Floats] = field(default_factory=dict)  # the 168 hours before this; NaN is unknown
    quantiles: Mapping[str, Floats] = field(default_factory=dict)  # a row for each of `quantiles.LEVELS`

    def profiles(self, plant: Plant, timeline: Timeline) -> dict[str, dict[str, Floats]]:
        """The plant's profiles, with the margin for forecast error as the stores' `reserve`."""
        profiles = plant.profiles(timeline, self.series)
        for store, reserve in self.reserves.items():
            profiles[store]["reserve"] = np.maximum(profiles[store].get("reserve", reserve), reserve)
        return profiles


class Forecaster:
    """`series` are forecasts, and their past is history. Estimates of those in `learned` raise no alarm.

    Those in `exact` are known to be true, as in a backtest, and are never corrected.
    """

    def __init__(
        self,
        plant: Plant,
        series: Mapping[str, Series] | None = None,
        learned: Collection[str] = (),
        exact: Collection[str] = (),
    ) -> None:
        self._exact = exact
        self._plant, self._learned, self._metered = plant, learned, metered_profiles(plant)
        self._roles: dict[str, Role] = {}
        self._tracks: dict[str, Track] = {}
        self._last_week: tuple[int, dict[str, Floats]] | None = None
        self._estimator = Estimator(plant, self._roles, self._tracks)
        for name in (*plant.series_names, *plant.forecast.series, *(series or {}), *plant.series):
            self._track(name, (series or {}).get(name))

    def accepts(self, name: str) -> bool:
        """The plant's series, and a few of weather that help to learn them."""
        has_room = len(self._tracks) < len(self._plant.series_names) + MOST_EXTRA_WEATHER
        return name in self._tracks or (has_room and role_of(self._plant, name) is not None)

    def offer(self, name: str, series: Series, now: float) -> None:
        """Lay a newer forecast over what is there."""
        if not (track := self._track(name)):
            raise InputError(f"the plant has no use for a series named {name!r}")
        track.offer(_finite(series), now)

    def record(self, name: str, series: Series) -> None:
        """Take the measured past."""
        if (track := self._track(name)) and len(series.values):
            track.meter.record(_finite(series))

    def observe(self, now: float, values: Mapping[str, float]) -> None:
        """Take live readings of series."""
        for name, value in values.items():
            if abs(value) <= LARGEST_NUMBER and (track := self._track(name)):
                track.meter.read(now, value)

    def observe_units(self, now: float, powers: Mapping[str, float], limited: Collection[str] = ()) -> None:
        """Take units' measured kW. One that is `limited`, by curtailing or shedding, hides its series."""
        for name, profile in self._metered.items():
            if name in powers and name not in limited and profile.series:
                self.observe(now, {profile.series: (powers[name] - profile.offset) / profile.scale})

    def outlook(self, now: float, timeline: Timeline) -> Forecast:
        series, causes, quantiles, unknown = {}, {}, {}, []
        for name in self._plant.series_names:
            given = self._tracks[name].given(timeline.edges)
            missing = np.isnan(given)
            values, offsets = self._corrected(name, now, timeline, given)
            if self._is_a_promise(name):
                values = np.nan_to_num(given)
            elif missing.any() and (estimate := self._estimate(name, now, timeline)):
                values = np.where(missing, estimate[0], values)
                offsets = np.where(missing, estimate[1], 0.0 if offsets is None else offsets)
                causes[name] = self._cause(name, now, timeline.starts[missing][0], bool(missing.all()))
            elif missing.any():
                values = np.full(len(timeline), NO_LIMIT if self._roles[name] == "schedule" else 0.0)
                causes[name] = f"nothing is known of {name!r}: no forecast, no history and no measurement"
                unknown.append(name)
            series[name] = values
            if offsets is not None:
                quantiles[name] = np.maximum(values + offsets, self._floor(name, values))
        for name in judged_series(self._plant):
            series[by_quarter_hour(name)] = self._by_quarter_hour(name, timeline, series[name])
        estimated = {name: cause for name, cause in causes.items() if cause}
        kept = reserves(self._plant, timeline, series, quantiles)
        return Forecast(series, estimated, tuple(unknown), kept, self._hourly_last_week(now), quantiles)

    def given(self, name: str, edges: Floats) -> Floats:
        """A series' mean between each two edges, as a file or an offer gave it; NaN where none did."""
        return self._tracks[name].given(edges) if name in self._tracks else np.full(len(edges) - 1, np.nan)

    def _is_a_promise(self, name: str) -> bool:
        """What was sold to a market is never estimated: no value means no promise."""
        market = self._plant.market
        return market is not None and name in market.promise_series and self._roles[name] == "schedule"

    def _by_quarter_hour(self, name: str, timeline: Timeline, step_means: Floats) -> Floats:
        edges = quarter_hours(timeline)
        given = self.given(name, edges)
        return np.where(np.isnan(given), Series(timeline.edges, step_means).mean_over(edges), given)

    def past(self, name: str, now: float) -> SeriesHistory:
        """A series' last months: measured, or else as they were forecast."""
        return self._tracks[name].known(now, hour_of(now))

    def ages(self, now: float) -> dict[str, float]:
        """Seconds since each series was last offered."""
        return {name: now - t.offered_at for name, t in self._tracks.items() if t.offered_at is not None}

    def errors(self) -> dict[str, dict[str, float]]:
        """The day-ahead error of the last four weeks' estimates: `mae`, `relative` and the `hours` scored."""
        errors = {name: t.error(self._roles[name] in FOLLOWS_WEATHER) for name, t in self._tracks.items()}
        return {name: error for name, error in errors.items() if error}

    def memory(self) -> dict[str, Any]:
        return {"version": MEMORY_VERSION, "series": {name: t.memory() for name, t in self._tracks.items()}}

    def restore(self, memory: Mapping[str, Any]) -> None:
        """Raises `ValueError`, and changes nothing, if the memory is damaged or of another version."""
        try:
            if memory["version"] != MEMORY_VERSION:
                raise ValueError(f"its version is {memory['version']!r}, not {MEMORY_VERSION}")
            restored = {
                name: self._tracks.get(name, Track(None)).remembering(saved)
                for name, saved in memory["series"].items()
                if self.accepts(name)
            }
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as damage:
            raise ValueError(f"the forecasts' memory cannot be read: {damage}") from None
        self._tracks.update({name: track for name, track in restored.items() if self._track(name)})

    def _track(self, name: str, file: Series | None = None) -> Track | None:
        if name not in self._tracks and self.accepts(name) and (role := role_of(self._plant, name)):
            self._roles[name], self._tracks[name] = role, Track(file)
        return self._tracks.get(name)

    def _hourly_last_week(self, now: float) -> dict[str, Floats]:
        hour = hour_of(now)
        if self._last_week is None or self._last_week[0] != hour:
            weeks = {name: self.past(name, now).newest(WEEK) for name in self._plant.series_names}
            hours = np.arange(hour - WEEK, hour)
            self._last_week = hour, {n: picked(week.hours, week.means(), hours) for n, week in weeks.items()}
        return self._last_week[1]

    def _corrected(
        self, name: str, now: float, timeline: Timeline, given: Floats
    ) -> tuple[Floats, Floats | None]:
        """A given forecast less its usual errors, and its quantiles' offsets where those are known."""
        if name in self._exact or np.isnan(given).all():
            return given, None
        hours = hours_covering(timeline.start, timeline.end)
        if (correction := self._estimator.correction(name, now, hours)) is None:
            return given, None
        shift, offsets = _by_step(correction, hours, timeline)
        if not self._plant.forecast.of(name).correct:
            return given, offsets + shift
        is_off = (given == 0) & (self._roles[name] != "weather")  # night, or a shutdown that someone knows of
        return np.where(is_off, 0.0, np.maximum(given + shift, self._floor(name, given))), offsets

    def _floor(self, name: str, values: Floats) -> float:
        """0 for what cannot be negative."""
        role = self._roles[name]
        is_signed = role == "price" or (
            role == "weather" and weather_kind(self._plant, name) in ("air", None)
        )
        return -np.inf if is_signed or (values < 0).any() else 0.0

    def _estimate(self, name: str, now: float, timeline: Timeline) -> tuple[Floats, Floats] | None:
        """The value in each step, and its quantiles' offsets."""
        hours = hours_covering(timeline.start, timeline.end)
        estimate = self._estimator.estimate(name, now, hours)
        if estimate is None:
            return None
        track = self._tracks[name]
        scored = np.isnan(track.given(HOUR * np.append(hours, hours[-1] + 1))) & (hours > hour_of(now))
        scored &= hours <= hour_of(now + DAY)
        track.issue(hours[scored], estimate.quarters[scored].mean(axis=1))
        return _by_step(estimate, hours, timeline)

    def _cause(self, name: str, now: float, first_missing: float, is_absent: bool) -> str | None:
        """Why someone should be told of an estimate; None if it is meant to be one."""
        stated, source = self._plant.forecast.of(name), self._plant.series.get(name)
        if name in self._learned:
            return None
        if stated.day_ahead or (source and source.day_ahead):
            is_due = (
                first_missing
                < published_until(self._plant, now - PUBLICATION_GRACE) - self._plant.control.step
            )
            return f"published prices of {name!r} have not come; they are estimated" if is_due else None
        if stated.learn or (source and source.history and not (source.file or source.feed)):
            measured = self._tracks[name].meter
            is_fed = (
                measured.fresh(now) is not None or (measured.history.hours[-1:] >= hour_of(now - DAY)).any()
            )
            return None if is_fed else f"{name!r} is learned, but has not been measured for a day"
        if is_absent:
            return f"there is no forecast of {name!r}; it is estimated from its past"
        return f"the forecast of {name!r} does not cover the horizon; the rest is estimated"


def _finite(series: Series) -> Series:
    return Series(series.edges, np.where(np.abs(series.values) <= LARGEST_NUMBER, series.values, np.nan))


def _by_step(estimate: Estimate, hours: Ints, timeline: Timeline) -> tuple[Floats, Floats]:
    """A step too short to have a mean takes the first value. Offsets are those at each step's middle."""
    quarters = Series.regular(hours[0] * HOUR, QUARTER, estimate.quarters.ravel())
    means = quarters.mean_over(timeline.edges)
    middles = ((timeline.starts + timeline.ends) / 2 // HOUR).astype(np.int64) - hours[0]
    offsets = estimate.offsets[middles.clip(0, len(hours) - 1)].T
    return np.where(np.isnan(means), quarters.values[0], means), offsets
