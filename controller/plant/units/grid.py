"""A connection that energy is bought or sold through."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr, field_validator

from stoker.controller.plant.state import Activity, UnitState
from stoker.controller.plant.time_of_use import AmountRate, Rate
from stoker.controller.plant.units.base import OneBusUnit
from stoker.controller.plant.values import Amount, Outlook, Period, Section
from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats, local_day

BillingPeriod = Literal["month", "year"]
FOOTPRINTS = ("co2", "primary_energy")


class PeakCharge(Section):
    """A price on the highest import of each calendar month or year."""

    price: Amount
    """Per kW of the highest import above `so_far`."""
    period: BillingPeriod = "month"
    """After which the peak begins again from 0."""
    so_far: Amount = 0.0
    """kW: the peak of the period in which Stoker starts. Live, the measured peak takes over."""
    interval: Period | None = None
    """The meter takes the mean over this time; by default `control.step`."""
    expected: Amount = 0.0
    """kW that every period is sure to reach. The loop spends nothing to stay below it."""

    @field_validator("interval")
    @classmethod
    def _fits_a_day(cls, seconds: float | None) -> float | None:
        if seconds is not None and (seconds < MINUTE or DAY % seconds):
            raise ValueError("must be at least 1min, and divide a day")
        return seconds


class Grid(OneBusUnit):
    """The electricity grid, a gas main, a district heating connection."""

    type: Literal["grid", "supply"]
    buy: Rate
    """Price per kWh imported."""
    sell: Rate | None = None
    """Price per kWh exported. Without it there is no export."""
    max_import: AmountRate | None = None
    """kW; unlimited by default. A series gives a limit that varies in time."""
    max_export: AmountRate | None = None
    """kW; unlimited by default."""
    max_daily_import: Amount | None = None
    """kWh in one calendar day."""
    peak_charge: PeakCharge | None = None
    """A price per kW of the highest import."""
    co2: Rate | None = None
    """kg emitted for each kWh imported."""
    export_co2: Rate | None = None
    """kg credited for each kWh exported."""
    primary_energy: Rate | None = None
    """kWh of primary energy for each kWh imported."""
    export_primary_energy: Rate | None = None
    """kWh of primary energy credited for each kWh exported."""

    reads: ClassVar[tuple[str, ...]] = ("power", "connected", "import_limit", "export_limit")
    _market_points: tuple[str, ...] = PrivateAttr(())

    def with_points(self, keys: tuple[str, ...]) -> Self:
        """A copy that also has the points on which a market calls the plant."""
        copy = self.model_copy()
        copy._market_points = keys
        return copy

    def readable_points(self) -> tuple[str, ...]:
        return (*self.reads, *self._market_points)

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """Always `buy`, `sell`, `max_import` and `max_export`; a limit may be infinite."""
        given, steps = super().profiles(outlook), len(outlook.timeline)
        unlimited, nothing = np.full(steps, np.inf), np.zeros(steps)
        return given | {
            "sell": given.get("sell", nothing),
            "max_import": np.maximum(given.get("max_import", unlimited), 0.0),
            "max_export": np.maximum(given.get("max_export", unlimited), 0.0) if self.sell else nothing,
        }

    def costs(self, activity: Activity, values: Mapping[str, float]) -> dict[str, float]:
        kw = activity.flows[self.bus]
        return {"import": kw * values["buy"]} if kw > 0 else {"export": kw * values["sell"]}

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        if self.max_daily_import is None or self.bus not in activity.flows:
            return state
        day = local_day(start, zone)
        bought = state.counted("bought", day) + max(activity.flows[self.bus], 0.0) * (end - start) / HOUR
        return replace(state, day=day, today={"bought": bought})
