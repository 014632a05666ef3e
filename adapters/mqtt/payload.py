"""Values to MQTT payloads and back."""

import json
from collections.abc import Iterable
from math import isfinite
from typing import Any

from stoker.adapters.point_errors import Unreadable, Unwritable
from stoker.controller.plant.point import Point

SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def decode(point: Point, payload: bytes) -> float:
    text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    raw = _number(text.strip('"') if point.field is None else _field(_parse(text), point.field))
    if raw in point.invalid:
        raise Unreadable("the device says that the value is not available")
    if not isfinite(value := point.value_of(raw)):
        raise Unreadable(f"the device gives {raw}, which is not a usable number")
    return value


def encode(point: Point, value: float) -> str:
    return encode_together([(point, value)])


def encode_together(values: Iterable[tuple[Point, float]]) -> str:
    """One payload for the points that share a topic."""
    document: dict[str, Any] = {}
    for point, value in values:
        if point.field is None:
            return str(_raw(point, value))
        *outer, last = point.field.split(".")
        inner = document
        for key in outer:
            inner = inner.setdefault(key, {})
        inner[last] = _raw(point, value)
    return json.dumps(document)


def _raw(point: Point, value: float) -> float:
    raw = float(f"{point.raw_of(value):.12g}")
    if not isfinite(raw):
        raise Unwritable(f"{value} is not a usable number")
    if raw in point.invalid:
        raise Unwritable(f"{value:g} would be written as the device's not-available code")
    return int(raw) if raw.is_integer() else raw


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise Unreadable(f"the payload {text[:40]!r} is not JSON") from None


def _field(document: object, field: str) -> object:
    """A key with dots in it is looked for whole before it is taken as a path."""
    keys = field.split(".")
    while keys:
        members = (
            {str(n): item for n, item in enumerate(document)} if isinstance(document, list) else document
        )
        if not isinstance(members, dict):
            break
        if ".".join(keys) in members:
            return members[".".join(keys)]
        document = members.get(keys.pop(0))
    raise Unreadable(f"the payload has no field {field!r}")


def _number(item: object) -> float:
    if isinstance(item, str) and item.lower() in SWITCH_WORDS:
        return SWITCH_WORDS[item.lower()]
    try:
        if isinstance(item, str | int | float):
            return float(item)
    except (ValueError, OverflowError):
        pass
    raise Unreadable(f"{json.dumps(item)[:40]} is not a number")
