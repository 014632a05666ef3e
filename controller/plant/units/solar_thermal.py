"""Solar collectors."""

from typing import Literal

import numpy as np

from stoker.controller.plant.units.panels import Panels
from stoker.controller.plant.values import Amount, Efficiency, Outlook, Positive, Profile, Varying
from stoker.controller.timeline import Floats


class SolarThermal(Panels):
    """A field of solar collectors. With G the W/m² on them and ΔT = fluid_temperature − air_temperature:

    offer = max(0, area · (optical_efficiency · G − linear_loss · ΔT − quadratic_loss · ΔT²) / 1000)
    """

    type: Literal["solar_thermal"]
    area: Positive
    """m², the area that the datasheet's figures refer to."""
    optical_efficiency: Efficiency = 0.8
    """The datasheet's η₀."""
    linear_loss: Amount = 3.5
    """The datasheet's a₁, in W/(m²·K)."""
    quadratic_loss: Amount = 0.015
    """The datasheet's a₂, in W/(m²·K²)."""
    fluid_temperature: Profile = Varying(offset=60.0)
    """°C, the mean of flow and return."""

    def offer(self, outlook: Outlook) -> Floats:
        warmer = np.maximum(self.fluid_temperature.over(outlook) - self.air_temperature.over(outlook), 0.0)
        lost = self.linear_loss * warmer + self.quadratic_loss * warmer**2
        return np.asarray(self.area * (self.optical_efficiency * self.light(outlook) - lost) / 1000)
