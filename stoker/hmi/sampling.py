"""Turns the loop's status, poll by poll, into the rows of the record.

| key | value |
|---|---|
| flow, UNIT, BUS | kW into the bus |
| given, UNIT, BUS | the positive part of that, for a unit whose flow goes both ways |
| level, STORE | 0 to 1 |
| buy or sell, GRID | price per kWh |
| running, UNIT | the share of the time |
| assumed, UNIT | the share of the time in which its flow was not measured |
| curtailed, SOURCE | kW on offer and not taken |
| co2, GRID | kg an hour |
| starts, UNIT; bill, UNIT, ITEM | starts and money, an hour |
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import ceil

from stoker.adapters.record.entries import Key, Row, Track
from stoker.adapters.record.writer import Record
from stoker.controller.billing.books import Tally
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import INSTANT, MINUTE


def row_length(plant: Plant) -> float:
    """Both lengths divide the offset of every time zone, so no row spans a local midnight."""
    return 5 * MINUTE if plant.control.step < 15 * MINUTE else 15 * MINUTE


def flows_and_levels(status: LoopStatus) -> Iterator[tuple[Key, float]]:
    machines = status.topology.plant.machines
    for name, flows in status.flows.items():
        yield from ((("flow", name, bus), flows.get(bus, 0.0)) for _, bus in machines[name].bus_keys())
    yield from ((("level", name), level) for name, level in status.levels.items())


def plant_values(before: LoopStatus, status: LoopStatus) -> Iterator[tuple[Key, float]]:
    """For the time between two polls: the flows that the later one found, at the earlier one's prices."""
    topology = status.topology
    yield from flows_and_levels(status)
    for name in (*topology.grids, *topology.stores):
        yield from ((("given", name, bus), max(kw, 0.0)) for bus, kw in status.flows[name].items())
    for name, grid in topology.grids.items():
        terms, kw = (
            before.present.values.get(name) or status.present.values[name],
            status.flows[name][grid.bus],
        )
        yield from (((side, name), terms[side]) for side in ("buy", "sell") if side in terms)
        if "co2" in terms:
            yield ("co2", name), kw * (terms["co2"] if kw > 0 else terms.get("export_co2", 0.0))
    for name in (*topology.converters, *topology.others):
        yield ("running", name), float(status.carried.units[name].running)
    for name, source in topology.sources.items():
        yield ("curtailed", name), max(status.offers[name] - status.flows[name][source.bus], 0.0)
    for name in (*topology.grids, *topology.converters, *topology.demands, *topology.sources):
        yield ("assumed", name), float(not status.is_measured(name))


def billed_between(before: LoopStatus, status: LoopStatus) -> dict[Key, float]:
    """Money by item, from the loop's own books, so that the record and the `bill` topic agree."""
    old, new = before.carried.books, status.carried.books
    money: dict[Key, float] = defaultdict(float)
    if old is None or new is None:
        return money
    tallies = [(new.month, 1), (old.month, -1)]
    if new.month.start != old.month.start:
        has_turned = new.last_month is not None and new.last_month.start == old.month.start
        tallies = [*tallies, (new.last_month, 1)] if has_turned and new.last_month else []
    for tally, sign in tallies:
        for key, amount in bill_of(tally).items():
            money[key] += sign * amount
    return money


def bill_of(tally: Tally) -> dict[Key, float]:
    return {
        ("bill", owner, item): money for owner, items in tally.bill.items() for item, money in items.items()
    }


class RowBuilder:
    """Averages values into the rows of one track. A gap, or another mode or source, begins a new row."""

    def __init__(self, record: Record, track: Track) -> None:
        self._record, self._track = record, track
        self._start = self._end = 0.0
        self._kind: object = None
        self._sums: dict[Key, float] = defaultdict(float)

    def add(
        self, start: float, end: float, status: LoopStatus, source: str, values: Mapping[Key, float]
    ) -> None:
        length, mode = row_length(status.topology.plant), status.carried.mode
        for slot in range(int((start + INSTANT) // length), ceil((end - INSTANT) / length)):
            begins, ends = max(start, slot * length), min(end, (slot + 1) * length)
            kind = slot, mode, source, status.topology
            if kind != self._kind or abs(begins - self._end) > 2 * INSTANT:
                self._start, self._kind, self._sums = begins, kind, defaultdict(float)
            self._end = ends
            for key, value in values.items():
                self._sums[key] += value * (ends - begins)
            means = {key: total / (ends - self._start) for key, total in self._sums.items()}
            self._record.put(Row.of(self._track, self._start, ends, mode, source, means))
