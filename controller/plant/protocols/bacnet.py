"""BACnet/IP devices and their objects."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from stoker.controller.plant.addresses import Host, Port
from stoker.controller.plant.protocols.base import (
    LARGEST_FLOAT32,
    LARGEST_FLOAT64,
    Keys,
    Wire,
    check_timeout,
    whole_limits,
)
from stoker.controller.plant.values import Count, Mistake, Name, Period


class ObjectType(NamedTuple):
    """How an object type's present value is encoded, and whether it takes writes."""

    encoding: str
    writable: bool
    limits: tuple[float, float]


_REAL, _UNSIGNED = (-LARGEST_FLOAT32, LARGEST_FLOAT32), whole_limits(32, signed=False)
OBJECT_TYPES = {
    f"{family}-{use}": ObjectType(encoding, use != "input", limits)
    for family, encoding, limits in (
        ("analog", "real", _REAL),
        ("binary", "enumerated", (0, 1)),
        ("multi-state", "unsigned", (1, _UNSIGNED[1])),
    )
    for use in ("input", "output", "value")
} | {
    "accumulator": ObjectType("unsigned", False, _UNSIGNED),
    "pulse-converter": ObjectType("real", False, _REAL),
    "large-analog-value": ObjectType("double", True, (-LARGEST_FLOAT64, LARGEST_FLOAT64)),
    "integer-value": ObjectType("integer", True, whole_limits(32, signed=True)),
    "positive-integer-value": ObjectType("unsigned", True, _UNSIGNED),
}
SPELLINGS = {name.replace("-", ""): name for name in OBJECT_TYPES} | {
    short + use[0]: f"{family}-{use}"
    for family, short in (("analog", "a"), ("binary", "b"), ("multi-state", "ms"))
    for use in ("input", "output", "value")
}
HIGHEST_INSTANCE = 4_194_302
RESERVED_PRIORITIES = {1: "life safety", 2: "life safety", 6: "minimum on and off times"}


def _object(text: str) -> str:
    """`analog-input:3`, from that or from `analogInput,3` or `AI3`."""
    match = re.fullmatch(r"([A-Za-z][A-Za-z_ -]{0,30}?)[:, ]{0,2}(\d{1,7})", text.strip())
    if not match or int(match[2]) > HIGHEST_INSTANCE:
        raise Mistake(f'expected a type and an instance up to {HIGHEST_INSTANCE}, such as "analog-input:3"')
    kind = SPELLINGS.get(re.sub("[_ -]", "", match[1].lower()))
    if kind is None:
        raise Mistake(f"unknown object type {match[1]!r}", word=match[1], choices=OBJECT_TYPES)
    return f"{kind}:{int(match[2])}"


class BacnetConnection(Keys):
    """One BACnet device, at a known address. Stoker sends no broadcasts."""

    host: Host
    """The name or IPv4 address of the device, or of the router in front of it."""
    port: Port = 47808
    """Its UDP port."""
    network: Annotated[Count, Field(ge=1, le=65534)] | None = None
    """For a device behind a router: the number of its network."""
    mac: Annotated[Count, Field(le=254)] | None = None
    """For a device behind a router: its MS/TP address."""
    instance: Annotated[Count, Field(le=HIGHEST_INSTANCE)] | None = None
    """The device object's number. Some devices need it to be listed, or to say how large a request may be."""
    local_port: Port | None = None
    """The UDP port to send from, for a device that answers only to 47808. By default, any free one."""
    timeout: Period = 2.0
    """How long to wait for a reply."""

    @model_validator(mode="after")
    def _address_is_whole(self) -> Self:
        if (self.network is None) != (self.mac is None):
            raise Mistake("a device behind a router needs both 'network' and 'mac'")
        if ":" in self.host:
            raise Mistake("BACnet/IP needs an IPv4 address", "host")
        check_timeout(self.timeout)
        return self

    @property
    def line(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def place(self) -> str:
        return self.line + (f" network {self.network} mac {self.mac}" if self.network else "")


class BacnetKeys(Keys):
    """The keys of a point on BACnet."""

    bacnet: Name | None = None
    """The BACnet connection that it is on."""
    object: Annotated[str, AfterValidator(_object)] | None = None
    """The object whose present value it is, such as `analog-input:3`."""
    priority: Annotated[Count, Field(ge=1, le=16)] | None = None
    """The BACnet priority of a write. A lower number wins; without one, the device takes 16."""

    @property
    def object_type(self) -> ObjectType:
        return OBJECT_TYPES[str(self.object).partition(":")[0]]


class BacnetWire(Wire[BacnetKeys]):
    """The present value of one object."""

    key, title, own_keys = "bacnet", "BACnet", BacnetKeys
    can_release = True
    when_changed = "something may command the object above this 'priority'"

    @property
    def raw_limits(self) -> tuple[float, float]:
        return self.point.object_type.limits

    @property
    def is_whole(self) -> bool:
        return self.point.object_type.encoding not in ("real", "double")

    @property
    def address(self) -> str:
        return str(self.point.object)

    def check(self) -> None:
        if self.point.object is None:
            raise Mistake("a BACnet point needs the key 'object'")
        if use := RESERVED_PRIORITIES.get(self.point.priority or 0):
            raise Mistake(f"is reserved for {use}; energy management usually takes 9 to 16", "priority")

    def check_use(self, connection: Any, written: bool) -> None:
        if not written:
            self.point.refuse(("priority",), "belongs to a written point, and this one is read")
        elif not self.point.object_type.writable:
            raise Mistake("this type of object cannot be written; use an output or a value", "object")
