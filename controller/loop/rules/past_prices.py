"""The last week's prices and loads, from which `price-led` takes its thresholds."""

from typing import Any, NamedTuple

import numpy as np

from stoker.controller.forecast.history import hour_of
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import HOUR, Floats, Timeline

WEEK = 168  # hours
DAY = 24


class BusPrice(NamedTuple):
    """What energy is worth on a bus. Each field is one number, or one for each hour."""

    buy: Any
    sell: Any
    surplus: Any  # kW; below 0 the bus is buying

    def value(self, kw: Any) -> Any:
        """Money an hour for `kw` more into the bus: first it saves buying, and then it is sold."""
        sold = np.maximum(self.surplus + kw, 0.0) - np.maximum(self.surplus, 0.0)
        return self.sell * sold + self.buy * (kw - sold)


class PastWeek:
    """Hour by hour. Until a day of prices has passed, the coming hours fill the day up."""

    def __init__(self, topology: Topology, present: CurrentStep) -> None:
        self._topology, self.hour = topology, hour_of(present.timeline.start)
        ahead = {name: present.forecast.series[name] for name in topology.plant.series_names}
        past = {name: present.forecast.last_week.get(name) for name in ahead}
        prices = (past.get(name) for grid in topology.grids.values() for _, name in grid.series_keys())
        known = min((_hours_known(values) for values in prices if values is not None), default=WEEK)
        edges = HOUR * np.arange(self.hour - known, self.hour + max(DAY - known, 0) + 1, dtype=float)
        steps = np.searchsorted(present.timeline.ends, edges[known:-1], side="right")
        steps = steps.clip(max=len(present.timeline) - 1)
        series = {
            name: np.append(_filled(past[name], values)[WEEK - known :], values[steps])
            for name, values in ahead.items()
        }
        self.hours = len(edges) - 1
        self.profiles = topology.plant.profiles(Timeline(edges, HOUR, topology.zone), series)

    def surplus(self, bus: str) -> Floats:
        """kW of the sources, less the demands."""
        total = np.zeros(self.hours)
        total += sum(self.profiles[name]["power"] for name in self._topology.sources_on[bus])
        total -= sum(self.profiles[name]["power"] for name in self._topology.demands_on[bus])
        return total

    def price(self, bus: str) -> BusPrice:
        """For a bus with a grid."""
        grids = [self.profiles[name] for name in self._topology.grids_on[bus]]
        buy, sell = np.min([grid["buy"] for grid in grids], 0), np.max([grid["sell"] for grid in grids], 0)
        return BusPrice(buy, sell, self.surplus(bus))


def price_now(topology: Topology, present: CurrentStep, bus: str, surplus: float) -> BusPrice:
    grids = [present.values[name] for name in topology.grids_on[bus]]
    return BusPrice(min(grid["buy"] for grid in grids), max(grid["sell"] for grid in grids), surplus)


def _hours_known(values: Floats) -> int:
    known = np.flatnonzero(np.isfinite(values))
    return WEEK - int(known[0]) if len(known) else 0


def _filled(values: Floats | None, ahead: Floats) -> Floats:
    """An hour without a value gets the mean of the others, or else the present value."""
    if values is None or np.isnan(values).all():
        return np.full(WEEK, ahead[0])
    return np.where(np.isnan(values), np.nanmean(values), values)
