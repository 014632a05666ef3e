"""Posts metered amounts to the books, and works out what they cost."""

from collections.abc import Iterator, Mapping
from math import inf
from types import MappingProxyType

from stoker.controller.billing.books import Books, Interval, Item
from stoker.controller.billing.settlement import PENALTY, REWARD, obligation_at, settle
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import weighted
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import HOUR, INSTANT, step_start

PEAK = "peak"

Payments = Iterator[tuple[Item, float]]


def metering_interval(plant: Plant, charge: PeakCharge) -> float:
    return charge.interval or plant.control.step


def current(interval: Interval | None, now: float, length: float, zone: str) -> Interval:
    """The same interval if `now` is still in it, or else a new one."""
    if interval and interval.start <= now + INSTANT < interval.start + length:
        return interval
    return Interval(step_start(now, length, zone))


class Ledger:
    """Changes the books that it is given."""

    def __init__(self, plant: Plant, books: Books) -> None:
        self._plant, self.books = plant, books
        self._tariffs = [(name, t, t.owner(plant), t.cap(plant)) for name, t in plant.tariffs.items()]

    @property
    def items(self) -> list[Item]:
        """All that it can bill."""
        market = self._plant.market
        items = [(owner, name) for name, _, owner, _ in self._tariffs]
        items += [(grid, PEAK) for grid in self._plant.peak_charges]
        return items + ([(market.grid, PENALTY), (market.grid, REWARD)] if market else [])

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
                    self._enter(item, money)
        return bill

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
        if plant.market:
            books.settlement = current(books.settlement, now, plant.control.step, plant.zone)
            ends.append(books.settlement.start + plant.control.step)
        return min(ends)

    def _count(
        self, start: float, end: float, amounts: Mapping[str, float], terms: Mapping[str, float]
    ) -> Payments:
        for tally in (self.books.month, self.books.year):
            for name, amount in amounts.items():
                tally.amounts[name] = tally.amounts.get(name, 0.0) + amount
        yield from self._tariffs_due(amounts, terms)
        yield from self._peaks_due(amounts, (end - start) / HOUR)
        if (market := self._plant.market) and self.books.settlement:
            duty = obligation_at(market, self.books, start, terms.get("profile"))
            kwh = amounts[f"{market.grid}.import"] - amounts[f"{market.grid}.export"]
            due = settle(self.books.settlement, duty, kwh, (end - start) / HOUR, terms)
            yield from (((market.grid, item), money) for item, money in due.items())

    def _tariffs_due(self, amounts: Mapping[str, float], terms: Mapping[str, float]) -> Payments:
        for name, tariff, owner, cap in self._tariffs:
            counted = self.books.of(tariff.counted_by).counted
            before, amount = counted.get(name, 0.0), weighted(tariff.per, amounts) * terms[f"{name}/counts"]
            counted[name] = before + amount
            if tariff.tiers:
                yield (owner, name), tariff.due(counted[name]) - tariff.due(before)
            else:
                within = amount if cap == inf else min(counted[name], cap) - min(before, cap)
                yield (owner, name), terms[f"{name}/price"] * within

    def _peaks_due(self, amounts: Mapping[str, float], hours: float) -> Payments:
        """An interval's mean can only grow, so a new peak is billed as it builds up."""
        for name, charge in self._plant.peak_charges.items():
            interval, peaks = self.books.intervals[name], self.books.of(charge.period).peaks
            interval.add("hours", hours)
            before, kwh = peaks.get(name, 0.0), interval.add("import", amounts[f"{name}.import"])
            peaks[name] = max(before, kwh * HOUR / metering_interval(self._plant, charge))
            yield (name, PEAK), charge.price * (peaks[name] - before)

    def _enter(self, item: Item, money: float) -> None:
        owner, what = item
        for tally in (self.books.month, self.books.year):
            items = tally.bill.setdefault(owner, {})
            items[what] = items.get(what, 0.0) + money
