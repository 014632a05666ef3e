"""Photovoltaic modules."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stoker.controller.plant.units.panels import Panels
from stoker.controller.plant.values import Efficiency, Number, Outlook, Positive
from stoker.controller.timeline import Floats


class Pv(Panels):
    """Photovoltaic modules and their inverter. With G the W/m² on the modules:

    cell = air_temperature + (noct − 20) · G / 800
    offer = min(max_power, efficiency · peak_power · G / 1000 · (1 + temperature_coefficient · (cell − 25)))
    """

    type: Literal["pv"]
    peak_power: Positive
    """kW of the modules at 1000 W/m² and 25 °C."""
    temperature_coefficient: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    """The change of power per °C of the cells; a datasheet's −0.4 %/K is -0.004."""
    noct: Annotated[Number, Field(ge=20, le=100)] = 45.0
    """°C of the cells at 800 W/m² in air of 20 °C, from the datasheet."""
    efficiency: Efficiency = 0.86
    """The share of the modules' power that is left after dirt, cables and the inverter."""
    max_power: Positive | None = None
    """The inverter's kW; unlimited by default."""

    def offer(self, outlook: Outlook) -> Floats:
        from pvlib import pvsystem, temperature

        light = self.light(outlook)
        cell = temperature.ross(light, self.air_temperature.over(outlook), self.noct)
        modules = pvsystem.pvwatts_dc(light, cell, self.peak_power, self.temperature_coefficient)
        return np.asarray(np.minimum(self.efficiency * modules, self.max_power or np.inf))
