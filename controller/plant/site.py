"""Where the plant stands, and the buses that join its units."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from stoker.controller.plant.values import Amount, Mistake, Section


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
