"""A design as changes to the plant file, so that the plant that is tried is the plant that is written."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from functools import reduce
from operator import getitem
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import split
from stoker.controller.plant.sizing import COUNTED
from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.sim.sizing.space import filed_size, is_built

Edit = tuple[KeyPath, Any]  # the new value, or None to take the key out
Keys = Mapping[str, Any]

GROW_WITH = {
    "output": ("start_energy", "standby", "ramp_up", "ramp_down", "start_output", "hourly_cost"),
    "capacity": ("max_charge", "max_discharge"),
    "volume": ("max_charge", "max_discharge"),
    "peak_power": ("max_power",),
    "max_flow": ("min_flow", "max_power"),
}


def edits_for(plant: Plant, data: Keys, sizes: Mapping[str, Mapping[str, float]]) -> Iterator[Edit]:
    """`data` is the plant file as plain data, and `sizes` are by unit and key."""
    gone: set[str] = set()
    for name, own in sizes.items():
        if is_built(own):
            yield from _under(("units", name), _resized(plant.units[name], data["units"][name], own))
            machines = list(plant.groups[name])
            count = int(own.get("count", len(machines)))
            gone |= set(machines[count if count > 1 else 0 :]) - {name}
        else:
            yield ("units", name), None
            gone |= {name, *plant.groups[name]}
    yield from _unwired(plant, data, sizes, gone)
    yield from _unmetered(plant, data, gone)
    yield from _uncorrected(data, gone)
    yield from _without_outlets(data, gone)
    yield from _unforecast(plant, data, gone)
    yield ("sizing",), None


def edited(data: Any, edits: Iterable[Edit]) -> Any:
    """A copy. Only what lies on an edit's path is copied, so what an alias shares elsewhere stays."""
    for path, value in edits:
        data = _with(data, path, value)
    return data


def _with(node: Any, path: KeyPath, value: Any) -> Any:
    key, changed = path[0], copy(node)
    if len(path) > 1:
        changed[key] = _with(node[key], path[1:], value)
    elif value is None:
        del changed[key]
    else:
        changed[key] = value
    return changed


def _under(path: KeyPath, edits: Iterable[Edit]) -> Iterator[Edit]:
    return (((*path, *rest), value) for rest, value in edits)


def _resized(unit: Unit, keys: Keys, sizes: Mapping[str, float]) -> Iterator[Edit]:
    for key, size in sizes.items():
        filed = filed_size(unit, key)
        if size == filed:
            continue
        if filed:
            followers = (other for other in GROW_WITH.get(key, ()) if other not in sizes)
            yield from _scaled_keys(keys, followers, size / filed)
        if key == "output" and filed:
            yield from _machine_scaled(keys, size / filed)
        elif key == "scale":
            yield ("power",), _profile_scaled(keys["power"], size)
        else:
            yield ("vessel", key) if key == "volume" else (key,), int(size) if key in COUNTED else _tidy(size)
    if isinstance(unit, Converter) and (count := int(sizes.get("count", unit.count))) != unit.count:
        yield from _recounted(keys, count)


def _modes(keys: Keys) -> list[tuple[KeyPath, Keys]]:
    return [(("modes", name), mode) for name, mode in keys.get("modes", {}).items()] or [((), keys)]


def _machine_scaled(keys: Keys, factor: float) -> Iterator[Edit]:
    for path, mode in _modes(keys):
        for side in ("inputs", "outputs"):
            for bus, flow in mode.get(side, {}).items():
                yield from _under((*path, side, bus), _flow_scaled(flow, factor))
    yield from _entries_scaled(keys, "initial", ("output",), factor)
    if isinstance(keys.get("start_cost"), list):
        yield from _entries_scaled(keys, "start_cost", ("cost", "ramp_up"), factor)
    else:
        yield from _scaled_keys(keys, ("start_cost",), factor)


def _flow_scaled(flow: Any, factor: float) -> Iterator[Edit]:
    """A polynomial keeps the efficiency at each share of full load."""
    if isinstance(flow, Mapping):
        for power, coefficient in enumerate(flow["polynomial"]):
            yield ("polynomial", power), _tidy(float(coefficient) * factor ** (1 - power))
    else:
        yield from _scaled(flow, factor)


def _entries_scaled(keys: Keys, key: str, inner: tuple[str, ...], factor: float) -> Iterator[Edit]:
    """Under a key that holds one mapping, or a list of them."""
    value = keys.get(key, [])
    entries = (
        [((key, n), one) for n, one in enumerate(value)] if isinstance(value, list) else [((key,), value)]
    )
    for path, entry in entries:
        yield from _under(path, _scaled_keys(entry, inner, factor))


def _scaled_keys(keys: Keys, wanted: Iterable[str], factor: float) -> Iterator[Edit]:
    for key in wanted:
        if keys.get(key) is not None:
            yield from _under((key,), _scaled(keys[key], factor))


def _scaled(value: Any, factor: float) -> Iterator[Edit]:
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _under((key,), _scaled(item, factor))
    else:
        yield (), _tidy(float(value) * factor)


def _profile_scaled(profile: Any, factor: float) -> Any:
    if not isinstance(profile, Mapping):
        try:
            return _tidy(float(profile) * factor)
        except ValueError:
            profile = {"series": profile}
    numbers = {"scale": 1.0} | {key: profile[key] for key in ("scale", "offset") if key in profile}
    return {**profile, **{key: _tidy(float(number) * factor) for key, number in numbers.items()}}


def _tidy(number: float) -> float:
    short = float(f"{number:.7g}")
    return int(short) if short.is_integer() else short


def _recounted(keys: Keys, count: int) -> Iterator[Edit]:
    """What was said of single machines holds for those that remain."""
    if isinstance(initial := keys.get("initial"), list):
        yield from ((("initial", place), None) for place in reversed(range(count, len(initial))))
        if count > len(initial):
            yield ("initial",), None
    for place, window in reversed(list(enumerate(keys.get("maintenance", ())))):
        if int(window.get("machine") or 1) > count:
            yield ("maintenance", place), None


def _unwired(
    plant: Plant, data: Keys, sizes: Mapping[str, Mapping[str, float]], gone: set[str]
) -> Iterator[Edit]:
    """A single machine that becomes several loses its name, and so its points."""
    renamed = {name for name, own in sizes.items() if own.get("count", 1) > 1} & plant.machines.keys()
    return (
        (("points", point), None) for point in data.get("points", ()) if split(point)[0] in gone | renamed
    )


def _unmetered(plant: Plant, data: Keys, gone: set[str]) -> Iterator[Edit]:
    """Tariffs and rules lose the quantities of absent units, and go when they have no other."""
    named: dict[KeyPath, list[str]] = {}
    for path, quantity in plant.quantity_keys():
        if path[0] != "units" and (path[0] != "tariffs" or path[1] in data.get("tariffs", ())):
            named.setdefault(path, []).append(quantity)
    for path, quantities in named.items():
        kept = [quantity for quantity in quantities if split(quantity)[0] not in gone]
        if not kept:
            yield path if path[0] == "totals" else path[:-1], None
            totals = (
                period for period in ("month", "year") if path[-2] in data.get("totals", {}).get(period, ())
            )
            yield from ((("totals", period, path[-2]), None) for period in totals)
        elif kept != quantities:
            written = reduce(getitem, path, data)  # type: ignore[arg-type]
            yield path, {name: written[name] for name in kept} if isinstance(written, Mapping) else kept


def _uncorrected(data: Keys, gone: set[str]) -> Iterator[Edit]:
    for name, keys in data["units"].items():
        for path, mode in _modes(keys):
            if name not in gone and (mode.get("store_correction") or {}).get("store") in gone:
                yield ("units", name, *path, "store_correction"), None


def _without_outlets(data: Keys, gone: set[str]) -> Iterator[Edit]:
    for name, keys in data["buses"].items():
        absent = (unit for unit in keys.get("outlet_temperatures", ()) if unit in gone)
        yield from ((("buses", name, "outlet_temperatures", unit), None) for unit in absent)


def _unforecast(plant: Plant, data: Keys, gone: set[str]) -> Iterator[Edit]:
    used = {series for path, series in plant.series_keys() if path[0] != "units" or path[1] not in gone}
    for name in data.get("forecast", {}).get("series", ()):
        if name in plant.series_names and name not in used:
            yield ("forecast", "series", name), None
