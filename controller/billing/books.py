"""What has been counted and agreed so far: totals, peaks, the bill, and promises to the market."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import lru_cache

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.grid import BillingPeriod
from stoker.controller.timeline import DAY, INSTANT, local_day, to_seconds

PERIODS: tuple[BillingPeriod, ...] = ("month", "year")

Item = tuple[str, str]  # of the bill: an entry of `units`, and what is paid for


@dataclass(slots=True)
class Tally:
    """One calendar month or year."""

    start: float
    end: float
    since: float  # when the counting began
    amounts: dict[str, float] = field(default_factory=dict)  # by quantity
    counted: dict[str, float] = field(default_factory=dict)  # by tariff
    peaks: dict[str, float] = field(default_factory=dict)  # kW, by grid
    bill: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(slots=True)
class Interval:
    """The metering interval that is under way, with its kWh and its money so far."""

    start: float
    sums: dict[str, float] = field(default_factory=dict)

    def add(self, key: str, amount: float) -> float:
        self.sums[key] = self.sums.get(key, 0.0) + amount
        return self.sums[key]


@dataclass(frozen=True, slots=True)
class Exchange:
    """kW at the grid connection, import positive, in equal steps."""

    start: float
    step: float
    values: tuple[float, ...]

    @property
    def end(self) -> float:
        return self.start + self.step * len(self.values)

    def at(self, time: float) -> float | None:
        index = int((time + INSTANT - self.start) // self.step)
        return self.values[index] if 0 <= index < len(self.values) else None


@dataclass(frozen=True, slots=True)
class Promise:
    """An accepted request: `kw` less import than `baseline`, or more if it is negative."""

    id: str | int | None
    baseline: Exchange
    kw: float
    price: float


@dataclass(slots=True)
class Books:
    """The running totals, peaks, bill and market commitments, as they are saved."""

    month: Tally
    year: Tally
    last_month: Tally | None = None
    last_year: Tally | None = None
    intervals: dict[str, Interval] = field(default_factory=dict)  # of peak charges, by grid
    settlement: Interval | None = None  # of the market
    declared: tuple[Exchange, ...] = ()
    promises: tuple[Promise, ...] = ()
    entered: dict[str, float] = field(default_factory=dict)  # the plant file's totals that are already in

    def of(self, period: BillingPeriod) -> Tally:
        return self.month if period == "month" else self.year

    def before(self, period: BillingPeriod) -> Tally | None:
        return self.last_month if period == "month" else self.last_year

    def turn_to(self, now: float, zone: str) -> None:
        self.month, self.last_month = _turned(self.month, self.last_month, now, "month", zone)
        self.year, self.last_year = _turned(self.year, self.last_year, now, "year", zone)


def _turned(
    tally: Tally, last: Tally | None, now: float, period: BillingPeriod, zone: str
) -> tuple[Tally, Tally | None]:
    """A clock that was wrong and comes back finds its period as it left it."""
    if tally.start - DAY <= now < tally.end - INSTANT:
        return tally, last
    if last and last.start <= now < last.end:
        return last, None
    return _blank(now, period, zone), tally


def _blank(now: float, period: BillingPeriod, zone: str) -> Tally:
    return Tally(*period_around(now, period, zone), now)


def period_around(time: float, period: BillingPeriod, zone: str) -> tuple[float, float]:
    return _period_of(local_day(time + INSTANT, zone), period, zone)


@lru_cache(maxsize=1024)
def _period_of(ordinal: int, period: BillingPeriod, zone: str) -> tuple[float, float]:
    day = date.fromordinal(ordinal)
    first, months = (day.month - 1, 1) if period == "month" else (0, 12)
    start, end = (date(day.year + month // 12, month % 12 + 1, 1) for month in (first, first + months))
    return _midnight(start, zone), _midnight(end, zone)


def _midnight(day: date, zone: str) -> float:
    return to_seconds(datetime.combine(day, datetime.min.time()), zone)


def open_books(plant: Plant, now: float, kept: Books | None = None) -> Books:
    """A copy of `kept` as of `now`. A total in the plant file is taken once, and again if it changes."""
    if kept is None:
        books = Books(_blank(now, "month", plant.zone), _blank(now, "year", plant.zone))
    else:
        books = deepcopy(kept)
        books.turn_to(now, plant.zone)
    entered, books.entered = books.entered, {}
    for period, column, name, value in _stated(plant):
        key, tally = f"{period}/{column}/{name}", books.of(period)
        books.entered[key] = value
        if entered.get(key, 0.0) != value and _is_current(plant, tally):
            getattr(tally, column)[name] = value
            tally.since = tally.since if column == "peaks" else tally.start
    return books


def _is_current(plant: Plant, tally: Tally) -> bool:
    day = plant.totals.as_of
    return day is None or tally.start <= _midnight(day, plant.zone) < tally.end


def _stated(plant: Plant) -> Iterable[tuple[BillingPeriod, str, str, float]]:
    """A tariff whose own total is not given has counted its quantities'."""
    for name, charge in plant.peak_charges.items():
        yield from [(charge.period, "peaks", name, charge.so_far)] if charge.so_far else ()
    for period, totals in zip(PERIODS, (plant.totals.month, plant.totals.year), strict=True):
        yield from (
            (period, "amounts", name, total) for name, total in totals.items() if name in plant.metered
        )
        for name, tariff in plant.tariffs.items():
            if name in totals or totals.keys() & tariff.per.keys():
                metered = sum(weight * totals.get(quantity, 0.0) for quantity, weight in tariff.per.items())
                yield period, "counted", name, totals.get(name, metered)


def itemised(payments: Iterable[tuple[Item, float]]) -> dict[str, dict[str, float]]:
    """The bill as users see it: unit → item → money, without the items that came to nothing."""
    sums: dict[Item, float] = {}
    for item, money in payments:
        sums[item] = sums.get(item, 0.0) + money
    bill: dict[str, dict[str, float]] = {}
    for (owner, what), money in sums.items():
        if rounded := round(money, 6):
            bill.setdefault(owner, {})[what] = rounded
    return bill
