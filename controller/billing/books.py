"""What has been counted and agreed so far: totals, peaks, the bill, and promises to the market."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from functools import lru_cache
from typing import Any, Self

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import weighted
from stoker.controller.plant.units.grid import BillingPeriod
from stoker.controller.timeline import DAY, INSTANT, local_day, to_seconds

PERIODS: tuple[BillingPeriod, ...] = ("month", "year")
VERSION = 2  # in 1, a cap in full-load hours counted the weighted sum of its tariff's quantities
TRADER = ""  # the name of the call-off that a trader's setpoint makes; no reserve can have it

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

    def nearest(self, time: float) -> float:
        """Outside its span, the first or the last value."""
        index = int((time + INSTANT - self.start) // self.step)
        return self.values[min(max(index, 0), len(self.values) - 1)]


@dataclass(frozen=True, slots=True)
class Promise:
    """An accepted request: `kw` less import than `baseline`, or more if it is negative."""

    id: str | int | None
    baseline: Exchange
    kw: float
    price: float
    penalty: float = 0.0  # per kWh not delivered
    firm: Exchange | None = None  # the kW that the plant can deliver, if it accepted more
    asked: float | None = None  # the kW of the request, if it accepted fewer

    def firm_at(self, time: float) -> float:
        return self.firm.nearest(time) if self.firm else self.kw


@dataclass(frozen=True, slots=True)
class Declaration:
    """One version of one day's schedule, as its changes to the version before. The first is whole."""

    day: float  # its midnight
    version: int
    issued: float
    changes: Exchange


@dataclass(frozen=True, slots=True)
class CallOff:
    """An activation in force: `kw` up, or down if negative. For `TRADER`, `kw` is the exchange to keep."""

    name: str
    kw: float
    since: float
    heard_at: float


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
    versions: tuple[Declaration, ...] = ()
    call_offs: tuple[CallOff, ...] = ()
    call_baseline: Exchange | None = None  # the plan when the call-offs began, for where nothing is declared
    # Intervals that await their imbalance price: start, kWh imported beyond the schedule, energy price.
    unsettled: tuple[tuple[float, float, float], ...] = ()
    available: dict[str, float] | None = None  # kW of each reserve that are reported as held now
    version: int = 1

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The agreements are frozen, and too long to copy for every plan."""
        changing = ("month", "year", "last_month", "last_year", "intervals", "settlement", "entered")
        return replace(self, **{key: deepcopy(getattr(self, key), memo) for key in (*changing, "available")})

    def of(self, period: BillingPeriod) -> Tally:
        return self.month if period == "month" else self.year

    def before(self, period: BillingPeriod) -> Tally | None:
        return self.last_month if period == "month" else self.last_year

    def reopen(self, plant: Plant, now: float, entered: dict[str, float]) -> None:
        """Once a clock that was not set has been: the plant file's totals count, but for those
        `entered` before."""
        opened = open_books(plant, now, replace(self, entered=entered))
        for part in fields(self):
            setattr(self, part.name, getattr(opened, part.name))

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
        books = Books(_blank(now, "month", plant.zone), _blank(now, "year", plant.zone), version=VERSION)
    else:
        books = deepcopy(kept)
        _migrate(books, plant)
        books.turn_to(now, plant.zone)
    entered, books.entered = books.entered, {}
    for period, column, name, value in _stated(plant):
        key, tally = f"{period}/{column}/{name}", books.of(period)
        books.entered[key] = value
        if entered.get(key, 0.0) != value and _is_current(plant, tally):
            getattr(tally, column)[name] = value
            tally.since = tally.since if column == "peaks" else tally.start
    return books


def _migrate(books: Books, plant: Plant) -> None:
    """A weighted count is scaled as the period's metered quantities suggest."""
    for name, tariff in plant.tariffs.items() if books.version < VERSION else ():
        for tally in filter(None, (books.month, books.year, books.last_month, books.last_year)):
            amounts = dict.fromkeys(tariff.per, 0.0) | tally.amounts
            if name in tally.counted and (old := weighted(tariff.per, amounts)) > 0:
                tally.counted[name] *= weighted(tariff.counted, amounts) / old
    books.version = VERSION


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
                metered = weighted(tariff.counted, dict.fromkeys(tariff.per, 0.0) | totals)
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
