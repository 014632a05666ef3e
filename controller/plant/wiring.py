"""Whether the points fit the units and the connections, and each other."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from math import isfinite

from stoker.controller.plant.connections import (
    Connections,
    InfluxConnection,
    ModbusConnection,
    MqttConnection,
    Tls,
)
from stoker.controller.plant.point import Point
from stoker.controller.plant.services import WebConnection, WebhookConnection
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.values import Mistake

__all__ = [
    "Connections",
    "InfluxConnection",
    "ModbusConnection",
    "MqttConnection",
    "Point",
    "Tls",
    "WebConnection",
    "WebhookConnection",
    "check_points",
    "is_written",
    "split_point",
]

PLANT_POINTS = ("heartbeat", "alarm")
WRITTEN_POINTS = ("run", "setpoint", "mode")
WRITING_KEYS = ("safe", "deadband", "min_interval", "read_back")
HIGHEST_HEARTBEAT = 32767
OWN_TOPICS = ("status", "state", "plan", "reply", "mode", "override", "request")


def split_point(name: str) -> tuple[str, str]:
    """The unit and the key: `engine.run`, `series.air`, or no unit for `heartbeat`."""
    unit, _, key = name.partition(".") if name.startswith("series.") else name.rpartition(".")
    return unit, key


def is_written(name: str) -> bool:
    unit, key = split_point(name)
    return name in PLANT_POINTS or (unit != "series" and key.partition("_")[0] in WRITTEN_POINTS)


def check_points(points: Mapping[str, Point], connections: Connections, machines: Mapping[str, Unit]) -> None:
    """Raise a `Mistake`, with a path from the top of the file, for a point that cannot work."""
    for name, point in points.items():
        try:
            _check_name(name, machines)
            _check_connection(point, connections)
            _check_direction(name, point, machines)
        except Mistake as mistake:
            mistake.path = ("points", name, *mistake.path)
            raise
    _check_overlaps(points, connections)


def _check_name(name: str, machines: Mapping[str, Unit]) -> None:
    unit, key = split_point(name)
    if unit == "series" and name.rpartition(".")[0] in machines:
        raise Mistake("names that begin with 'series.' are readings of a series; give the unit another name")
    if name in PLANT_POINTS or (unit == "series" and key):
        return
    if unit not in machines:
        known = (*PLANT_POINTS, *(f"{m}.{k}" for m in machines for k in _keys(machines[m])), f"series.{key}")
        cause = f"unknown unit {unit!r}" if unit else f"unknown point {name!r}; a unit's is named UNIT.KEY"
        raise Mistake(cause, word=unit or name, choices=(*machines, "series") if unit else known)
    keys = _keys(machines[unit])
    if key not in keys:
        cause = f"a {machines[unit].type} has no point {key!r} (it has {', '.join(keys)})"
        raise Mistake(cause, word=key, choices=keys)


def _keys(unit: Unit) -> tuple[str, ...]:
    return (*unit.readable_points(), *unit.writable_points())


def _check_connection(point: Point, connections: Connections) -> None:
    if point.modbus is not None and point.modbus not in connections.modbus:
        cause = f"unknown Modbus connection {point.modbus!r}"
        raise Mistake(cause, "modbus", word=point.modbus, choices=connections.modbus)
    if point.mqtt is None:
        return
    if connections.mqtt is None:
        raise Mistake("needs a broker, under connections.mqtt", "mqtt")
    if any(f"{point.mqtt}/".startswith(f"{connections.mqtt.prefix}/{own}/") for own in OWN_TOPICS):
        raise Mistake("is one of Stoker's own topics", "mqtt")


def _check_direction(name: str, point: Point, machines: Mapping[str, Unit]) -> None:
    if not is_written(name):
        point.refuse(WRITING_KEYS, "belongs to a written point, and this one is read")
        return
    if point.table in ("input", "discrete"):
        raise Mistake(f"the table {point.table!r} cannot be written; use 'holding' or 'coil'", "table")
    unit, key = split_point(name)
    if unit:
        _check_safe(key, point, machines[unit])
    low, high = point.limits
    for value in _values_written(key, point, machines.get(unit)):
        if not low - 1e-9 <= value <= high + 1e-9:
            cause = f"may be set to {value:g}, but carries only {low:g} to {high:g}; change its type or scale"
            raise Mistake(cause)


def _check_safe(key: str, point: Point, unit: Unit) -> None:
    if point.safe is None:
        raise Mistake(
            "a written point needs 'safe', the value that hands the machine back to its own controls"
        )
    if key in ("run", "mode"):
        allowed = range(2 if key == "run" else _modes(unit) + 1)
        if point.safe not in allowed:
            raise Mistake(f"must be one of {', '.join(map(str, allowed))}", "safe")
    elif key == "setpoint":
        if (span := unit.setpoint_range()) is None:
            raise Mistake("this unit takes no setpoint")
        if not min(span[0], 0) <= point.safe <= span[1] * (1 + 1e-9):
            raise Mistake(f"is outside the unit's range, {min(span[0], 0):g} to {span[1]:g} kW", "safe")
    if point.range and not point.range[0] <= point.safe <= point.range[1]:
        raise Mistake("is outside the point's own range", "safe")
    if any(point.holds(point.value_of(code), point.safe) for code in point.invalid):
        raise Mistake("would be written as one of the 'invalid' codes", "safe")


def _modes(unit: Unit | None) -> int:
    return len(getattr(unit, "modes", ())) or 1


def _values_written(key: str, point: Point, unit: Unit | None) -> Iterator[float]:
    """The extremes that the point must be able to carry."""
    yield 0
    if point.safe is not None:
        yield point.safe
    if key == "setpoint" and unit:
        low, high = unit.setpoint_range() or (0, 0)
        yield from (kw for kw in (low, high) if isfinite(kw))
        yield from ((-abs(point.scale),) if low < 0 else ())  # a store must be able to charge
    elif key == "heartbeat":
        yield 1 if point.is_switch else HIGHEST_HEARTBEAT
    elif key in ("run", "alarm", "mode"):
        yield _modes(unit) if key == "mode" else 1


def _check_overlaps(points: Mapping[str, Point], connections: Connections) -> None:
    sharing: dict[object, list[str]] = {}
    for name, point in points.items():
        device = connections.modbus.get(point.modbus or "")
        table = (device.line, device.device_id, point.table) if device else point.mqtt
        for address in point.cells or (0,):
            sharing.setdefault((table, address), []).append(name)
    for names in sharing.values():
        for first, second in combinations(filter(is_written, names), 2):
            if _collide(points[first], points[second]):
                key = "mqtt" if points[second].mqtt else "address"
                raise Mistake(f"would overwrite {first!r}, which is written there too", "points", second, key)


def _collide(one: Point, other: Point) -> bool:
    """Two written points may share a place only as different bits of one word, or fields of one payload."""
    if one.mqtt:
        shorter, longer = sorted(
            (f"{point.field}." if point.field else "" for point in (one, other)), key=len
        )
        return longer.startswith(shorter)
    same_word = all(getattr(one, k) == getattr(other, k) for k in ("cells", "word_order", "byte_order"))
    return not same_word or one.bit == other.bit or None in (one.bit, other.bit)
