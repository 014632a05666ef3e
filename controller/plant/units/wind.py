"""Wind turbines."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.values import (
    Amount,
    AmountProfile,
    Count,
    Fraction,
    Mistake,
    Outlook,
    Positive,
    Section,
)
from stoker.controller.timeline import Floats


class PowerCurve(Section):
    """One turbine's power by wind speed: linear between the points, 0 outside them."""

    speed: Annotated[tuple[Amount, ...], Field(min_length=2)]
    """m/s at the hub, rising. The last is the speed above which the turbine shuts down."""
    power: tuple[Amount, ...]
    """kW at each of those speeds."""

    @model_validator(mode="after")
    def _one_power_for_each_speed(self) -> Self:
        if any(a >= b for a, b in pairwise(self.speed)):
            raise Mistake("the speeds must rise", "speed")
        if len(self.power) != len(self.speed):
            cause = f"lists of unequal length: {len(self.power)} powers for {len(self.speed)} speeds"
            raise Mistake(cause, "power")
        return self


class Wind(AnySource):
    """Wind turbines of one type.

    offer = turbines · curve(wind_speed · (hub_height / measured_height)^shear)
    """

    type: Literal["wind"]
    wind_speed: AmountProfile
    """m/s at `measured_height`."""
    curve: PowerCurve
    """The datasheet's power curve."""
    turbines: Annotated[Count, Field(ge=1, le=10_000)] = 1
    """How many there are."""
    hub_height: Positive | None = None
    """m above ground. Without it, `wind_speed` is the speed at the hub."""
    measured_height: Positive = 10.0
    """m above ground at which `wind_speed` holds."""
    shear: Fraction = 0.14
    """How fast the wind grows with height: 0.1 over water, 0.14 over fields, 0.3 over woods and towns."""

    def offer(self, outlook: Outlook) -> Floats:
        gain = (self.hub_height / self.measured_height) ** self.shear if self.hub_height else 1.0
        at_hub = self.wind_speed.over(outlook) * gain
        return self.turbines * np.interp(at_hub, self.curve.speed, self.curve.power, left=0.0, right=0.0)
