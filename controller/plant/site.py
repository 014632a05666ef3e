"""Where the plant stands, and the buses that join its units."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from stoker.controller.plant.heating_curve import HeatingCurve, Temperature
from stoker.controller.plant.values import Amount, Mistake, Name, Number, Section, Varying


class Site(Section):
    """The plant's name and place."""

    name: str = "Plant"
    """Shown in pages and reports."""
    timezone: str = "UTC"
    """The zone for tariffs, days, timestamps without an offset, and display, such as Europe/Berlin."""
    currency: str = "EUR"
    """The label on every price and cost."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east."""
    country: str | None = None
    """ISO code, such as DE or DE-BY, for public holidays."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise Mistake(f"unknown time zone {zone!r}", word=zone, choices=available_timezones()) from None
        return zone


class Bus(Section):
    """A place where flows of one carrier balance in every step."""

    carrier: Literal["electricity", "heat", "cooling", "fuel"]
    """What flows."""
    dump: bool = False
    """Whether surplus may be thrown away."""
    reserve: Amount | None = None
    """Keeps enough converters running that their full load covers the demand plus this fraction."""
    flow_temperature: Temperature | None = None
    """°C at which the network is supplied: a number, a series, or a heating curve."""
    return_temperature: Temperature | None = None
    """°C at which the water comes back, likewise. A heat bus with a flow temperature needs it."""
    outlet_temperatures: dict[Name, Number] = {}
    """Unit → the most °C that it gives. A vessel's is its `full_temperature`; other units reach any."""

    @model_validator(mode="after")
    def _temperatures_fit(self) -> Self:
        flow, back = self.flow_temperature, self.return_temperature
        if flow is None:
            if back or self.outlet_temperatures:
                raise Mistake("needs 'flow_temperature', to compare its other temperatures with")
            return self
        if self.carrier not in ("heat", "cooling"):
            raise Mistake("only a heat or a cooling bus has one", "flow_temperature")
        if self.carrier == "cooling" and self.outlet_temperatures:
            raise Mistake("units in series are modelled on heat buses only", "outlet_temperatures")
        if self.carrier == "heat" and back is None:
            raise Mistake("needs 'return_temperature' beside 'flow_temperature'")
        if self.carrier == "heat" and isinstance(back, Varying) and back.series is None:
            outlets = ((("outlet_temperatures", name), t) for name, t in self.outlet_temperatures.items())
            for path, temperature in ((("flow_temperature",), _lowest(flow)), *outlets):
                if temperature is not None and temperature <= back.offset:
                    raise Mistake(f"must be above the return temperature of {back.offset:g} °C", *path)
        return self

    def temperature_keys(self) -> Iterator[tuple[str, Temperature]]:
        for key in ("flow_temperature", "return_temperature"):
            if (temperature := getattr(self, key)) is not None:
                yield key, temperature


def _lowest(temperature: Varying | HeatingCurve) -> float | None:
    """None if it follows a series freely."""
    if isinstance(temperature, HeatingCurve):
        return min(temperature.values)
    return temperature.offset if temperature.series is None else None
