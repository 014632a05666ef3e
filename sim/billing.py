"""The other side of the meter: who reads the simulated plant's meters and bills its tariffs and peaks.

It shares no arithmetic with the controller's ledger, so that each is a check on the other.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.tariffs import Tariff, Tier
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import HOUR, INSTANT, step_start
from stoker.sim.conditions import Conditions
from stoker.sim.device import Device, Tick
from stoker.sim.market_operator import MarketOperator
from stoker.sim.meters import Meters
from stoker.sim.network import Network


def _period(day: date, period: str) -> tuple[int, int]:
    return day.year, day.month if period == "month" else 0


def by_tiers(tiers: tuple[Tier, ...], total: float) -> float:
    money = min(total, 0.0) * tiers[0].price
    for tier, top in zip(tiers, [*(upper.above for upper in tiers[1:]), total], strict=True):
        if total > tier.above:
            money = (money if tier.flat is None else tier.flat) + tier.price * (min(total, top) - tier.above)
    return money


class _Account:
    """One tariff."""

    def __init__(self, name: str, tariff: Tariff, plant: Plant, today: date) -> None:
        self._name, self._tariff, self._plant = name, tariff, plant
        self._caps: dict[int, float] = {}  # by year
        period, totals = tariff.counted_by, getattr(plant.totals, tariff.counted_by)
        entered: float = totals.get(
            name, sum(totals.get(key, 0.0) * weight for key, weight in tariff.counted.items())
        )
        self._totals = defaultdict(float, {_period(plant.totals.as_of or today, period): entered})

    def charge(self, readings: Mapping[str, float], prices: Mapping[str, float], day: date) -> float:
        tariff, period = self._tariff, _period(day, self._tariff.counted_by)
        if not prices[f"{self._name}/counts"]:
            return 0.0
        old = self._totals[period]
        new = self._totals[period] = old + sum(readings[key] * w for key, w in tariff.counted.items())
        if tariff.tiers:
            return by_tiers(tariff.tiers, new) - by_tiers(tariff.tiers, old)
        if day.year not in self._caps:
            self._caps[day.year] = tariff.cap(self._plant, day.year)
        cap, amount = self._caps[day.year], sum(readings[key] * weight for key, weight in tariff.per.items())
        beyond_the_cap = max(new - cap, 0.0) - max(old - cap, 0.0)
        paid_for = amount * (1 - beyond_the_cap / (new - old)) if beyond_the_cap else amount
        return paid_for * prices[f"{self._name}/price"]


class _MaximumIndicator:
    """The register of a meter that keeps the highest mean of any interval."""

    def __init__(self, charge: PeakCharge, plant: Plant, today: date) -> None:
        self._charge, self._length, self._zone = charge, charge.interval or plant.control.step, plant.zone
        self.highest = defaultdict(
            float, {_period(plant.totals.as_of or today, charge.period): charge.so_far}
        )
        self._ends, self._kwh = -float("inf"), 0.0

    def charge(self, kw: float, tick: Tick, day: date) -> float:
        period = _period(day, self._charge.period)
        old = self.highest[period]
        self.highest[period] = max([old, *self._means(kw, tick.start, tick.end)])
        return self._charge.price * (self.highest[period] - old)

    def _means(self, kw: float, now: float, end: float) -> Iterator[float]:
        while now < end - INSTANT:
            if now >= self._ends - INSTANT:
                self._ends, self._kwh = step_start(now, self._length, self._zone) + self._length, 0.0
            self._kwh += kw * (min(end, self._ends) - now) / HOUR
            now = self._ends
            yield self._kwh / (self._length / HOUR)


class UtilityBilling:
    """Bills the simulated plant's tariffs and peaks, independently of the controller."""

    def __init__(
        self,
        plant: Plant,
        devices: Mapping[str, Device[Any]],
        networks: Mapping[str, Network],
        conditions: Conditions,
    ) -> None:
        self._conditions, self._meters = conditions, Meters(plant, devices, networks)
        today = date.fromordinal(conditions.day)
        self._accounts = {
            (t.owner(plant), name): _Account(name, t, plant, today) for name, t in plant.tariffs.items()
        }
        self._indicators = {
            name: _MaximumIndicator(c, plant, today) for name, c in plant.peak_charges.items()
        }
        self.market = MarketOperator(plant.market, plant, conditions.series) if plant.market else None
        self._grid = devices[plant.market.grid] if plant.market else None
        self.totals = dict.fromkeys(plant.metered, 0.0)  # since the simulation began
        self._billed: dict[tuple[str, str], float] = defaultdict(float)

    def read_meters(self, tick: Tick) -> None:
        if not self.totals:
            return
        readings, prices, day = (
            self._meters.read(tick),
            self._conditions.profile(SITE),
            date.fromordinal(tick.day),
        )
        for name, amount in readings.items():
            self.totals[name] += amount
        for item, account in self._accounts.items():
            self._billed[item] += account.charge(readings, prices, day)
        for name, indicator in self._indicators.items():
            self._billed[name, "peak"] += indicator.charge(readings[f"{name}.import"] / tick.hours, tick, day)
        if self.market and self._grid:
            self.market.record(tick, readings, prices, self._grid.faults)

    @property
    def bill(self) -> dict[tuple[str, str], float]:
        items = self._billed | (self.market.bill if self.market else {})
        return {item: money for item, money in items.items() if money}

    @property
    def peaks(self) -> dict[str, float]:
        """kW, the highest of any period."""
        return {name: max(indicator.highest.values()) for name, indicator in self._indicators.items()}
