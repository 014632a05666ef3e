"""Posts metered amounts to the books, and works out what they cost."""

from collections.abc import Callable, Iterator, Mapping
from math import inf, isfinite
from types import MappingProxyType

import numpy as np

from stoker.controller.billing.books import PERIODS, Books, Interval, Item
from stoker.controller.billing.settlement import PENALTY, Settlement, market_items, obligation_at
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import weighted
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import DAY, HOUR, INSTANT, Floats, local_time, step_start

PEAK = "peak"
LONGEST_WAIT_FOR_A_PRICE = 92 * DAY

Payments = Iterator[tuple[Item, float]]


def metering_interval(plant: Plant, charge: PeakCharge) -> float:
    return charge.interval or plant.control.step


def current(interval: Interval | None, now: float, length: float, zone: str) -> Interval:
    """The same interval if `now` is still in it, or else a new one."""
    if interval and interval.start <= now + INSTANT < interval.start + length:
        return interval
    if interval and abs(now - interval.start - length) < INSTANT:  # the usual case, without the calendar
        return Interval(interval.start + length)
    return Interval(step_start(now, length, zone))


class Ledger:
    """Changes the books that it is given."""

    def __init__(self, plant: Plant, books: Books, is_forecast: bool = False) -> None:
        self._plant, self.books = plant, books
        self._tariffs = [(name, tariff, tariff.owner(plant)) for name, tariff in plant.tariffs.items()]
        self._caps: dict[tuple[str, float], float] = {}  # by tariff and the start of the year
        self._settlement = Settlement(plant.market, is_forecast) if plant.market else None
        self._interval = plant.market.interval(plant.control.step) if plant.market else inf

    @property
    def items(self) -> list[Item]:
        """All that it can bill."""
        market = self._plant.market
        items = [(owner, name) for name, _, owner in self._tariffs]
        items += [(grid, PEAK) for grid in self._plant.peak_charges]
        return items + ([(market.grid, item) for item in market_items(market)] if market else [])

    def post(
        self,
        start: float,
        end: float,
        amounts: Mapping[str, float],
        terms: Mapping[str, float],
        paid: Mapping[Item, float] = MappingProxyType({}),
    ) -> dict[Item, float]:
        """Spread evenly over that time. `terms` are the site's profiles then; `paid` is entered as it is."""
        bill: dict[Item, float] = {}
        for begins, ends in self._pieces(start, end):
            share = (ends - begins) / (end - start) if end > start else 1.0
            part = {name: amount * share for name, amount in amounts.items()}
            given = ((item, money * share) for item, money in paid.items())
            for item, money in (*given, *self._count(begins, ends, part, terms)):
                if money:
                    bill[item] = bill.get(item, 0.0) + money
                    self.enter(item, money)
        self._turn_settlement(end)
        return bill

    def settle_imbalance(self, now: float, prices: Callable[[Floats], Floats]) -> float:
        """Bill each finished interval whose price has come, in its own month. Returns the money.

        `prices` gives the mean imbalance price between each two edges, or NaN.
        """
        market, waiting, total = self._plant.market, [], 0.0
        if market is None or not self.books.unsettled:
            return total
        starts = np.array([start for start, _, _ in self.books.unsettled])
        edges = np.union1d(starts, starts + self._interval)
        known = prices(edges)[np.searchsorted(edges, starts)].tolist()
        for (start, kwh, energy_price), price in zip(self.books.unsettled, known, strict=True):
            if isfinite(price):
                self.enter((market.grid, PENALTY), kwh * (price - energy_price), start)
                total += kwh * (price - energy_price)
            elif now - start < LONGEST_WAIT_FOR_A_PRICE:
                waiting.append((start, kwh, energy_price))
        self.books.unsettled = tuple(waiting)
        return total

    def resume(self, now: float, imports: Mapping[str, float]) -> None:
        """The part of the open interval that nobody metered is taken to have been like these kW now."""
        self._turn_to(now)
        for name in self._plant.peak_charges:
            interval = self.books.intervals[name]
            unseen = max((now - interval.start) / HOUR - interval.sums.get("hours", 0.0), 0.0)
            interval.add("import", max(imports[name], 0.0) * unseen)
            interval.add("hours", unseen)

    def _pieces(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """No piece crosses the end of a month or of a metering interval."""
        while True:
            cut = min(self._turn_to(start), end)
            if cut >= end - INSTANT:
                yield start, end
                return
            yield start, cut
            start = cut

    def _turn_to(self, now: float) -> float:
        """Returns when the next period or interval begins."""
        plant, books = self._plant, self.books
        books.turn_to(now, plant.zone)
        ends = [books.month.end]
        for name, charge in plant.peak_charges.items():
            length = metering_interval(plant, charge)
            books.intervals[name] = current(books.intervals.get(name), now, length, plant.zone)
            ends.append(books.intervals[name].start + length)
        return min(*ends, self._turn_settlement(now))

    def _turn_settlement(self, now: float) -> float:
        """Returns when the market's interval ends."""
        if self._settlement is None:
            return inf
        books, old = self.books, self.books.settlement
        books.settlement = current(old, now, self._interval, self._plant.zone)
        if old and old is not books.settlement and old.sums.get("hours"):
            price = round(old.sums["energy_price"] / old.sums["hours"], 9)
            if kwh := round(old.sums["over"], 4):
                books.unsettled += ((old.start, kwh, price),)
        return books.settlement.start + self._interval

    def _count(
        self, start: float, end: float, amounts: Mapping[str, float], terms: Mapping[str, float]
    ) -> Payments:
        for tally in (self.books.month, self.books.year):
            for name, amount in amounts.items():
                tally.amounts[name] = tally.amounts.get(name, 0.0) + amount
        yield from self._tariffs_due(amounts, terms)
        yield from self._peaks_due(amounts, (end - start) / HOUR)
        if (market := self._plant.market) and self._settlement and self.books.settlement:
            duty = obligation_at(market, self.books, start, terms.get("profile"))
            due = self._settlement.due(self.books.settlement, duty, amounts, (end - start) / HOUR, terms)
            yield from (((market.grid, item), money) for item, money in due)

    def _tariffs_due(self, amounts: Mapping[str, float], terms: Mapping[str, float]) -> Payments:
        for name, tariff, owner in self._tariffs:
            counted, share = self.books.of(tariff.counted_by).counted, terms[f"{name}/counts"]
            before, amount = counted.get(name, 0.0), weighted(tariff.counted, amounts) * share
            counted[name] = before + amount
            if tariff.tiers:
                yield (owner, name), tariff.due(counted[name]) - tariff.due(before)
                continue
            if amount and (cap := self._cap(name)) < inf:
                share *= (min(counted[name], cap) - min(before, cap)) / amount
            yield (owner, name), terms[f"{name}/price"] * weighted(tariff.per, amounts) * share

    def _cap(self, name: str) -> float:
        plant, key = self._plant, (name, self.books.year.start)
        if key not in self._caps:
            self._caps[key] = plant.tariffs[name].cap(plant, local_time(key[1], plant.zone).year)
        return self._caps[key]

    def _peaks_due(self, amounts: Mapping[str, float], hours: float) -> Payments:
        """An interval's mean can only grow, so a new peak is billed as it builds up."""
        for name, charge in self._plant.peak_charges.items():
            interval, peaks = self.books.intervals[name], self.books.of(charge.period).peaks
            interval.add("hours", hours)
            before, kwh = peaks.get(name, 0.0), interval.add("import", amounts[f"{name}.import"])
            peaks[name] = max(before, kwh * HOUR / metering_interval(self._plant, charge))
            yield (name, PEAK), charge.price * (peaks[name] - before)

    def enter(self, item: Item, money: float, time: float = inf) -> None:
        """Into the present month and year; or into those before, if the money is for a `time` in them."""
        owner, what = item
        for period in PERIODS:
            tally, last = self.books.of(period), self.books.before(period)
            tally = last if last and time < tally.start - INSTANT else tally
            items = tally.bill.setdefault(owner, {})
            items[what] = items.get(what, 0.0) + money
