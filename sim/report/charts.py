"""A run's dispatch, storage and prices, in the form that charts.js draws."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import cycle
from typing import Any

import numpy as np

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats, Timeline, local_time
from stoker.sim.record import Record
from stoker.sim.report.page import Chart

PALETTE = (
    *("#e8833a", "#2f7fc1", "#3aa57c", "#8e6bbf", "#e3bd35", "#d673a6", "#6cc3d9", "#96603f"),
    *("#a3c454", "#f2b48c", "#c5b0e3", "#8a7a1d"),
)
GREYS = ("#b9c1ca", "#8f99a4", "#d0d6dd")
DARK = ("#28507a", "#8c2f39", "#1e6b55", "#5b3f8c")
DUMPED, UNSERVED, CURTAILED = "#3a3f45", "#e01e1e", "#f0dfa8"
DIRECTIONS = (
    (Grid, "bought", "sold"),
    (Store, "discharged", "charged"),
    (Demand, "", "served"),
    (Unit, "given", "taken"),
)
NEGLIGIBLE = 1e-3  # kW
MILLISECONDS = 1000


def clock(timeline: Timeline) -> dict[str, Any]:
    """The steps in true time, and each offset of the site's clock with the moment from which it holds."""
    zones: list[tuple[float, float, str | None]] = []
    for edge in timeline.edges.tolist():
        local = local_time(edge, timeline.zone)
        offset = (local.utcoffset() or timedelta()).total_seconds() * MILLISECONDS
        if not zones or zones[-1][1] != offset:
            zones.append((edge * MILLISECONDS, offset, local.tzname()))
    return {"edges": _packed(timeline.edges * MILLISECONDS, "<f8"), "zones": zones}


def dispatch_charts(record: Record, profiles: Mapping[str, Profiles]) -> Iterator[Chart]:
    """One for each bus in use, but for fuel that is only bought and burnt."""
    plant, colours = record.plant, _colours(record.plant)
    for bus, keys in plant.buses.items():
        flows = _flows_by_entry(record, bus)
        if keys.carrier == "fuel" and all(isinstance(plant.units[n], Grid | Converter) for n in flows):
            continue
        demands = [name for name, unit in plant.of_kind(Demand).items() if unit.bus == bus]
        unserved = sum((profiles[n]["power"] + record.flows[n][bus] for n in demands), np.zeros(1))
        layers = [(name, colours[name], kw) for name, kw in flows.items()]
        layers += [
            (f"{name}, not taken", CURTAILED, -kw) for name, kw in curtailed(record, profiles, bus).items()
        ]
        layers.append(("dumped", DUMPED, -record.dumped.get(bus, np.zeros(1))))
        layers += [("not served", UNSERVED, -np.maximum(unserved, 0.0))] * (record.unserved_kwh > NEGLIGIBLE)
        sided = [(layer, _sides(layer[2], plant.units.get(layer[0]))) for layer in layers]
        if lines := [_line(*layer, sides=sides) for layer, sides in sided if sides]:
            yield Chart(f"Flows of {bus}", {"kind": "stacked", "unit": "kW", "lines": lines})


def curtailed(record: Record, profiles: Mapping[str, Profiles], bus: str) -> dict[str, Floats]:
    """kW that each source on the bus offered and the plant did not take."""
    sources = [name for name, unit in record.plant.of_kind(AnySource).items() if unit.bus == bus]
    return {name: np.maximum(profiles[name]["power"] - record.flows[name][bus], 0.0) for name in sources}


def storage_charts(record: Record) -> Iterator[Chart]:
    colours, stores = _colours(record.plant), record.plant.of_kind(Store).items()
    levels = {name: 100 * np.append(store.initial_soc, record.soc[name]) for name, store in stores}
    if lines := [_line(name, colours[name], level) for name, level in levels.items()]:
        yield Chart("Storage", {"kind": "level", "unit": "% full", "lines": lines})


def price_charts(plant: Plant, profiles: Mapping[str, Profiles]) -> Iterator[Chart]:
    colours, lines = _colours(plant), []
    for name, grid in plant.of_kind(Grid).items():
        lines.append(_line(f"{name}, buy", colours[name], profiles[name]["buy"]))
        if grid.sell is not None:
            lines.append(_line(f"{name}, sell", colours[name], profiles[name]["sell"], dashed=True))
    if lines:
        yield Chart("Prices", {"kind": "stepped", "unit": f"{plant.site.currency}/kWh", "lines": lines})


def _flows_by_entry(record: Record, bus: str) -> dict[str, Floats]:
    """Identical machines together. Demands lie next to the axis, and stores and grids furthest from it."""
    units, flows = record.plant.units, {}
    for entry in sorted(units, key=lambda name: _distance_from_axis(units[name])):
        if kws := [record.flows[m][bus] for m in record.plant.groups[entry] if bus in record.flows[m]]:
            flows[entry] = np.sum(kws, axis=0)
    return flows


def _distance_from_axis(unit: object) -> tuple[bool, ...]:
    return isinstance(unit, Grid), isinstance(unit, Store), not isinstance(unit, Demand)


def _colours(plant: Plant) -> dict[str, str]:
    """A unit has the same colour in every chart."""
    others, of_kind = cycle(PALETTE), {Demand: cycle(GREYS), Grid: cycle(DARK)}
    return {name: next(of_kind.get(type(unit), others)) for name, unit in plant.units.items()}


def _sides(kw: Floats, unit: Unit | None) -> dict[str, str]:
    """Each direction in which it ever flows, into the bus or out of it, with its word."""
    words = next((words for kind, *words in DIRECTIONS if isinstance(unit, kind)), ["", ""])
    sides = zip(("in", "out"), words, (kw.max(), -kw.min()), strict=True)
    return {side: word for side, word, most in sides if most > NEGLIGIBLE}


def _line(name: str, colour: str, values: Floats, **style: Any) -> dict[str, Any]:
    return {"name": name, "colour": colour, "values": _packed(values), **style}


def _packed(values: Floats, layout: str = "<f4") -> str:
    return b64encode(np.round(values, 6).astype(layout).tobytes()).decode()
