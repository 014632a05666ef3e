"""What each series is, judged by how the plant uses it."""

import re
from dataclasses import dataclass
from typing import Literal

from stoker.controller.plant.forecast import Role
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.temperatures import temperature_series_keys
from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import FOOTPRINTS
from stoker.controller.plant.units.source import AnySource, Source
from stoker.controller.plant.values import Varying

Weather = Literal["air", "irradiance", "wind"]

WEATHER_WORDS: dict[Weather, set[str]] = {
    "irradiance": {"ghi", "dni", "dhi", "poa", "irradiance", "irradiation", "radiation", "sunshine"},
    "air": {"air", "temp", "temperature", "ambient", "outdoor", "outside", "t2m", "tamb"},
    "wind": {"wind", "windspeed"},
}
# Words that may stand beside those. Any other, as in `air_conditioning` or `tank_temp`, means something else.
FILLER_WORDS = {
    "speed",
    "global",
    "horizontal",
    "shortwave",
    "solar",
    "forecast",
    "dry",
    "bulb",
    "c",
    "m",
    "t",
}
PRECEDENCE: tuple[Role, ...] = ("load", "price", "weather", "generation", "schedule")


@dataclass(frozen=True)
class Use:
    """One key of one unit that names a series."""

    series: str
    unit: Unit
    path: KeyPath

    @property
    def key(self) -> str:
        return str(self.path[0])

    @property
    def profile(self) -> Varying:
        """How the series is scaled there."""
        value = getattr(self.unit, self.key, None)
        return value if isinstance(value, Varying) else Varying(series=self.series)

    @property
    def role(self) -> Role:
        if self.key in ("buy", "sell") or self.key.removeprefix("export_") in FOOTPRINTS:
            return "price"
        if self.key == "power" and isinstance(self.unit, Source):
            return "weather" if weather_named(self.series) == "irradiance" else "generation"
        if self.key == "power":
            return "load"
        if "correction" in self.path or self.key == "vessel":
            return "weather"
        if isinstance(self.unit, AnySource) and self.key != "available":
            return "weather"
        return "schedule"


def weather_named(name: str) -> Weather | None:
    words = set(re.findall("[a-z]+", name.replace("t2m", "air").lower())) - FILLER_WORDS
    return next((kind for kind, known in WEATHER_WORDS.items() if words and words <= known), None)


def series_uses(plant: Plant) -> dict[str, list[Use]]:
    """Each series that a unit needs, with its most telling use first."""
    uses: dict[str, list[Use]] = {}
    for unit in plant.units.values():
        for path, series in unit.series_keys():
            if series in plant.series_names:  # a bus's temperatures are worked out, not forecast
                uses.setdefault(series, []).append(Use(series, unit, path))
    return {name: sorted(found, key=lambda use: PRECEDENCE.index(use.role)) for name, found in uses.items()}


def role_of(plant: Plant, name: str) -> Role | None:
    """None for a series of no use. One that no unit names counts as weather only if its name says so."""
    if stated := plant.forecast.of(name).role:
        return stated
    if name in plant.series_names:
        uses = series_uses(plant).get(name)
        if not uses and any(series == name for _, series in temperature_series_keys(plant)):
            return "weather"
        if not uses and plant.market and name in plant.market.promise_series:
            return "schedule"
        return uses[0].role if uses else "price"  # a tariff's or the market's
    if plant.market and name == plant.market.imbalance_series:
        return "price"
    return "weather" if weather_named(name) else None


def metered_profiles(plant: Plant) -> dict[str, Varying]:
    """The units whose measured power gives away a series, with the scaling to undo."""
    return {
        name: unit.power
        for name, unit in plant.machines.items()
        if isinstance(unit, Demand | Source) and unit.power.series is not None and unit.power.scale != 0
    }


def weather_kind(plant: Plant, name: str) -> Weather | None:
    """By its name, or by the key that uses it."""
    words = (name, *(str(path[2]) for path, series in plant.series_keys() if series == name))
    return next(filter(None, map(weather_named, words)), None)
