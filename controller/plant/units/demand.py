"""A load that must be served."""

from typing import Literal

from stoker.controller.plant.units.base import OneBusUnit
from stoker.controller.plant.values import Amount, AmountProfile


class Demand(OneBusUnit):
    """A load."""

    type: Literal["demand"]
    power: AmountProfile
    """kW wanted."""
    unserved_cost: Amount | None = None
    """Price per kWh at which it may be shed. Without it, it never is."""
