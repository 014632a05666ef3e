"""The market's side: it hears what the site declares and promises, and settles each interval by the meter.

It shares no arithmetic with the controller's settlement, so that each is a check on the other. It takes from
the site only what a real market is told: schedules, accepted requests, the baseline of a call-off, and how
much reserve is available. What was called comes from the scenario, and what was delivered from the meter.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np

from stoker.controller.billing.books import Books, Exchange, Promise
from stoker.controller.plant.market import TRADER_SETPOINT, Market, activation_point, reserve_key
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, iso_time, step_start
from stoker.sim.device import Tick

log = logging.getLogger(__name__)

TRADER = "trader setpoint"


@dataclass
class Delivery:
    """One call-off or request within one interval. Energy is in kWh, in the direction that was asked for."""

    item: str  # of the bill
    way: int  # 1 for up, −1 for down
    start: float
    price: float
    penalty: float
    asked: float = 0.0
    moved: float = 0.0

    @property
    def delivered(self) -> float:
        return min(max(self.moved, 0.0), self.asked)


@dataclass
class _Interval:
    start: float
    hours: float = 0.0  # in which a schedule was binding
    deviation: float = 0.0  # kWh imported beyond the schedule
    band: float = 0.0
    prices: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # each times the hours
    calls: dict[tuple[str, int], Delivery] = field(default_factory=dict)
    request: Delivery | None = None


class MarketOperator:
    """Settles the simulated site's market commitments."""

    def __init__(self, market: Market, plant: Plant, series: Mapping[str, Series]) -> None:
        self._market, self._length, self._zone = market, market.interval(plant.control.step), plant.zone
        self._imbalance_prices = series.get(market.imbalance_series or "")
        self._declared: dict[int, float] = {}  # by the interval's start
        self._schedules: tuple[Exchange, ...] = ()
        self._promises: dict[Promise, None] = {}
        self._baseline: Exchange | None = None
        self._available: Mapping[str, float] | None = None  # until the site says otherwise, all that it sold
        self._uncalled = 0.0  # kW at the meter before the present call-off
        self._open: _Interval | None = None
        self._settled: dict[str, float] = defaultdict(float)
        self._lacks_prices = False
        self.versions = 0
        self.deliveries: list[Delivery] = []  # of call-offs
        self.replies: list[dict[str, Any]] = []  # to the scenario's requests

    def hear(self, books: Books, replies: list[dict[str, Any]]) -> None:
        """What the site has published."""
        for schedule in books.declared:
            if schedule not in self._schedules:
                self._take_version(schedule)
        self._schedules, self._baseline, self.replies = books.declared, books.call_baseline, replies
        self._promises |= dict.fromkeys(books.promises)
        self._available = None if books.available is None else dict(books.available)

    def _take_version(self, schedule: Exchange) -> None:
        terms = self._market.declared.redeclare if self._market.declared else None
        for place, kw in enumerate(schedule.values):
            start = round(schedule.start + place * schedule.step)
            changed = abs(kw - self._declared.get(start, kw)) * schedule.step / HOUR
            self._settled["redeclaration"] += changed * (terms.cost if terms else 0.0)
            self._declared[start] = kw
        self.versions += 1

    def record(
        self,
        tick: Tick,
        readings: Mapping[str, float],
        prices: Mapping[str, float],
        calls: Mapping[str, float],
    ) -> None:
        """`calls` are the signals on the grid's points, by their keys."""
        grid = self._market.grid
        kw, now = (readings[f"{grid}.import"] - readings[f"{grid}.export"]) / tick.hours, tick.start
        for name in self._market.reserves:
            sold = prices[reserve_key(name, "kw")]
            held = sold if self._available is None else min(self._available.get(name, 0.0), sold)
            self._settled[f"reserve {name}"] -= held * prices[reserve_key(name, "price")] * tick.hours
        while now < tick.end - INSTANT:
            start = step_start(now, self._length, self._zone)
            if self._open is None or self._open.start != start:
                self._settled, self._open = self._so_far(), _Interval(start)
            until = min(tick.end, start + self._length)
            self._meter(self._open, now, (until - now) / HOUR, kw, prices, calls)
            now = until

    def _meter(
        self,
        interval: _Interval,
        now: float,
        hours: float,
        kw: float,
        prices: Mapping[str, float],
        signals: Mapping[str, float],
    ) -> None:
        terms, due = self._market.declared, None
        if terms:
            due = prices["profile"] if terms.profile else self._declared.get(round(interval.start))
        expected = self._baseline.nearest(now) if self._baseline else self._uncalled
        if promise := next((p for p in self._promises if p.baseline.at(now) is not None), None):
            way, baseline = 1 if promise.kw > 0 else -1, promise.baseline.nearest(now)
            order = interval.request = interval.request or Delivery(
                "flexibility", way, now, promise.price, promise.penalty
            )
            order.asked += abs(promise.kw) * hours
            order.moved += way * (baseline - kw) * hours
            expected, due = (
                baseline - promise.firm_at(now),
                None if due is None else due - promise.firm_at(now),
            )
        expected = expected if due is None else due
        calls = list(self._calls(signals, prices, expected))
        if not calls:
            self._uncalled = kw
        excess = kw - expected + sum(called for _, called, _, _ in calls)
        for item, called, price, penalty in calls:
            way, weight = 1 if called > 0 else -1, abs(called) / sum(abs(call[1]) for call in calls)
            if (item, way) not in interval.calls:
                interval.calls[item, way] = Delivery(item, way, now, price, penalty)
                self.deliveries.append(interval.calls[item, way])
            interval.calls[item, way].asked += abs(called) * hours
            interval.calls[item, way].moved += (abs(called) - way * weight * excess) * hours
        if terms and due is not None:
            interval.hours += hours
            interval.deviation += (kw - due) * hours
            interval.band += max(terms.tolerance, terms.tolerance_share * abs(due)) * hours
            for key in ("penalty", "penalty_below", "energy_price"):
                interval.prices[key] += prices.get(key, 0.0) * hours

    def _calls(
        self, signals: Mapping[str, float], prices: Mapping[str, float], expected: float
    ) -> Iterator[tuple[str, float, float, float]]:
        """Each one's item, kW up, price and penalty."""
        for name, reserve in self._market.reserves.items():
            if kw := min(signals.get(activation_point(name), 0.0), prices[reserve_key(name, "kw")]):
                price = prices[reserve_key(name, "energy_price")]
                yield f"activation {name}", reserve.sign * kw, price, reserve.penalty
        if (trader := self._market.trader) and signals.get(TRADER_SETPOINT, expected) != expected:
            yield TRADER, expected - signals[TRADER_SETPOINT], trader.energy_price, trader.penalty

    @property
    def bill(self) -> dict[tuple[str, str], float]:
        return {(self._market.grid, item): money for item, money in self._so_far().items()}

    def _so_far(self) -> dict[str, float]:
        """With the open interval settled as if it ended now."""
        bill, interval = defaultdict(float, self._settled), self._open
        if interval is None:
            return bill
        orders = list(interval.calls.values())
        activated = sum(order.way * order.delivered for order in orders)
        if request := interval.request:
            moved = request.moved - request.way * activated
            orders.append(replace(request, moved=moved))
        for order in orders:
            bill[order.item] -= order.price * order.delivered
            bill["undelivered"] += order.penalty * (order.asked - order.delivered)
        if interval.hours:
            bill["imbalance"] += self._imbalance(interval, interval.deviation + activated)
        return bill

    def _imbalance(self, interval: _Interval, kwh: float) -> float:
        prices = {key: total / interval.hours for key, total in interval.prices.items()}
        if (price := self._imbalance_price(interval.start)) is not None:
            return kwh * (price - prices["energy_price"])
        return max(abs(kwh) - interval.band, 0.0) * prices["penalty" if kwh > 0 else "penalty_below"]

    def _imbalance_price(self, start: float) -> float | None:
        terms = self._market.declared.imbalance if self._market.declared else None
        if terms is None or terms.price.series is None:
            return terms.price.offset if terms else None
        series = self._imbalance_prices
        mean = float(series.mean_over(np.array([start, start + self._length]))[0]) if series else np.nan
        if not (isfinite(mean) or self._lacks_prices):
            self._lacks_prices = True
            message = "The series %r has no imbalance price at %s. Where it has none, the penalty is billed."
            log.warning(message, terms.price.series, iso_time(start, self._zone))
        return mean * terms.price.scale + terms.price.offset if isfinite(mean) else None

    def as_json(self) -> dict[str, Any]:
        """What a backtest reports of the market, beside the bill."""
        asked: Counter[str] = Counter()
        delivered: Counter[str] = Counter()
        for call in self.deliveries:
            asked.update({call.item: call.asked})
            delivered.update({call.item: call.delivered})
        return {
            "schedule_versions": self.versions,
            "call_offs": {
                item: {"asked_kwh": round(kwh, 3), "delivered_kwh": round(delivered[item], 3)}
                for item, kwh in asked.items()
            },
            "requests": list(self.replies),
        }
