"""Synthetic series of a stated shape. Each is a function of absolute time, so any two spans agree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from zlib import crc32

import numpy as np

from stoker.controller.plant.site import Site
from stoker.controller.plant.synthetic import Shape, Synthetic
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats, local_time

STEP = 15 * MINUTE
YEAR = 365.2425 * DAY
USUAL_LATITUDE = 50.0
SOUTHERN_ZONES = ("Australia/", "Antarctica/", "Pacific/Auckland", "America/Argentina", "America/Santiago")
RANGES: dict[Shape | None, tuple[float, float]] = {
    "price": (0.02, 0.2),
    "irradiance": (0.0, 1000.0),
    "wind": (0.0, 20.0),
    "constant": (0.0, 1.0),
}
LOAD_RANGE = (0.0, 100.0)


def generate(spec: Synthetic, site: Site, start: float, end: float) -> Series:
    """Quarter-hours that cover `start` to `end`."""
    first = start // STEP * STEP
    middles = first + STEP * (np.arange(max(1, ceil((end - first) / STEP))) + 0.5)
    world = World(middles, site, spec.seed)
    low, high = _range(spec, world)
    return Series.regular(
        first, STEP, low + (high - low) * np.clip(SHAPES[spec.shape or "process"](world), 0, 1)
    )


def _range(spec: Synthetic, world: "World") -> tuple[float, float]:
    low, high = world.air_range if spec.shape == "air" else RANGES.get(spec.shape, LOAD_RANGE)
    if spec.high is not None:
        return (min(low, spec.high) if spec.low is None else spec.low), spec.high
    return (low, high) if spec.low is None else (spec.low, max(high, spec.low + (high - low) / 2))


@dataclass(frozen=True, eq=False)
class World:
    """One site's weather and working week. Every shape comes from it, so that they fit together."""

    times: Floats
    site: Site
    seed: int

    def noise(self, name: str, period: float) -> Floats:
        """Smooth, with a spread of 1, changing over about `period`."""
        random = np.random.default_rng([self.seed, crc32(name.encode())])
        periods, phases = period * np.exp(random.uniform(-1, 1, 8)), random.uniform(0, 1, 8)
        return np.asarray(np.sin(2 * np.pi * (self.times[:, None] / periods + phases)).sum(axis=1) / 2)

    @cached_property
    def latitude(self) -> float:
        if self.site.latitude is not None:
            return self.site.latitude
        return -35.0 if self.site.timezone.startswith(SOUTHERN_ZONES) else USUAL_LATITUDE

    @cached_property
    def clock(self) -> Floats:
        """Seconds since 1970 on the site's clocks."""
        hours, places = np.unique(self.times // HOUR * HOUR, return_inverse=True)
        offsets = [local_time(hour, self.site.timezone).utcoffset() for hour in hours.tolist()]
        seconds: Floats = np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
        return self.times + seconds[places]

    @cached_property
    def solar_hour(self) -> Floats:
        if self.site.longitude is not None:
            return np.asarray((self.times / HOUR + self.site.longitude / 15) % 24)
        moment = local_time(20_000 * DAY, self.site.timezone)
        offset, summer = moment.utcoffset(), moment.dst()
        standard = (offset - summer).total_seconds() if offset is not None and summer is not None else 0.0
        return np.asarray((self.times + standard) / HOUR % 24)

    def northern_summer(self, peak_day: float) -> Floats:
        return np.cos(2 * np.pi * (self.times - peak_day * DAY) / YEAR)

    def summer(self, peak_day: float = 200) -> Floats:
        """1 in midsummer and -1 in midwinter."""
        return self.northern_summer(peak_day) * (1 if self.latitude >= 0 else -1)

    def around(self, hour: float, width: float) -> Floats:
        """A bump of height 1 at that time of day."""
        return np.exp(-((((self.clock / HOUR - hour + 12) % 24 - 12) / width) ** 2))

    @cached_property
    def at_work(self) -> Floats:
        weekend = (self.clock // DAY + 3) % 7 >= 5
        return np.asarray(np.minimum(1.0, 1.6 * self.around(13, 5)) * np.where(weekend, 0.55, 1.0))

    @cached_property
    def air_range(self) -> tuple[float, float]:
        mean, swing = self._climate
        return mean - swing - 10, mean + swing + 10

    @cached_property
    def air(self) -> Floats:
        mean, swing = self._climate
        daily = 3.5 * np.cos(2 * np.pi * (self.solar_hour - 15) / 24)
        return np.asarray(mean + swing * self.summer() + daily + 2.5 * self.noise("air", 8 * DAY))

    @cached_property
    def sunshine(self) -> Floats:
        """Irradiance on the ground, in kW/m²."""
        latitude, declination = np.radians(self.latitude), np.radians(23.44) * self.northern_summer(171)
        turn = np.cos(np.radians(15 * (self.solar_hour - 12)))
        height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * turn
        clouds = 0.2 * self.noise("clouds", 4 * DAY) + 0.07 * self.noise("gaps", 4 * HOUR)
        clear = np.clip(0.72 + 0.1 * self.summer() + clouds, 0.2, 1.0)
        return np.asarray(np.maximum(height, 0.0) ** 1.2 * clear)

    @cached_property
    def wind(self) -> Floats:
        """Speeds with a Rayleigh distribution, as a share of a gale."""
        speed = np.hypot(self.noise("east", 5 * DAY), self.noise("north", 5 * DAY))
        return np.asarray(speed * (0.25 - 0.04 * self.summer()) * (1 + 0.08 * self.noise("gusts", 3 * HOUR)))

    @property
    def _climate(self) -> tuple[float, float]:
        """The year's mean temperature, and how far the seasons swing about it."""
        return 27 - 0.0068 * self.latitude**2, 0.19 * abs(self.latitude)


def _air(world: World) -> Floats:
    low, high = world.air_range
    return (world.air - low) / (high - low)


def _heat(world: World) -> Floats:
    cold = np.maximum(17 - world.air, 0.0) / max(17 - world.air_range[0], 10.0)
    taps = 0.14 * world.around(7, 2) + 0.1 * world.around(19, 2.5)
    return 0.1 + cold * (0.65 + 0.2 * world.at_work) + taps + 0.015 * world.noise("heat", 3 * HOUR)


def _cooling(world: World) -> Floats:
    warm = np.maximum(world.air - 15, 0.0) / max(world.air_range[1] - 15, 10.0)
    gains = 0.1 * world.sunshine + 0.08 * world.at_work
    return 0.04 + warm * (0.5 + 0.35 * world.at_work) + gains + 0.01 * world.noise("cooling", 3 * HOUR)


def _electricity(world: World) -> Floats:
    use = 0.52 * world.at_work + 0.22 * world.around(19, 2.5)
    return 0.28 + use - 0.04 * world.summer() + 0.025 * world.noise("electricity", 3 * HOUR)


def _process(world: World) -> Floats:
    return 0.15 + 0.75 * world.at_work + 0.03 * world.noise("process", 3 * HOUR)


def _price(world: World) -> Floats:
    peaks = 0.3 * world.around(8, 2.2) + 0.42 * world.around(19, 2.5) + 0.14 * world.at_work
    renewables = 0.35 * world.sunshine + 0.3 * world.wind
    return 0.36 + peaks - renewables + 0.04 * world.noise("price", 2 * DAY)


SHAPES: dict[Shape, Callable[[World], Floats]] = {
    "heat": _heat,
    "cooling": _cooling,
    "electricity": _electricity,
    "process": _process,
    "price": _price,
    "air": _air,
    "irradiance": lambda world: world.sunshine,
    "wind": lambda world: world.wind,
    "water": lambda world: 0.5 + 0.3 * world.summer(150) + 0.08 * world.noise("water", 15 * DAY),
    "constant": lambda world: np.ones_like(world.times),
}
