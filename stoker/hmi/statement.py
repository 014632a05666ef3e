"""A month's statement, worked out from the record."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from stoker.adapters.record.entries import Key, Trends
from stoker.adapters.record.reader import RecordReader
from stoker.controller.billing.books import itemised
from stoker.controller.billing.ledger import PEAK
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.grid import Grid
from stoker.controller.timeline import HOUR, Floats, iso_time, local_time
from stoker.hmi.periods import Period

LONGEST_ESTIMATE = 6 * HOUR
LEAST_GAP = 1.0  # seconds
NEIGHBOURHOOD = HOUR  # on each side of a gap
NEARLY_ALL = 0.95  # of the hours: a rule that was compared for fewer is not the baseline
LUMPS = (PEAK, "starts")  # items that do not accrue with time, and so are not estimated
METHOD = (
    "The bill is Stoker's own count: the flows of every poll, at the prices and tariffs of the plant file. "
    "It is not a supplier's invoice.",
    "A saving is the baseline's net cost less the plant's, over the hours in which both were followed. The "
    "baseline is a model of the plant that meets the same loads, prices, outages and overrides. A net cost "
    "is the money paid, less the worth of what the stores gained. Time in which either left demand "
    "unserved is not counted. Of several rules, the baseline is the one that would have cost least.",
)

Json = dict[str, Any]


@dataclass(frozen=True)
class Saving:
    """Net costs over the hours in which the plant ran beside one baseline."""

    mode: str
    baseline: str
    hours: float
    plant_cost: float
    baseline_cost: float

    @property
    def amount(self) -> float:
        """In shadow mode the baseline is Stoker, and this is what it would have saved."""
        return (self.baseline_cost - self.plant_cost) * (-1 if self.mode == "shadow" else 1)

    def as_json(self) -> Json:
        figures = {"amount": self.amount, "hours": self.hours}
        figures |= {"plant_cost": self.plant_cost, "baseline_cost": self.baseline_cost}
        return {"mode": self.mode, "baseline": self.baseline} | {k: _round(x) for k, x in figures.items()}


def headline_savings(comparisons: list[Json]) -> list[Json]:
    """The one that counts in each mode."""
    return [next(group) for _, group in groupby(comparisons, key=lambda each: each["mode"])]


def savings_in(record: RecordReader, period: Period) -> list[Saving]:
    """The first is the one that counts in auto mode: the cheapest rule, of those that served the demand."""
    rows, found = record.trends("baseline", period.start, period.end), []
    for _, name in rows.keys("compared"):
        keys = ("compared", name), ("net", name, "plant"), ("net", name, "baseline")
        hours, plant, baseline = (float(np.nansum(rows.column(key) * rows.hours)) for key in keys)
        found += [Saving("shadow" if name == "Stoker" else "auto", name, hours, plant, baseline)] * (
            hours > 0
        )
    longest = max((saving.hours for saving in found if saving.mode == "auto"), default=0.0)
    return sorted(found, key=lambda each: (each.mode, each.hours < NEARLY_ALL * longest, each.amount))


def monthly_statement(plant: Plant, record: RecordReader, month: Period) -> Json:
    """The object of `stoker statement --json`."""
    margin = LONGEST_ESTIMATE + NEIGHBOURHOOD
    rows = record.trends("plant", month.start - margin, month.end + margin)
    totals, opening = _Totals(rows, month), record.document(f"opening {month.name}")
    if not totals.recorded:
        raise InputError(f"the record holds nothing of {month.title}{_what_it_holds(record, month.zone)}")
    peaks = record.document(f"peaks {month.name}") or {"kw": {}, "bill": {}}
    money: dict[tuple[str, str], float] = defaultdict(float)
    money.update({(key[1], key[2]): totals.of(key) for key in rows.keys("bill")})
    for owner, items in opening["bill"].items() if opening else ():
        for item, amount in items.items():
            money[owner, item] += amount
    money.update({(owner, PEAK): amount for owner, amount in peaks["bill"].items()})
    savings = savings_in(record, month)
    in_control = next((saving for saving in savings if saving.mode == "auto"), None)
    statement = {
        "site": plant.site.name,
        "month": month.name,
        "currency": plant.site.currency,
        "start": iso_time(month.start, month.zone),
        "end": iso_time(month.end, month.zone),
        "cost": _round(sum(money.values())),
        "bill": itemised(money.items()),
        "peaks": {name: _round(kw) for name, kw in peaks["kw"].items()},
        "energy": _energy(rows, totals),
        "curtailed": totals.by_unit("curtailed"),
        "running_hours": totals.by_unit("running"),
        "starts": _starts(plant, totals),
        "co2": _round(sum(totals.by_unit("co2").values())) if rows.keys("co2") else None,
        "modes": totals.hours_by(rows.modes, ("auto", "shadow", "safe")),
        "sources": totals.hours_by(rows.sources, ("plan", "rules", "safe")),
        "baseline": in_control and in_control.baseline,
        "saving": in_control and _round(in_control.amount),
        "comparisons": [saving.as_json() for saving in savings],
        "hours": {
            "month": _round((month.end - month.start) / HOUR),
            "recorded": _round(totals.recorded),
            "estimated": _round(totals.gap_hours),
            "missing": _round(max((month.end - month.start) / HOUR - totals.recorded - totals.gap_hours, 0)),
        },
        "estimated_cost": _round(sum(totals.estimate(key) for key in rows.keys("bill"))),
        "method": list(METHOD),
    }
    return statement | {"estimated": list(_caveats(plant, statement, totals, opening))}


class _Totals:
    """Sums over the month. A short gap is filled at the mean rate of the hour on each side of it."""

    def __init__(self, rows: Trends, month: Period) -> None:
        self._rows, self._month = rows, month
        self._hours = self._within(rows.starts, rows.ends)
        self.recorded = float(self._hours.sum())
        self._filling = np.zeros(len(rows))  # the hours of gaps that each row stands in for
        self.gaps = 0
        reached = np.maximum.accumulate(rows.ends)[:-1]
        lengths = rows.starts[1:] - reached
        for place in np.flatnonzero((lengths >= LEAST_GAP) & (lengths <= LONGEST_ESTIMATE)):
            start, end = reached[place], rows.starts[place + 1]
            if hours := float(self._within(start, end)):
                near = rows.hours * (
                    (rows.ends > start - NEIGHBOURHOOD) & (rows.starts < end + NEIGHBOURHOOD)
                )
                self._filling += hours * near / near.sum()
                self.gaps += 1
        self.gap_hours = float(self._filling.sum())

    def of(self, key: Key) -> float:
        return self.measured(key) + self.estimate(key)

    def measured(self, key: Key) -> float:
        return float(np.nansum(self._rows.column(key) * self._hours))

    def estimate(self, key: Key) -> float:
        is_lump = key[0] == "starts" or (key[0] == "bill" and key[2] in LUMPS)
        return 0.0 if is_lump else float(np.nansum(self._rows.column(key) * self._filling))

    def both_ways(self, key: Key) -> tuple[float, float]:
        """kWh given to a bus and taken from it."""
        flow, given = self._rows.column(key), self._rows.column(("given", *key[1:]))
        given = np.where(np.isnan(given), np.maximum(flow, 0.0), given)
        hours = self._hours + self._filling
        return float(np.nansum(given * hours)), float(np.nansum((given - flow) * hours))

    def by_unit(self, what: str) -> dict[str, float]:
        return {key[1]: _round(self.of(key)) for key in self._rows.keys(what)}

    def unmeasured(self) -> dict[str, float]:
        """The share of the recorded time in which each unit's flow was not measured."""
        return {key[1]: self.measured(key) / self.recorded for key in self._rows.keys("assumed")}

    def hours_by(self, labels: list[str], usual: tuple[str, ...]) -> dict[str, float]:
        hours = dict.fromkeys(usual, 0.0)
        for label, length in zip(labels, self._hours.tolist(), strict=True):
            hours[label] = hours.get(label, 0.0) + length
        return {label: _round(total) for label, total in hours.items() if total or label in usual}

    def _within(self, starts: Floats, ends: Floats) -> Floats:
        span = self._month.start, self._month.end
        return np.asarray((np.clip(ends, *span) - np.clip(starts, *span)) / HOUR)


def _energy(rows: Trends, totals: _Totals) -> Json:
    energy: Json = {}
    for key in rows.keys("flow"):
        given, taken = totals.both_ways(key)
        energy.setdefault(key[1], {})[key[2]] = {
            "given": round(given, 3) + 0.0,
            "taken": round(taken, 3) + 0.0,
        }
    return energy


def _starts(plant: Plant, totals: _Totals) -> dict[str, int]:
    """Only of machines that are switched on and off."""
    switching = [name for name, unit in plant.machines.items() if getattr(unit, "switches", False)]
    return dict.fromkeys(switching, 0) | {name: round(n) for name, n in totals.by_unit("starts").items()}


def _caveats(plant: Plant, statement: Json, totals: _Totals, opening: Json | None) -> Iterator[str]:
    hours, currency = statement["hours"], plant.site.currency
    if totals.gaps:
        yield (
            f"Stoker was not recording for {hours['estimated']:,.2f} h, in {totals.gaps} "
            f"gap{'s' * (totals.gaps > 1)}. Each was filled at the mean rates of the hour before and the "
            f"hour after it, which adds {statement['estimated_cost']:,.2f} {currency} to the bill."
        )
    if hours["missing"] >= 0.01:
        yield (
            f"{hours['missing']:,.1f} of the month's {hours['month']:,.0f} hours are not in the record, "
            "and nothing is estimated for them: they lie before its start, after its end, or in gaps of "
            f"over {LONGEST_ESTIMATE / HOUR:g} h."
        )
    if opening:
        since, until = (f"{local_time(opening[key], plant.zone):%d %b %H:%M}" for key in ("since", "until"))
        yield (
            f"The bill, and no other figure, includes what Stoker counted from {since} to {until}, "
            "before the record began."
        )
    shares = {name: share for name, share in totals.unmeasured().items() if share >= 0.005}
    if listed := [name + f" ({share:.0%} of the time)" * (share < 0.995) for name, share in shares.items()]:
        yield f"Not measured, but taken from orders, forecasts or the balance of a bus: {', '.join(listed)}."
    if lacking := [name for name, grid in plant.of_kind(Grid).items() if grid.co2 is None]:
        state = "unknown" if statement["co2"] is None else "incomplete"
        yield f"The CO2 is {state}: the plant file gives no factor “co2” for {', '.join(lacking)}."


def _what_it_holds(record: RecordReader, zone: str) -> str:
    if (span := record.span()) is None:
        return ""
    return "; it runs from {:%Y-%m-%d} to {:%Y-%m-%d}".format(*(local_time(time, zone) for time in span))


def _round(value: float) -> float:
    return round(value, 4) + 0.0
