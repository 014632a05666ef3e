"""What photovoltaic modules and solar collectors share: the way they face."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from stoker.controller.plant.sunlight import on_plane
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.values import Amount, AmountProfile, Fraction, Mistake, Outlook, Profile, Varying
from stoker.controller.timeline import Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant


class Panels(AnySource):
    """A surface in the sun."""

    irradiance: AmountProfile
    """W/m² on a level surface. For a sensor or a forecast in the panels' own plane, leave `tilt` out."""
    air_temperature: Profile = Varying(offset=20.0)
    """°C around the panels."""
    tilt: Annotated[Amount, Field(le=90)] = 0.0
    """Degrees from level. Above 0 it needs the site's latitude and longitude."""
    azimuth: Annotated[Amount, Field(le=360)] | None = None
    """The way they face, in degrees: 90 is east, 180 south, 270 west. By default toward the equator."""
    albedo: Fraction = 0.2
    """The share of the light that the ground reflects."""

    def check_within(self, plant: "Plant") -> None:
        if self.tilt and None in (plant.site.latitude, plant.site.longitude):
            raise Mistake("needs the site's latitude and longitude, to know where the sun is", "tilt")

    def light(self, outlook: Outlook) -> Floats:
        """W/m² on the panels. A sensor that reads below 0 at night counts as dark."""
        level = np.maximum(self.irradiance.over(outlook), 0.0)
        latitude, longitude = outlook.site.latitude, outlook.site.longitude
        if not self.tilt or latitude is None or longitude is None:
            return level
        equator = 180.0 if latitude >= 0 else 0.0
        azimuth = equator if self.azimuth is None else self.azimuth
        return on_plane(level, outlook.timeline.edges, (latitude, longitude), self.tilt, azimuth, self.albedo)
