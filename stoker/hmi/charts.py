"""Charts over time, in the form that the page draws: the last day with the plan ahead, or a past period."""

from collections.abc import Iterable, Iterator
from math import isfinite
from typing import Any

import numpy as np

from stoker.adapters.record.entries import Key, Trends
from stoker.adapters.record.reader import RecordReader
from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import DAY, HOUR, INSTANT, Floats, local_time
from stoker.hmi.periods import Period, interval_labels
from stoker.hmi.sampling import row_length

FURTHEST = 2 * DAY

Json = dict[str, Any]


class Charts:
    """A series has one mean for each interval between `edges`. Its `unit` picks its colour."""

    def __init__(self, topology: Topology, past: Trends, edges: Floats) -> None:
        self._topology, self._past, self._behind = topology, past, edges
        self.edges = edges

    def prices(self) -> Json:
        series = [
            _series(
                f"{name}, {side}", name, "steps" if side == "buy" else "dots", self._values([(side, name)]), 4
            )
            for name, grid in self._topology.grids.items()
            for side in (("buy", "sell") if grid.sell else ("buy",))
        ]
        return _chart("Prices", f"{self._topology.plant.site.currency}/kWh", series, digits=3)

    def buses(self) -> Iterator[Json]:
        """Identical machines are added up. What is given stands above 0; loads are a line."""
        topology = self._topology
        for bus in (bus for bus, carrier in topology.carriers.items() if carrier != "fuel"):
            entries = self._entries_on(bus)
            loads = [key for name in list(entries) if name in topology.demands for key in entries.pop(name)]
            outermost_last = sorted(
                entries, key=lambda name: name in topology.stores or name in topology.grids
            )
            series = [_series(name, name, "bars", self._values(entries[name])) for name in outermost_last]
            series += [_series("demand", None, "steps", -self._values(loads))] if loads else []
            yield _chart(bus, "kW", series)

    def levels(self, other: Trends | None, suffix: str) -> Json:
        series = []
        for name in self._topology.stores:
            series.append(_series(name, name, "line", 100 * self._values([("level", name)])))
            if other:
                series.append(
                    _series(name + suffix, name, "dashes", 100 * self._of(other, [("level", name)]))
                )
        return _chart("Stores", "%", series) | {"range": [-3, 103]}

    def machines(self, other: Trends, names: tuple[str, str]) -> Iterator[Json]:
        """Each entry of machines: what it did, beside what `other` has for it."""
        for entry, group in self._topology.plant.groups.items():
            if unit := self._topology.converters.get(next(iter(group))):
                bus = unit.curves[0].output_bus
                keys = [("flow", name, bus) for name in group]
                series = [
                    _series(names[0], entry, "bars", self._of(self._past, keys)),
                    _series(names[1], None, "steps", self._of(other, keys)),
                ]
                yield _chart(entry, f"kW of {bus}", series) | {"beside": True}

    def _entries_on(self, bus: str) -> dict[str, list[Key]]:
        """With the units that have left the plant file since."""
        machines = self._topology.plant.machines
        known = [
            ("flow", name, bus) for name, unit in machines.items() if bus in dict(unit.bus_keys()).values()
        ]
        entries: dict[str, list[Key]] = {}
        for key in dict.fromkeys([*known, *(key for key in self._past.keys("flow") if key[2] == bus)]):
            entries.setdefault(self._topology.entry_of.get(key[1], key[1]), []).append(key)
        return entries

    def _values(self, keys: Iterable[Key]) -> Floats:
        return self._of(self._past, keys)

    def _of(self, trends: Trends, keys: Iterable[Key]) -> Floats:
        ahead = np.full(len(self.edges) - len(self._behind), np.nan)
        return np.append(trends.means(trends.sum_of(keys), self._behind), ahead)


class LiveCharts(Charts):
    """The last day, and then the plan in force."""

    def __init__(self, status: LoopStatus, record: RecordReader) -> None:
        now, length = status.time, row_length(status.topology.plant)
        past = record.trends("plant", (now - DAY) // length * length, now)
        first = past.starts[0] // length * length if len(past) else now
        super().__init__(status.topology, past, np.append(np.arange(first, now - INSTANT, length), now))
        self._status, self._steps = status, np.array([], dtype=int)
        self._shadow = record.trends("baseline", first, now) if status.carried.mode == "shadow" else None
        if status.plan and status.step is not None:
            timeline = status.plan.timeline
            self._steps = np.flatnonzero((timeline.ends > now + INSTANT) & timeline.before(now + FURTHEST))
            self.edges = np.append(self._behind, timeline.ends[self._steps])

    def as_json(self) -> Json:
        shadows = [] if self._shadow is None else self.machines(self._shadow, ("the plant", "Stoker"))
        charts = [*shadows, self.prices(), *self.buses(), self.levels(self._shadow, " under Stoker")]
        labels = interval_labels(self.edges, self._topology.zone)
        present = {"present": max(len(self._behind) - 2, 0), "now": self._status.time}
        return _document(self.edges, labels, self._topology.zone, charts) | present

    def _values(self, keys: Iterable[Key]) -> Floats:
        keys = list(keys)
        values = super()._values(keys)
        planned = [column[self._steps] for column in map(self._planned, keys) if column is not None]
        if planned and len(self._steps):
            values[-len(self._steps) :] = np.sum(planned, axis=0)
        return values

    def _planned(self, key: Key) -> Floats | None:
        plan, inputs, (what, name, *bus) = self._status.plan, self._status.inputs, key
        if plan is None or inputs is None or name not in plan.units:
            return None
        if what == "flow":
            return plan.units[name].flows.get(bus[0])
        if what == "level" and (ends := plan.units[name].soc) is not None:
            starts: Floats = np.append(self._topology.stores[name].present_soc(inputs.state[name]), ends[:-1])
            return (starts + ends) / 2
        return inputs.profiles[name].get(what)


def period_charts(topology: Topology, period: Period, past: Trends, planned: Trends) -> Json:
    """A day by its rows, a week by the hour, and a month by the day."""
    if period.span == "month":
        edges = period.midnights()
        labels = [f"{local_time(start, period.zone):%a %d %b}" for start in edges[:-1].tolist()]
    else:
        edges = period.edges(HOUR if period.span == "week" else row_length(topology.plant))
        labels = interval_labels(edges, period.zone, "%a %d %b ")
    charts, plan = Charts(topology, past, edges), planned if len(planned) else None
    costs = [_series("paid", None, "bars", _amounts(past, past.keys("bill"), edges), 2)]
    costs += [_series("planned", None, "steps", _amounts(plan, [("cost",)], edges), 2)] if plan else []
    listed = [
        _chart("Cost", topology.plant.site.currency, costs, digits=2) | {"is_sum": True},
        charts.prices(),
        *charts.buses(),
        charts.levels(plan, ", planned"),
        *(charts.machines(plan, ("happened", "planned")) if plan else ()),
    ]
    return _document(edges, labels, period.zone, listed if len(past) else [])


def _amounts(trends: Trends, keys: Iterable[Key], edges: Floats) -> Floats:
    rates = trends.sum_of(keys)
    return np.where(np.isnan(trends.means(rates, edges)), np.nan, trends.totals(rates, edges))


def _document(edges: Floats, labels: list[str], zone: str, charts: list[Json]) -> Json:
    return {
        "edges": edges.tolist(),
        "labels": labels,
        "ticks": list(_ticks(edges, zone)),
        "charts": [chart for chart in charts if chart["series"]] if labels else [],
    }


def _ticks(edges: Floats, zone: str) -> Iterator[tuple[float, int, str]]:
    """Each whole hour, with its count of hours on the site's calendar, by which the page thins them out."""
    is_long = edges[-1] - edges[0] > 4 * DAY
    stride = HOUR / 2 if is_long else HOUR / 4
    for time in np.arange(edges[0] if is_long else edges[0] // stride * stride, edges[-1], stride).tolist():
        local = local_time(time, zone)
        if local.minute == 0 and not (is_long and local.hour):
            name = "%H:%M" if local.hour else "%a %d" if is_long else "%a"
            yield time, 24 * (local.toordinal() - 1) + local.hour, local.strftime(name)


def _chart(title: str, unit: str, series: list[Json], digits: int = 0) -> Json:
    return {"title": title, "unit": unit, "digits": digits, "series": series}


def _series(name: str, unit: str | None, style: str, values: Floats, digits: int = 1) -> Json:
    listed = [value + 0.0 if isfinite(value) else None for value in values.round(digits).tolist()]
    return {"name": name, "unit": unit, "style": style, "values": listed}
