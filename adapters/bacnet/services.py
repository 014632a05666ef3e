"""The three services that Stoker uses. bacpypes3 encodes the requests and names the codes.

Replies are decoded here, by walking their tags, because that is many times quicker.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from bacpypes3 import apdu, basetypes, primitivedata

from stoker.adapters.drivers.base import Refused
from stoker.controller.plant.point import Raw, Unwritable
from stoker.controller.plant.protocols.bacnet import ObjectType

READ_PROPERTY, READ_PROPERTY_MULTIPLE, WRITE_PROPERTY = 12, 14, 15
OPENING, CLOSING = 6, 7
BOOLEAN, UNSIGNED, INTEGER, REAL, DOUBLE, TEXT, BITS, ENUMERATED, OBJECT = 1, 2, 3, 4, 5, 7, 8, 9, 12
CHARACTER_SETS = {0: "utf-8", 3: "utf-32-be", 4: "utf-16-be", 5: "latin-1"}
ENCODERS = {
    "real": primitivedata.Real,
    "double": primitivedata.Double,
    "unsigned": primitivedata.Unsigned,
    "integer": primitivedata.Integer,
    "enumerated": primitivedata.Enumerated,
}
CURES = {
    "unknown-object": "check 'object'; `stoker browse` lists them",
    "write-access-denied": "check that the 'object' is commandable, and 'priority'",
    "value-out-of-range": "check 'scale', 'values' and 'range'",
    "invalid-data-type": "check 'object'; only a commandable one takes 'safe: release'",
}


class Declined(Refused):
    """An error for one object or property, or a `whole_request` that the device cannot handle."""

    def __init__(self, reason: str, whole_request: bool = False) -> None:
        super().__init__("; ".join(filter(None, (f"the device says {reason}", CURES.get(reason)))))
        self.reason, self.whole_request = reason, whole_request


class Property(NamedTuple):
    """One property of one object, or one `element` of it, by their numbers."""

    object: int
    number: int
    element: int | None = None


Value = Raw | bytes | Declined | None
"""A bit string is its bytes, and an object identifier its number. None is any other type."""


def object_number(text: str) -> int:
    kind, _, instance = text.partition(":")
    return int(primitivedata.ObjectType(kind)) << 22 | int(instance)


def object_text(number: int) -> str:
    return f"{primitivedata.ObjectType(number >> 22)}:{number & 0x3FFFFF}"


def property_number(name: str) -> int:
    return int(basetypes.PropertyIdentifier(name))


def unit_name(number: int) -> str:
    return str(basetypes.EngineeringUnits(number))


def reason_of(code: int, aborted: bool) -> str:
    return str((apdu.AbortReason if aborted else apdu.RejectReason)(code))


@lru_cache(maxsize=4096)
def read_request(wanted: Property) -> bytes:
    return _encoded(
        apdu.ReadPropertyRequest(objectIdentifier=_identifier(wanted.object), **_reference(wanted))
    )


@lru_cache(maxsize=1024)
def read_multiple_request(wanted: tuple[Property, ...]) -> bytes:
    references: dict[int, list[Any]] = {}
    for one in wanted:
        references.setdefault(one.object, []).append(basetypes.PropertyReference(**_reference(one)))
    specifications = [
        basetypes.ReadAccessSpecification(objectIdentifier=_identifier(number), listOfPropertyReferences=its)
        for number, its in references.items()
    ]
    return _encoded(apdu.ReadPropertyMultipleRequest(listOfReadAccessSpecs=specifications))


def write_request(where: Property, kind: ObjectType, number: float | None, priority: int | None) -> bytes:
    """None relinquishes the priority."""
    if number is None:
        value, priority = primitivedata.Null(()), priority or 16
    else:
        number = number if kind.encoding in ("real", "double") else round(number)
        if not kind.limits[0] <= number <= kind.limits[1]:
            raise Unwritable(f"raw {number:g} is outside {kind.limits[0]:g} to {kind.limits[1]:g}")
        value = ENCODERS[kind.encoding](number)
    request = apdu.WritePropertyRequest(
        objectIdentifier=_identifier(where.object),
        propertyValue=value,
        priority=priority,
        **_reference(where),
    )
    return _encoded(request)


def _identifier(number: int) -> Any:
    return primitivedata.ObjectIdentifier((number >> 22, number & 0x3FFFFF))


def _reference(wanted: Property) -> dict[str, int]:
    element = {} if wanted.element is None else {"propertyArrayIndex": wanted.element}
    return {"propertyIdentifier": wanted.number} | element


def _encoded(request: Any) -> bytes:
    return bytes(request.encode().pduData)


def _tags(data: bytes) -> Iterator[tuple[int, int | None, bytes]]:
    """Each tag's number, its kind and its content. The kind is OPENING, CLOSING, 0 for context, or None."""
    at, end = 0, len(data)
    while at < end:
        first = data[at]
        number, length, at = first >> 4, first & 7, at + 1
        if number == 15:
            number, at = data[at], at + 1
        if first & 8 and length >= OPENING:
            yield number, length, b""
        elif first >> 3 == BOOLEAN << 1:
            yield number, None, bytes([length])
        else:
            if length == 5:
                length, at = data[at], at + 1
                if length == 254:
                    length, at = int.from_bytes(data[at : at + 2]), at + 2
            if at + length > end:
                raise ValueError("a tag runs past the end of the reply")
            yield number, 0 if first & 8 else None, data[at : at + length]
            at += length


def _value(number: int, content: bytes) -> Value:
    if number in (REAL, DOUBLE):
        return float(struct.unpack(">f" if number == REAL else ">d", content)[0])
    if number in (BOOLEAN, UNSIGNED, INTEGER, ENUMERATED, OBJECT):
        return int.from_bytes(content, signed=number == INTEGER)
    if number == TEXT:
        return content[1:].decode(CHARACTER_SETS.get(content[0], "latin-1"), errors="replace")
    return content[1:] if number == BITS else None


def _enclosed(tags: Iterator[tuple[int, int | None, bytes]]) -> list[Value]:
    """The values up to the tag that closes the present one."""
    values, depth = list[Value](), 1
    for number, kind, content in tags:
        depth += (kind == OPENING) - (kind == CLOSING)
        if depth == 0:
            return values
        if kind is None:
            values.append(_value(number, content))
    raise ValueError("the reply ends early")


def _declined(codes: Sequence[Value]) -> Declined:
    return Declined(str(basetypes.ErrorCode(codes[1])) if len(codes) == 2 else "an error")


def error_of(data: bytes) -> Declined:
    return _declined([_value(number, content) for number, kind, content in _tags(data) if kind is None])


def read_result(data: bytes, wanted: Property) -> Value:
    tags, named = _tags(data), []
    for _, kind, content in tags:
        if kind == OPENING:
            break
        named.append(int.from_bytes(content))
    is_wildcard = wanted.object & 0x3FFFFF == 0x3FFFFF  # a device answers with its own instance
    if named[1:2] != [wanted.number] or not (is_wildcard or named[0] == wanted.object):
        raise ValueError("the reply belongs to another request")
    return next(iter(_enclosed(tags)), None)


def read_multiple_result(data: bytes) -> dict[Property, Value]:
    results: dict[Property, Value] = {}
    tags, object_, property_, element = _tags(data), 0, 0, None
    for number, kind, content in tags:
        if kind == 0 and number == 0:
            object_ = int.from_bytes(content)
        elif kind == 0 and number == 2:
            property_, element = int.from_bytes(content), None
        elif kind == 0 and number == 3:
            element = int.from_bytes(content)
        elif kind == OPENING and number in (4, 5):
            values = _enclosed(tags)
            found = next(iter(values), None) if number == 4 else _declined(values)
            results[Property(object_, property_, element)] = found
    return results
