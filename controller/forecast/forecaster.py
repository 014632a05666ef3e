"""Every series that a plan needs: as given where it is given, and estimated where it is not."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.forecast.overlay import overlay, values_at
from controller.forecast.roles import metered_profiles, role_of
from controller.forecast.series import Series
from controller.plant.plant import Plant
from controller.timeline import DAY, Floats, Timeline


@dataclass(frozen=True, eq=False)
class Forecast:
    series: Mapping[str, Floats]
    estimated: Mapping[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    reserves: Mapping[str, Floats] = field(default_factory=dict)

    def profiles(self, plant: Plant, timeline: Timeline) -> dict[str, dict[str, Floats]]:
        profiles = plant.profiles(timeline, self.series)
        for store, reserve in self.reserves.items():
            profiles[store]["reserve"] = reserve
        return profiles


class Forecaster:
    def __init__(self, plant: Plant, series: Mapping[str, Series] | None = None) -> None:
        self._plant, self._given = plant, dict(series or {})
        self._metered = metered_profiles(plant)
        self._latest: dict[str, float] = {}
        self._offered: dict[str, float] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._plant.series_names, *filter(self.accepts, self._given)]))

    def accepts(self, name: str) -> bool:
        return role_of(self._plant, name) is not None

    def offer(self, name: str, series: Series, now: float) -> None:
        if not self.accepts(name):
            raise InputError(f"the plant has no use for a series named {name!r}")
        self._given[name], self._offered[name] = overlay(self._given.get(name), series), now

    def record(self, name: str, series: Series) -> None:
        self._given[name] = overlay(self._given.get(name), series)

    def observe(self, now: float, values: Mapping[str, float]) -> None:
        self._latest.update(values)

    def observe_units(self, now: float, powers: Mapping[str, float], limited: Collection[str] = ()) -> None:
        for name, profile in self._metered.items():
            if name in powers and name not in limited and profile.series:
                self._latest[profile.series] = (powers[name] - profile.offset) / profile.scale

    def outlook(self, now: float, timeline: Timeline) -> Forecast:
        series, estimated, unknown = {}, {}, []
        for name in self._plant.series_names:
            given = self._given.get(name, Series.regular(now, 1.0, [np.nan]))
            values = given.mean_over(timeline.edges)
            if np.isnan(values).any():
                estimated[name] = f"the forecast of {name} is missing or short; it is estimated"
                known = given.between(-np.inf, timeline.end).values
                last = self._latest.get(name, next(iter(known[np.isfinite(known)][::-1]), np.nan))
                unknown += [name] * bool(np.isnan(last))
                values = np.where(np.isnan(values), values_at(given, timeline.starts - DAY), values)
                values = np.nan_to_num(np.where(np.isnan(values), last, values))
            series[name] = values
        return Forecast(series, estimated, tuple(unknown))

    def ages(self, now: float) -> dict[str, float]:
        return {name: now - time for name, time in self._offered.items()}

    def errors(self) -> dict[str, dict[str, float]]:
        return {}

    def memory(self) -> dict[str, Any]:
        return {"version": 1, "series": {}}

    def restore(self, memory: Mapping[str, Any]) -> None:
        pass
