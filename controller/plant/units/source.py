"""Power on offer: sun, wind, water, waste heat, or the gas of a digester."""

from math import inf
from typing import ClassVar, Literal

import numpy as np

from stoker.controller.plant.units.base import OneBusUnit
from stoker.controller.plant.values import Amount, AmountProfile, Outlook
from stoker.controller.timeline import Floats

CURTAILMENT = "curtailment"  # the item of the bill


def curtailed_quantity(source: str) -> str:
    """The name under which the kWh that were not taken are metered."""
    return f"{source}.curtailed"


class AnySource(OneBusUnit):
    """What all sources share. A kind of source says only what is on offer."""

    curtailable: bool = True
    """Whether less than the offer may be taken."""
    curtail_cost: Amount | None = None
    """Per kWh on offer and not taken, such as flared gas. With it, even 0, those kWh are metered."""

    writes: ClassVar[tuple[str, ...]] = ("setpoint",)

    def offer(self, outlook: Outlook) -> Floats:
        raise NotImplementedError

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        return {"power": np.maximum(self.offer(outlook), 0.0)}

    def setpoint_range(self) -> tuple[float, float] | None:
        return (0.0, inf) if self.curtailable else None


class Source(AnySource):
    """Power on offer, given as a number or a series."""

    type: Literal["source"]
    power: AmountProfile
    """kW on offer."""

    def offer(self, outlook: Outlook) -> Floats:
        return self.power.over(outlook)
