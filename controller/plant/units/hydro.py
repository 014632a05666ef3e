"""A water turbine on a river."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.values import Amount, AmountProfile, Efficiency, Mistake, Outlook, Positive
from stoker.controller.timeline import Floats

KW_PER_M3_S_AND_M = 9.81


class Hydro(AnySource):
    """A run-of-river turbine. Water that it does not take flows past.

    taken = min(flow − residual_flow, max_flow), or 0 where that is below min_flow
    offer = min(max_power, 9.81 · efficiency · head · taken)
    """

    type: Literal["hydro"]
    flow: AmountProfile
    """m³/s in the river."""
    head: AmountProfile
    """m of fall at the turbine, after the losses in the pipe."""
    efficiency: Efficiency = 0.85
    """Of the turbine and the generator together."""
    residual_flow: Amount = 0.0
    """m³/s that must stay in the river."""
    min_flow: Amount = 0.0
    """m³/s below which the turbine stands."""
    max_flow: Positive | None = None
    """The most m³/s that the turbine takes; unlimited by default."""
    max_power: Positive | None = None
    """The generator's kW; unlimited by default."""

    @model_validator(mode="after")
    def _flows_in_order(self) -> Self:
        if self.max_flow is not None and self.min_flow > self.max_flow:
            raise Mistake(f"is above max_flow ({self.max_flow:g})", "min_flow")
        return self

    def offer(self, outlook: Outlook) -> Floats:
        spare = np.clip(self.flow.over(outlook) - self.residual_flow, 0.0, self.max_flow)
        taken = np.where(spare >= self.min_flow - 1e-9, spare, 0.0)
        power = KW_PER_M3_S_AND_M * self.efficiency * self.head.over(outlook) * taken
        return np.minimum(power, self.max_power or np.inf)
