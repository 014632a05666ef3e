"""Raw values to MQTT payloads and back."""

import json
from collections.abc import Iterable
from math import isfinite
from typing import Any

from stoker.controller.plant.point import Point, Raw, Unreadable, Unwritable


def decode(point: Point, payload: bytes) -> Raw:
    text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    item = text.strip('"') if point.field is None else _field(_parse(text), point.field)
    if isinstance(item, str | bool | float) and item != "":
        return item
    if isinstance(item, int) and abs(item) < 1e300:
        return float(item)
    raise Unreadable(f"{json.dumps(item)[:40]} is not a number")


def encode(raws: Iterable[tuple[Point, Raw]]) -> str:
    """One payload for the points that share a topic."""
    document: dict[str, Any] = {}
    for point, raw in raws:
        item = _item(point, raw)
        if point.field is None:
            return item if isinstance(item, str) else json.dumps(item)
        *outer, last = point.field.split(".")
        inner = document
        for key in outer:
            inner = inner.setdefault(key, {})
        inner[last] = item
    return json.dumps(document)


def _item(point: Point, raw: Raw) -> Raw:
    if isinstance(raw, str | bool):
        return raw
    number = float(f"{raw:.12g}")
    if not isfinite(number):
        raise Unwritable(f"{raw} is not a usable number")
    if number in point.invalid:
        raise Unwritable(f"{point.value_of(raw):g} would be written as the device's not-available code")
    return int(number) if number.is_integer() else number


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
