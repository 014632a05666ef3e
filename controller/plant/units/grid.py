"""A connection that energy is bought or sold through."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from controller.plant.state import Activity, UnitState
from controller.plant.units.base import OneBusUnit
from controller.plant.values import Amount, AmountProfile, Outlook, Profile
from controller.timeline import HOUR, Floats, local_day


class Grid(OneBusUnit):
    """The electricity grid, a gas main, a district heating connection."""

    type: Literal["grid", "supply"]
    buy: Profile
    """Price per kWh imported."""
    sell: Profile | None = None
    """Price per kWh exported. Without it there is no export."""
    max_import: AmountProfile | None = None
    """kW; unlimited by default. A series gives a limit that varies in time."""
    max_export: AmountProfile | None = None
    """kW; unlimited by default."""
    max_daily_import: Amount | None = None
    """kWh in one calendar day."""

    reads: ClassVar[tuple[str, ...]] = ("power", "connected", "import_limit", "export_limit")

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """Always `buy`, `sell`, `max_import` and `max_export`; a limit may be infinite."""
        given, steps = super().profiles(outlook), len(outlook.timeline)
        unlimited, nothing = np.full(steps, np.inf), np.zeros(steps)
        return given | {
            "sell": given.get("sell", nothing),
            "max_import": np.maximum(given.get("max_import", unlimited), 0.0),
            "max_export": np.maximum(given.get("max_export", unlimited), 0.0) if self.sell else nothing,
        }

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        if self.max_daily_import is None or self.bus not in activity.flows:
            return state
        day = local_day(start, zone)
        bought = state.counted("bought", day) + max(activity.flows[self.bus], 0.0) * (end - start) / HOUR
        return replace(state, day=day, today={"bought": bought})
