"""The forecast from now on, and what it says about the present step."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from stoker.controller.forecast.forecaster import Forecast
from stoker.controller.loop.merit_order import MeritOrder
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingRange
from stoker.controller.plant.units.converter import calibrated, factor
from stoker.controller.timeline import Timeline, step_start


class CurrentStep:
    """The loads, prices and operating ranges of the present step."""

    def __init__(
        self,
        topology: Topology,
        timeline: Timeline,
        forecast: Forecast,
        learned: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        """`learned` holds, by unit, the values that stand in for the file's in every step."""
        self._topology, self.timeline, self.forecast = topology, timeline, forecast
        self.start = step_start(timeline.start, timeline.step, timeline.zone)
        self.end = self.start + timeline.step
        self.day = int(timeline.days[0])
        self.profiles = dict(forecast.profiles(topology.plant, timeline))
        for name, values in (learned or {}).items():
            constant = {key: np.full(len(timeline), value) for key, value in values.items()}
            self.profiles[name] = {**self.profiles[name], **constant}
        self.stores = {name: store.calibrated(self.profiles[name]) for name, store in topology.stores.items()}
        self.values = {
            name: {key: float(steps[0]) for key, steps in profiles.items()}
            for name, profiles in self.profiles.items()
        }
        self.ratings = {
            name: [
                OperatingRange(
                    mode,
                    calibrated(curve, self.profiles[name]),
                    {bus: float(factor(self.profiles[name], curve, bus)[0]) for bus in curve.flows},
                )
                for mode, curve in enumerate(unit.curves, start=1)
            ]
            for name, unit in topology.converters.items()
        }

    def rating(self, name: str, mode: int) -> OperatingRange:
        """That mode's, or the first mode's if the machine has no such mode."""
        ratings = self.ratings[name]
        return ratings[mode - 1] if 0 < mode <= len(ratings) else ratings[0]

    @cached_property
    def merit(self) -> MeritOrder:
        """At this step's prices."""
        prices = {
            name: (self.values[name]["buy"], self.values[name]["sell"]) for name in self._topology.grids
        }
        return MeritOrder(self._topology, self.ratings, prices)

    @cached_property
    def usual_merit(self) -> MeritOrder:
        """At the horizon's mean prices, as an operator would set a cascade."""
        prices = {name: (self.mean(name, "buy"), self.mean(name, "sell")) for name in self._topology.grids}
        return MeritOrder(self._topology, self.ratings, prices)

    @cached_property
    def usual_load(self) -> dict[str, float]:
        demands = self._topology.demands_on
        return {bus: sum(self.mean(name, "power") for name in names) for bus, names in demands.items()}

    def mean(self, name: str, key: str) -> float:
        return float(self.profiles[name][key].mean())
