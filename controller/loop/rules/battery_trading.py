"""A battery under `price-led`: it charges in the cheapest hours, and discharges in the dearest.

The thresholds are quantiles of the last three days' prices: as many cheap hours a day as it takes to fill,
and as many dear ones as it takes to empty. It buys only if the spread pays for its losses and wear, and
leaves room for the site's usual daily surplus. Otherwise it follows the load.
"""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from stoker.controller.loop.dispatch.bus_margins import StoreMargin
from stoker.controller.loop.rules.past_prices import DAY, BusPrice
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats

DAYS_JUDGED = 3
MOST_CHEAP_HOURS, MOST_DEAR_HOURS = 8, 16  # a day
TIE = 1e-9


@dataclass(frozen=True)
class BatteryThresholds:
    """The prices at which one battery trades."""

    charge_below: float
    discharge_above: float
    export_above: float
    store_below: float  # a surplus that sells for less than this is stored
    target: float  # the level up to which it buys
    usable: float  # kWh

    @classmethod
    def of(cls, unit: Store, past: BusPrice, max_import: float) -> Self:
        hours = DAY * min(len(past.buy) // DAY, DAYS_JUDGED)
        buy, sell, surplus = (values[-hours:] for values in past)
        usable, (least, most) = unit.capacity * (unit.max_soc - unit.min_soc), unit.setpoint_range()
        kept = unit.charge_efficiency * unit.discharge_efficiency
        load = float(-surplus[surplus < 0].mean()) if (surplus < 0).any() else 0.0
        cheap = _cheapest(buy, usable / max(min(-least, max_import), TIE), MOST_CHEAP_HOURS)
        dear = -_cheapest(-buy, usable / max(min(most, load), TIE), MOST_DEAR_HOURS)
        best_sale = -_cheapest(-sell, usable / max(most, TIE), MOST_CHEAP_HOURS)
        worth = (max(dear if load else 0.0, best_sale) - unit.energy_cost) * kept
        break_even = cheap / kept + unit.energy_cost
        export_above = max(best_sale - TIE, break_even + TIE)
        if worth <= cheap + TIE:
            return cls(-inf, unit.energy_cost, export_above, worth, 0.0, usable)
        daily_surplus = DAY * float(surplus.clip(0.0, -least).mean()) * unit.charge_efficiency
        target = max(1 - daily_surplus / max(usable, TIE), 0.0)
        return cls(cheap + TIE, max(dear - TIE, break_even + TIE), export_above, worth, target, usable)

    def setpoint(self, store: StoreMargin, now: BusPrice, hours: float) -> float:
        """kW of discharge, for the `hours` until the next decision."""
        above_target = ((store.level or 0.0) - self.target) * self.usable / hours
        if now.sell >= self.export_above:
            return store.give
        follows = -now.surplus if now.surplus < 0 or now.sell < self.store_below else 0.0
        if now.buy >= self.discharge_above:
            return float(follows)
        return float(min(follows, above_target if now.buy <= self.charge_below else max(above_target, 0.0)))


def _cheapest(prices: Floats, hours_a_day: float, most_hours: float) -> float:
    return float(np.quantile(prices, min(max(hours_a_day, 1.0), most_hours) / DAY, method="lower"))
