"""Fits a saved state to the plant file as it is now, and to a clock that has been set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from stoker.controller.loop.safety.handback import Caps
from stoker.controller.loop.safety.interlock import InterlockMemory
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import split_point

Value = TypeVar("Value")
Record = TypeVar("Record", bound=Any)


def places_of(plant: Plant) -> dict[str, list[str]]:
    places: dict[str, list[str]] = {}
    for point in plant.points:
        name, key = split_point(point)
        if name in plant.machines:
            places.setdefault(name, []).append(f"{key} {plant.place_of(point)}")
    return places


def fitted(saved: SavedState, plant: Plant) -> SavedState:
    """Each unit takes the state of the one that had its points, or else its name. The rest is dropped."""
    new_name = _new_names(saved, plant)

    def by_unit(values: Mapping[str, Value]) -> dict[str, Value]:
        return {new_name[name]: value for name, value in values.items() if name in new_name}

    def by_point(values: Mapping[str, float]) -> dict[str, float]:
        parts = ((*split_point(point), value) for point, value in values.items())
        return {f"{new_name[name]}.{key}": value for name, key, value in parts if name in new_name}

    faults = {f"{name}.fault": 1.0 for name, status in saved.watches.items() if status.faulted}
    return replace(
        saved,
        units=by_unit(saved.units),
        watches=by_unit(saved.watches),
        overrides=by_unit(saved.overrides),
        bookings=by_unit(saved.bookings),
        soc_read_at=by_unit(saved.soc_read_at),
        soc_unmoved=by_unit(saved.soc_unmoved),
        restrictions=by_point(faults | saved.restrictions),
        caps=Caps(by_unit(saved.caps.setpoints), by_point(saved.caps.limits)),
        interlock=InterlockMemory(by_unit(saved.interlock.timers), by_point(saved.interlock.restrictions)),
    )


def _new_names(saved: SavedState, plant: Plant) -> dict[str, str]:
    """Old name → new name. Shared points count first, then the name, then the name with or without `_1`."""
    places, ranked = places_of(plant), []
    for name, unit in plant.machines.items():
        for old in (old for old, kind in saved.types.items() if kind == unit.type):
            shared = len(set(places.get(name, ())) & set(saved.places.get(old, ())))
            ranked.append(((shared, old == name, name == f"{old}_1" or old == f"{name}_1"), old, name))
    names: dict[str, str] = {}
    for likeness, old, name in sorted(ranked, reverse=True):
        if any(likeness) and old not in names and name not in names.values():
            names[old] = name
    return names


def shifted(saved: SavedState, seconds: float) -> SavedState:
    """With every time moved, so that minimum times, rests and `for` overrides keep their true length."""

    def moved(record: Record, *keys: str) -> Record:
        times = {key: getattr(record, key) + seconds for key in keys if getattr(record, key) is not None}
        return replace(record, **times)

    def all_moved(records: Mapping[str, Record], *keys: str) -> dict[str, Record]:
        return {name: moved(record, *keys) for name, record in records.items()}

    return replace(
        moved(saved, "time", "mode_since"),
        units=all_moved(saved.units, "since"),
        watches=all_moved(saved.watches, "ordered_at", "obeyed_at", "told_at", "failed_at", "rests_until"),
        overrides={name: moved(o, "since", *["until"] * o.timed) for name, o in saved.overrides.items()},
        shelved={name: until + seconds for name, until in saved.shelved.items()},
        soc_read_at={name: time + seconds for name, time in saved.soc_read_at.items()},
        interlock=replace(saved.interlock, timers=all_moved(saved.interlock.timers, "since", "seen_at")),
    )
