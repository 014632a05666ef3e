"""The last day and the plan ahead, on one time axis."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np

from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, INSTANT, Floats, local_time
from stoker.hmi.trends import Trends, key

FURTHEST = 2 * DAY

Chart = dict[str, Any]


class Charts:
    """A series has one mean for each interval between `edges`. Its `unit` picks its colour."""

    def __init__(self, moment: LoopStatus, past: Trends) -> None:
        self._moment, self._layout, self._past = moment, moment.topology, past
        self._behind, self._steps = past.edges(moment.time), np.array([], dtype=int)
        self._edges = self._behind
        if moment.plan and moment.step is not None:
            timeline = moment.plan.timeline
            self._steps = np.flatnonzero(
                (timeline.ends > moment.time + INSTANT) & timeline.before(moment.time + FURTHEST)
            )
            self._edges = np.append(self._behind, timeline.ends[self._steps])

    def as_json(self) -> dict[str, Any]:
        zone, starts = self._layout.zone, self._edges[:-1].tolist()
        charts = [*self._shadows(), self._prices(), *self._buses(), self._levels()]
        return {
            "edges": self._edges.tolist(),
            "present": max(len(self._behind) - 2, 0),
            "labels": [local_time(start, zone).strftime("%a %H:%M") for start in starts],
            "hours": list(self._whole_hours()),
            "charts": [chart for chart in charts if chart["series"]] if starts else [],
        }

    def _whole_hours(self) -> Iterator[tuple[float, int, str]]:
        first = self._edges[0] // (HOUR / 4) * (HOUR / 4)
        for time in np.arange(first, self._edges[-1], HOUR / 4).tolist():
            if (local := local_time(time, self._layout.zone)).minute == 0:
                yield time, local.hour, local.strftime("%H:%M" if local.hour else "%a")

    def _prices(self) -> Chart:
        series = []
        for name, grid in self._layout.grids.items():
            for side in ("buy", "sell") if grid.sell else ("buy",):
                ahead = self._moment.inputs.profiles[name][side] if self._moment.inputs else None
                values = self._joined(key("plant", name, side), ahead)
                series.append(
                    _series(f"{name}, {side}", name, "steps" if side == "buy" else "dots", values, 4)
                )
        return {
            "title": "Prices",
            "unit": f"{self._layout.plant.site.currency}/kWh",
            "digits": 3,
            "series": series,
        }

    def _buses(self) -> Iterator[Chart]:
        """Identical machines are added up. What is given stands above 0; loads are a line."""
        plant = self._layout.plant
        for bus in (bus for bus, carrier in self._layout.carriers.items() if carrier != "fuel"):
            series, loads = [], [self._flow(name, bus) for name in self._layout.demands_on[bus]]
            for entry, unit in sorted(
                plant.units.items(), key=lambda item: isinstance(item[1], Store | Grid)
            ):
                if entry not in self._layout.demands and any(bus == each for _, each in unit.bus_keys()):
                    series.append(_series(entry, entry, "bars", self._flow(entry, bus)))
            if loads:
                series.append(_series("demand", None, "steps", -np.sum(loads, axis=0)))
            yield {"title": bus, "unit": "kW", "digits": 0, "series": series}

    def _levels(self) -> Chart:
        series = []
        for name in self._layout.stores:
            ahead = self._mean_levels(name)
            series.append(_series(name, name, "line", 100 * self._joined(key("plant", name, "level"), ahead)))
            if self._moment.carried.mode == "shadow":
                baseline_model = 100 * self._joined(key("twin", name, "level"), None)
                series.append(_series(f"{name} under Stoker", name, "dashes", baseline_model))
        return {"title": "Stores", "unit": "%", "digits": 0, "range": [-3, 103], "series": series}

    def _shadows(self) -> Iterator[Chart]:
        """Each entry of machines: what it did, and what Stoker would have had it do."""
        layout = self._layout
        for entry, group in layout.plant.groups.items() if self._moment.carried.mode == "shadow" else ():
            if unit := layout.converters.get(next(iter(group))):
                bus = unit.curves[0].output_bus
                plant, baseline_model = (
                    np.sum([self._joined(key(whose, name, "flow", bus), None) for name in group], axis=0)
                    for whose in ("plant", "twin")
                )
                series = [
                    _series("the plant", entry, "bars", plant),
                    _series("Stoker", None, "steps", baseline_model),
                ]
                yield {"title": entry, "unit": f"kW of {bus}", "digits": 0, "series": series, "shadow": True}

    def _flow(self, entry: str, bus: str) -> Floats:
        plan, columns = self._moment.plan, []
        for name in self._layout.plant.groups[entry]:
            ahead = plan.units[name].flows.get(bus) if plan else None
            columns.append(self._joined(key("plant", name, "flow", bus), ahead))
        return np.asarray(np.sum(columns, axis=0))

    def _mean_levels(self, name: str) -> Floats | None:
        plan, inputs = self._moment.plan, self._moment.inputs
        if plan is None or inputs is None or (ends := plan.units[name].soc) is None:
            return None
        starts: Floats = np.append(self._layout.stores[name].present_soc(inputs.state[name]), ends[:-1])
        return (starts + ends) / 2

    def _joined(self, recorded: str, planned: Floats | None) -> Floats:
        ahead = np.full(len(self._steps), np.nan) if planned is None else planned[self._steps]
        return np.append(self._past.means(recorded, self._behind), ahead)


def _series(name: str, unit: str | None, style: str, values: Floats, digits: int = 1) -> dict[str, Any]:
    listed = [value + 0.0 if isfinite(value) else None for value in values.round(digits).tolist()]
    return {"name": name, "unit": unit, "style": style, "values": listed}
