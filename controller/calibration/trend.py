"""Readings over time, from a log or from the loop's own polls."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stoker.controller.plant.units.store import Vessel
from stoker.controller.timeline import HOUR, Floats


@dataclass(frozen=True, eq=False)
class Trend:
    """Readings on one time axis. NaN is unknown, never zero.

    `means` has one value for each interval: points by their names, and a unit's profiles as `UNIT.KEY`.
    `levels` has each store's state of charge at every edge. A store in `sensor_counts` has its level from so
    many temperature sensors.
    """

    edges: Floats
    means: Mapping[str, Floats]
    levels: Mapping[str, Floats]
    sensor_counts: Mapping[str, int]

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    def unknown(self) -> Floats:
        return np.full(len(self), np.nan)

    def mean_level(self, store: str) -> Floats:
        level = self.levels.get(store)
        return self.unknown() if level is None else (level[:-1] + level[1:]) / 2

    def integral(self, rates: Floats, bounds: Floats) -> Floats:
        """Of a finite value in each interval, over the hours between each two `bounds`."""
        totals = np.concatenate([[0.0], np.cumsum(rates * self.hours)])
        return np.asarray(np.diff(np.interp(bounds, self.edges, totals)))


def level_from_temperatures(vessel: Vessel, temperatures: Floats) -> Floats:
    """By sensor and time → by time. A cold layer takes nothing from the hot ones."""
    charges = vessel.soc_at(temperatures)
    usable = np.maximum(charges, 0.0).mean(axis=0)
    return np.asarray(np.where(usable > 0, usable, charges.mean(axis=0)))
