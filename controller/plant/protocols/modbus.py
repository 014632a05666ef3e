"""Modbus devices and their points."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, IPvAnyAddress, model_validator

from stoker.controller.plant.addresses import Host, Port, Text
from stoker.controller.plant.protocols.base import (
    LARGEST_FLOAT32,
    LARGEST_FLOAT64,
    Keys,
    Wire,
    check_timeout,
    whole_limits,
)
from stoker.controller.plant.values import Count, Duration, Mistake, Name, Period

Table = Literal["coil", "discrete", "input", "holding"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["big", "little"]
Address = Annotated[Count, Field(le=65535)]

BIT_TABLES = ("coil", "discrete")
READ_ONLY_TABLES = ("input", "discrete")
REGISTER_KEYS = ("type", "bit", "word_order", "byte_order", "scale_factor")
SERIAL_KEYS = ("baudrate", "parity", "stopbits")
SOCKET_KEYS = ("port", "framing", "connect_delay", "own_socket")
CLIENT_KEYS = ("serial", "connect_delay", "pause", "own_socket", "max_gap", "write_multiple")
LONGEST_WAIT = 30.0
SERVER_DEFAULTS = {"host": "127.0.0.1", "timeout": "30s"}


class ModbusConnection(Keys):
    """One Modbus device, over TCP or on a serial line (RTU); or Stoker itself as a Modbus server."""

    role: Literal["client", "server"] = "client"
    """With `server`, Stoker listens, and the PLC connects to write readings and to read orders."""
    host: Host | None = None
    """The device's name or address, for Modbus TCP. A server listens here, by default on 127.0.0.1."""
    port: Port = 502
    """Its TCP port."""
    framing: Literal["tcp", "rtu"] = "tcp"
    """`rtu` sends RTU frames inside TCP, as transparent serial converters expect."""
    serial: Text | None = None
    """The serial port, such as `/dev/ttyUSB0`, for Modbus RTU. Several devices may share one."""
    baudrate: Annotated[Count, Field(ge=50, le=4_000_000)] = 9600
    """The serial line's speed."""
    parity: Literal["N", "E", "O"] = "N"
    """None, even or odd."""
    stopbits: Annotated[Count, Field(ge=1, le=2)] = 1
    """Stop bits on the serial line."""
    device_id: Annotated[Count, Field(le=255)] = 1
    """The device's unit identifier, or its address on the serial line."""
    timeout: Period = 1.0
    """How long to wait for a reply. For a server, how long an order may stay unread; by default 30s."""
    connect_delay: Duration = 0.0
    """A wait after connecting, for a device that ignores requests at first."""
    pause: Duration = 0.0
    """The least time between a reply and the next request."""
    own_socket: bool = False
    """Gives this device a TCP connection of its own. Otherwise devices at one host and port share one."""
    max_gap: Annotated[Count, Field(le=123)] = 8
    """The most unused addresses between two points that one request reads across."""
    write_multiple: bool = False
    """Write even one register or coil with function 16 or 15, for a device that lacks 6 and 5."""
    clients: tuple[IPvAnyAddress, ...] = ()
    """For a server, the only IP addresses that may connect. By default any may."""
    map: Text | None = None
    """A register map that points may name an `entry` of: a bundled map's name, or a YAML file."""
    map_base: Annotated[Count, Field(le=65535)] | None = None
    """The address that the map's addresses count from; by default the map's own `base`."""

    @model_validator(mode="before")
    @classmethod
    def _with_server_defaults(cls, keys: Any) -> Any:
        return SERVER_DEFAULTS | keys if isinstance(keys, dict) and keys.get("role") == "server" else keys

    @model_validator(mode="after")
    def _one_medium(self) -> Self:
        self.refuse(CLIENT_KEYS if self.is_server else ("clients",), f"has no meaning for a {self.role}")
        if (self.host is None) == (self.serial is None):
            raise Mistake("needs either 'host' (TCP) or 'serial' (RTU)")
        if self.serial:
            self.refuse(set(SOCKET_KEYS) - {"framing"}, "has no meaning with 'serial'")
        else:
            self.refuse(SERIAL_KEYS, "has no meaning with 'host'")
        if (self.serial or self.framing == "rtu") and not 1 <= self.device_id <= 247:
            raise Mistake("must be 1 to 247 on a serial line, where 0 addresses every device", "device_id")
        for key in ("connect_delay", "pause"):
            if getattr(self, key) > LONGEST_WAIT:
                raise Mistake(f"must be at most {LONGEST_WAIT:g}s", key)
        check_timeout(self.timeout)
        return self

    @property
    def is_server(self) -> bool:
        return self.role == "server"

    @property
    def line(self) -> str:
        return self.serial or f"{self.host}:{self.port}"

    @property
    def place(self) -> str:
        return f"{self.line} device {self.device_id}"


def check_shared_lines(devices: Mapping[str, ModbusConnection]) -> None:
    first_on: dict[str, str] = {}
    for name, device in devices.items():
        first = first_on.setdefault(device.line, name)
        medium = "serial port" if device.serial else "host and port"
        for key in SERIAL_KEYS if device.serial else ("role", "framing", "clients"):
            if getattr(device, key) != getattr(devices[first], key):
                raise Mistake(f"differs from {first!r}, on the same {medium}", "modbus", name, key)


class ModbusKeys(Keys):
    """The keys of a point on Modbus."""

    modbus: Name | None = None
    """The Modbus connection that it is on."""
    entry: Text | None = None
    """An entry of that connection's register map, which gives the keys that are not given here."""
    table: Table | None = None
    """The Modbus table. A client can write only `coil` and `holding`."""
    address: Address | None = None
    """Counted from 0: a manual's register 40001 is `holding`, 0."""
    type: RegisterType = "uint16"
    """How the registers hold the number."""
    bit: Annotated[Count, Field(le=63)] | None = None
    """One bit of the register; 0 is the lowest."""
    word_order: Order = "big"
    """`big` has the most significant register first."""
    byte_order: Order = "big"
    """`little` swaps the two bytes of each register."""
    scale_factor: Address | None = None
    """The address of an int16 register that holds a power of ten to multiply raw by, as in SunSpec."""

    @cached_property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @cached_property
    def width(self) -> int:
        """The number of registers, or 1 for a coil."""
        return int(self.type[-2:]) // 16

    @cached_property
    def cells(self) -> tuple[int, ...]:
        """The addresses that hold the raw number."""
        return () if self.address is None else tuple(self.address + n for n in range(self.width))

    @cached_property
    def addresses(self) -> tuple[int, ...]:
        """Every address that is needed to decode it."""
        return self.cells if self.scale_factor is None else (*self.cells, self.scale_factor)

    @cached_property
    def register_limits(self) -> tuple[float, float]:
        if self.table in BIT_TABLES or self.bit is not None:
            return 0, 1
        if self.is_float:
            largest = LARGEST_FLOAT32 if self.type == "float32" else LARGEST_FLOAT64
            return -largest, largest
        return whole_limits(16 * self.width, signed=not self.type.startswith("u"))

    def shares_word_with(self, other: "ModbusKeys") -> bool:
        """Whether the two are bits of one control word."""
        layout = ("table", "cells", "word_order", "byte_order")
        return None not in (self.bit, other.bit) and all(
            getattr(self, k) == getattr(other, k) for k in layout
        )


class ModbusWire(Wire[ModbusKeys]):
    """A coil, a bit, or a number in one to four registers."""

    key, title, own_keys = "modbus", "Modbus", ModbusKeys

    @property
    def raw_limits(self) -> tuple[float, float]:
        low, high = self.point.register_limits
        reach = 1 if self.point.scale_factor is None else 1e10  # only the device knows its scale factor
        return low * reach, high * reach

    @property
    def is_whole(self) -> bool:
        return not self.point.is_float and self.point.scale_factor is None

    @property
    def address(self) -> str:
        point = self.point
        return f"{point.table} {point.address}" + ("" if point.bit is None else f" bit {point.bit}")

    @property
    def where(self) -> str:
        is_number = self.point.table not in BIT_TABLES and self.point.bit is None
        return super().where + (f" {self.point.type}" if is_number else "")

    def check(self) -> None:
        point = self.point
        for key in ("table", "address"):
            if getattr(point, key) is None:
                raise Mistake(f"a Modbus point needs the key {key!r}")
        if point.table in BIT_TABLES:
            point.refuse((*REGISTER_KEYS, "invalid"), f"has no meaning in the one-bit table {point.table!r}")
        if point.bit is not None:
            point.refuse(("scale_factor",), "has no meaning for a single bit")
            if point.is_float or point.bit >= 16 * point.width:
                raise Mistake(f"a {point.type} has no bit {point.bit}", "bit")
        if point.cells[-1] > 65535:
            raise Mistake(f"a {point.type} here would end past the last address, 65535", "address")
        if point.scale_factor in point.cells:
            raise Mistake("lies inside the point's own registers", "scale_factor")
        size = 2 ** (16 * point.width)
        for place, code in enumerate(getattr(point, "invalid", ())):
            is_pattern = code % 1 == 0 and -size / 2 <= code < size
            if not (abs(code) <= point.register_limits[1] if point.is_float else is_pattern):
                raise Mistake(f"a {point.type} cannot hold {code}", "invalid", place)

    def check_use(self, connection: ModbusConnection, written: bool) -> None:
        table = self.point.table
        if table in READ_ONLY_TABLES and written != connection.is_server:
            by = " by the client that gives this reading" if connection.is_server else ""
            raise Mistake(f"the table {table!r} cannot be written{by}; use 'holding' or 'coil'", "table")
        if connection.is_server and written:
            self.point.refuse(("scale_factor",), "has no meaning for an order on a server; use 'scale'")

    def cells(self) -> Iterable[Hashable]:
        return ((self.point.table, address) for address in self.point.cells)

    def collides(self, other: Self) -> bool:
        return not self.point.shares_word_with(other.point) or self.point.bit == other.point.bit
