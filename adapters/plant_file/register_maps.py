"""Register maps: a device's points as a data file, which any plant file can use."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from stoker.adapters.plant_file.document import read_document
from stoker.adapters.plant_file.explain import validate
from stoker.controller.plant.point import Point
from stoker.controller.plant.protocols.modbus import Address
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.values import Mistake, Name, Section

BUNDLED = Path(__file__).parent / "maps"
RELATIVE_KEYS = ("address", "scale_factor")
DURATION_KEYS = ("max_age", "min_interval", "refresh", "pulse")


class Entry(Point):
    """A Modbus point whose connection is left to the plant file."""

    modbus: Name | None = "the map's"


class RegisterMap(Section):
    """The registers of one kind of device."""

    version: Literal[1]
    """The version of this format."""
    base: Address | None = 0
    """Added to every address, unless the connection gives `map_base`. With `null` it must give one."""
    entries: dict[Name, Entry]
    """Name → the keys of a Modbus point."""


def bundled_maps() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.yaml"))


def expand_maps(document: Any, folder: Path) -> None:
    """Complete each point that names an `entry`. What has the wrong shape is left for the schema to name."""
    devices = _mappings(_mappings(document).get("connections")).get("modbus")
    maps = {name: _map_of(name, keys, folder) for name, keys in _mappings(devices).items() if "map" in keys}
    for path, point in _points(document):
        if "entry" not in point or not isinstance(device := point.get("modbus"), str):
            continue
        if device not in maps:
            has_no_map = device in _mappings(devices)
            cause = f"{device!r} has no 'map'" if has_no_map else f"unknown Modbus connection {device!r}"
            choices = [] if has_no_map else _mappings(devices)
            raise Mistake(cause, *path, "modbus", word=device, choices=choices)
        entries, entry = maps[device], str(point["entry"])
        if entry not in entries:
            raise Mistake(f"the map has no entry {entry!r}", *path, "entry", word=entry, choices=entries)
        point.update(entries[entry] | point)


def _points(document: Any) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    """Signals, points and the targets in a point's list, each with its place in the file."""
    for section in ("signals", "points"):
        for name, keys in _mappings(document).get(section, {}).items():
            if isinstance(keys, dict):
                yield (section, name), keys
            elif isinstance(keys, list):
                yield from (((section, name, n), one) for n, one in enumerate(keys) if isinstance(one, dict))


def _mappings(section: Any) -> dict[str, dict[str, Any]]:
    members = section.items() if isinstance(section, dict) else ()
    return {name: member for name, member in members if isinstance(member, dict)}


def _map_of(name: str, device: dict[str, Any], folder: Path) -> dict[str, dict[str, Any]]:
    """Each entry's keys, at the device's own addresses."""
    place, wanted = ("connections", "modbus", name), str(device["map"])
    path = BUNDLED / f"{wanted}.yaml" if wanted in bundled_maps() else folder / wanted
    if len(wanted) > 200 or not path.is_file():
        cause = f"{wanted[:200]!r} is neither a file nor a bundled map"
        raise Mistake(cause, *place, "map", word=wanted, choices=bundled_maps())
    register_map = validate(read_document(path), RegisterMap)
    base = str(device.get("map_base", register_map.base))
    if not (base.isdecimal() and len(base) <= 5):
        raise Mistake(
            "needs 'map_base', the address from 0 to 65535 at which the map begins", *place, "map_base"
        )
    if any(
        address + int(base) > 65535 for entry in register_map.entries.values() for address in entry.addresses
    ):
        raise Mistake("from here the map would end past the last address, 65535", *place, "map_base")
    return {key: _placed(entry, int(base)) for key, entry in register_map.entries.items()}


def _placed(entry: Entry, base: int) -> dict[str, Any]:
    keys = entry.model_dump(exclude_unset=True, exclude_none=True)
    durations = {key: f"{keys[key]:f}s" for key in DURATION_KEYS if key in keys}
    return keys | durations | {key: keys[key] + base for key in RELATIVE_KEYS if key in keys}
