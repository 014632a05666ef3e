"""The forecast from now on, and what it says about the present step."""

from functools import cached_property

from controller.forecast.forecaster import Forecast
from controller.loop.layout import Layout
from controller.loop.merit import Merit
from controller.loop.rating import Rating
from controller.plant.units.converter import factor
from controller.timeline import Timeline, step_start


class Present:
    def __init__(self, layout: Layout, timeline: Timeline, forecast: Forecast) -> None:
        self._layout, self.timeline, self.forecast = layout, timeline, forecast
        self.start = step_start(timeline.start, timeline.step, timeline.zone)
        self.end = self.start + timeline.step
        self.day = int(timeline.days[0])
        self.profiles = forecast.profiles(layout.plant, timeline)
        self.values = {
            name: {key: float(steps[0]) for key, steps in profiles.items()}
            for name, profiles in self.profiles.items()
        }
        self.ratings = {
            name: [
                Rating(
                    mode,
                    curve,
                    {bus: float(factor(self.profiles[name], curve, bus)[0]) for bus in curve.flows},
                )
                for mode, curve in enumerate(unit.curves, start=1)
            ]
            for name, unit in layout.converters.items()
        }

    def rating(self, name: str, mode: int) -> Rating:
        """That mode's, or the first mode's if the machine has no such mode."""
        ratings = self.ratings[name]
        return ratings[mode - 1] if 0 < mode <= len(ratings) else ratings[0]

    @cached_property
    def merit(self) -> Merit:
        """At this step's prices."""
        prices = {name: (self.values[name]["buy"], self.values[name]["sell"]) for name in self._layout.grids}
        return Merit(self._layout, self.ratings, prices)

    @cached_property
    def usual_merit(self) -> Merit:
        """At the horizon's mean prices, as an operator would set a cascade."""
        prices = {name: (self.mean(name, "buy"), self.mean(name, "sell")) for name in self._layout.grids}
        return Merit(self._layout, self.ratings, prices)

    @cached_property
    def usual_load(self) -> dict[str, float]:
        demands = self._layout.demands_on
        return {bus: sum(self.mean(name, "power") for name in names) for bus, names in demands.items()}

    def mean(self, name: str, key: str) -> float:
        return float(self.profiles[name][key].mean())
