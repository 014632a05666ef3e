"""One value that is read or written, and how it is carried."""

from functools import cached_property
from math import isclose
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stoker.controller.plant.addresses import Text, Topic
from stoker.controller.plant.values import Amount, Count, Duration, Mistake, Name, Number, Period, Section

Table = Literal["coil", "discrete", "input", "holding"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["big", "little"]
Address = Annotated[Count, Field(le=65535)]

BIT_TABLES = ("coil", "discrete")
REGISTER_KEYS = ("type", "bit", "word_order", "byte_order", "scale_factor")
MODBUS_KEYS = ("table", "address", "entry", "read_back", *REGISTER_KEYS)
LARGEST_FLOAT32 = 3.4028234e38


class Point(Section):
    """Where a value is read or written. Value = raw · scale + offset."""

    modbus: Name | None = None
    """The Modbus connection that it is on."""
    entry: Text | None = None
    """An entry of that connection's register map, which gives the keys that are not given here."""
    table: Table | None = None
    """The Modbus table. Only `coil` and `holding` can be written."""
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
    mqtt: Topic | None = None
    """The whole MQTT topic that it is on."""
    field: Text | None = None
    """The key in a JSON payload; `a.b` reaches inside. Without it, the payload is the number."""
    scale: Number = 1.0
    """Multiplies the raw number."""
    offset: Number = 0.0
    """Added after scaling."""
    invalid: tuple[int | float, ...] = ()
    """Raw numbers by which the device says "not available"."""
    range: tuple[Number, Number] | None = None
    """The lowest and highest plausible value. A reading outside them is not believed."""
    max_age: Period | None = None
    """With no good reading for this long, the point is unknown and raises an alarm."""
    safe: Number | None = None
    """What is written when Stoker lets go of the plant. Each written point of a unit must give it."""
    deadband: Amount = 0.0
    """A smaller change is not written. Overrides and safe values ignore it."""
    min_interval: Duration = 0.0
    """The least time between two writes. Overrides and safe values ignore it."""
    read_back: bool = True
    """`false` for a written Modbus point that cannot be read, or that the device clears by itself."""

    @model_validator(mode="after")
    def _on_one_connection(self) -> Self:
        if (self.modbus is None) == (self.mqtt is None):
            raise Mistake("needs either 'modbus' (a connection) or 'mqtt' (a topic)")
        if self.mqtt is not None:
            self.refuse(MODBUS_KEYS, "belongs to a Modbus point, and this one is on MQTT")
            return self
        self.refuse(("field",), "belongs to an MQTT point, and this one is on Modbus")
        for key in ("table", "address"):
            if getattr(self, key) is None:
                raise Mistake(f"a Modbus point needs the key {key!r}")
        return self

    @model_validator(mode="after")
    def _type_fits_table(self) -> Self:
        if self.table in BIT_TABLES:
            self.refuse((*REGISTER_KEYS, "invalid"), f"has no meaning in the one-bit table {self.table!r}")
        if self.bit is not None:
            self.refuse(("scale_factor",), "has no meaning for a single bit")
            if self.is_float or self.bit >= 16 * self.width:
                raise Mistake(f"a {self.type} has no bit {self.bit}", "bit")
        if self.cells and self.cells[-1] > 65535:
            raise Mistake(f"a {self.type} here would end past the last address, 65535", "address")
        if self.scale_factor in self.cells:
            raise Mistake("lies inside the point's own registers", "scale_factor")
        return self

    @model_validator(mode="after")
    def _numbers_make_sense(self) -> Self:
        if self.scale == 0:
            raise Mistake("cannot be 0", "scale")
        if self.range and self.range[0] >= self.range[1]:
            raise Mistake("give the lowest value first, then a higher one", "range")
        size = 2 ** (16 * self.width)
        for place, code in enumerate(self.invalid if self.modbus else ()):
            fits = (
                abs(code) <= self._largest_float
                if self.is_float
                else code % 1 == 0 and -size / 2 <= code < size
            )
            if not fits:
                raise Mistake(f"a {self.type} cannot hold {code}", "invalid", place)
        return self

    def refuse(self, keys: tuple[str, ...], cause: str) -> None:
        """Raise a `Mistake` for the first of `keys` that departs from its default."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Mistake(cause, key)

    @property
    def is_confirmed(self) -> bool:
        """Whether a device acknowledges each write. If not, an unchanged order must be repeated."""
        return self.mqtt is None

    def same_on_the_wire(self, one: float, other: float) -> bool:
        """Whether two values round to the same raw number."""
        in_whole_steps = not self.is_float and self.scale_factor is None
        return in_whole_steps and round(self.raw_of(one)) == round(self.raw_of(other))

    @cached_property
    def is_float(self) -> bool:
        return self.mqtt is not None or self.type.startswith("float")

    @property
    def is_switch(self) -> bool:
        return self.table in BIT_TABLES or self.bit is not None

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

    @property
    def raw_limits(self) -> tuple[float, float]:
        if self.is_switch:
            return 0, 1
        if self.is_float:
            return -self._largest_float, self._largest_float
        size = 1 << (16 * self.width)
        return (0, size - 1) if self.type.startswith("u") else (-size // 2, size // 2 - 1)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest value that it can carry. Only the device knows its scale factor."""
        low, high = self.raw_limits
        reach = 1.0 if self.scale_factor is None else 1e10
        first, second = self.value_of(low * reach), self.value_of(high * reach)
        return min(first, second), max(first, second)

    def value_of(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def raw_of(self, value: float) -> float:
        return (value - self.offset) / self.scale

    def holds(self, read: float, written: float) -> bool:
        """Whether a value that is read back is the one that was written, but for rounding."""
        rounding = 1e-9 if self.is_float else 0.5 + 1e-6
        return isclose(self.raw_of(read), self.raw_of(written), rel_tol=1e-6, abs_tol=rounding)

    @property
    def _largest_float(self) -> float:
        return LARGEST_FLOAT32 if self.type == "float32" else 1.7976931348623157e308
