"""One value that is read or written, and how it is carried."""

from collections.abc import Mapping
from functools import cached_property
from math import inf, isclose, isfinite
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from stoker.controller.plant.expression import Expression, Undefined, parse_expression
from stoker.controller.plant.protocols.bacnet import BacnetKeys, BacnetWire
from stoker.controller.plant.protocols.base import Wire
from stoker.controller.plant.protocols.modbus import ModbusKeys, ModbusWire
from stoker.controller.plant.protocols.mqtt import MqttKeys, MqttWire
from stoker.controller.plant.protocols.opcua import OpcUaKeys, OpcUaWire
from stoker.controller.plant.values import LARGEST_NUMBER, Amount, Duration, Mistake, Number, Period

WIRES: tuple[type[Wire[Any]], ...] = (ModbusWire, MqttWire, OpcUaWire, BacnetWire)
RELEASE, ELSE, VALUE = "release", "else", "value"
SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
MOST_TARGETS, MOST_VALUES = 32, 1000
SHORTEST_REFRESH, LONGEST_PULSE = 0.1, 60.0

Raw = bool | float | str
"""What a protocol carries, before `scale` or `values` gives it a meaning."""


class Unreadable(ValueError):
    """What arrived is not a measurement. The text is for the operator."""


class Unwritable(ValueError):
    """The point cannot carry this value. The text is for the operator."""


def comparable(raw: Raw) -> float | str:
    """The same for 4, 4.0, "4" and "0x4", and for "ON" and "on"."""
    if not isinstance(raw, str):
        return float(raw)
    text = raw.strip().casefold()
    try:
        return float(int(text, 0) if text.startswith(("0x", "0b")) else text)
    except (ValueError, OverflowError):
        return text


def as_number(raw: Raw) -> float | None:
    """None for text that is neither a number nor a word such as "on"."""
    key = comparable(raw)
    return SWITCH_WORDS.get(key) if isinstance(key, str) else key


def _safe(value: object) -> float | str | None:
    if value is None or value == RELEASE:
        return None if value is None else RELEASE
    number = comparable(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else ""
    if isinstance(number, str) or not abs(number) <= LARGEST_NUMBER:
        raise ValueError(f"expected a number, or the word {RELEASE!r}")
    return number


def _table(pairs: object) -> dict[str, Raw | None] | None:
    if pairs is None:
        return None
    if not isinstance(pairs, Mapping) or not 0 < len(pairs) <= MOST_VALUES:
        raise ValueError(f"expected 1 to {MOST_VALUES:,} pairs, such as {{4: 1, else: 0}}")
    seen: dict[float | str, str] = {}
    for key, entry in ((str(key), entry) for key, entry in pairs.items()):
        if not isinstance(entry, Raw | int | None) or (isinstance(entry, float) and not isfinite(entry)):
            raise Mistake("expected a number, text, true, false or null", key)
        if seen.setdefault(comparable(key), key) != key:
            raise Mistake(f"is the same as {seen[comparable(key)]!r}", key)
    return {str(key): entry for key, entry in pairs.items()}


def _parsed(text: str) -> str:
    parse_expression(text)
    return text


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


class Point(BacnetKeys, OpcUaKeys, MqttKeys, ModbusKeys):
    """Where a value is read or written. Value = raw · scale + offset.

    A written point may also be a list of these: one order then goes to each of the targets, in turn.
    """

    model_config = ConfigDict(serialize_by_alias=True)

    scale: Number = 1.0
    """Multiplies the raw number."""
    offset: Number = 0.0
    """Added after scaling."""
    values: Annotated[
        dict[str, Raw | None] | None, PlainValidator(_table, json_schema_input_type=dict[str, Raw | None])
    ] = None
    """In place of `scale`. Read: raw → value. Written: value → raw. `else` stands for all the others."""
    expression: Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_parsed)] | None = None
    """Read: arithmetic on signals, and on the point's own `value`. Written: on the order's `value`."""
    counter: bool = False
    """The reading is a running total in kWh, and the point's value is the power in kW."""
    invalid: tuple[int | float, ...] = ()
    """Raw numbers by which the device says "not available"."""
    range: tuple[Number, Number] | None = None
    """The lowest and highest value. A reading outside them is not believed; an order is held within."""
    max_age: Period | None = None
    """With no good reading for this long, the point is unknown and raises an alarm."""
    own_safe: Annotated[
        float | str | None, PlainValidator(_safe, json_schema_input_type=float | Literal["release"])
    ] = Field(default=None, alias="safe")
    """What is written when Stoker hands the plant back. Each target of a unit must give it. It passes through
    `values`, but not through `expression`. `release` relinquishes a BACnet priority."""
    deadband: Amount = 0.0
    """A smaller change is not written. Overrides and safe values ignore it."""
    min_interval: Duration = 0.0
    """The least time between two changes. Overrides and safe values ignore it."""
    refresh: Period | None = None
    """Writes an unchanged order again this often, for a device that drops an order that is not repeated."""
    pulse: Period | None = None
    """Writes 0 this long after any other value, for a start, stop or reset contact."""
    read_back: bool = True
    """`false` for a written point that cannot be read, or that the device clears by itself."""
    tolerance: Amount | None = None
    """How far the read-back may be from what was written. By default 2 % of a setpoint's full scale."""

    @model_validator(mode="after")
    def _on_one_connection(self) -> Self:
        used = [kind for kind in WIRES if getattr(self, kind.key) is not None]
        if len(used) > 1 or not (used or self.expression):
            keys = [repr(kind.key) for kind in WIRES]
            raise Mistake(f"needs either {', '.join(keys[:-1])} or {keys[-1]}, or else an 'expression'")
        own = f"on {used[0].title}" if used else "only calculated"
        for kind in (kind for kind in WIRES if kind not in used):
            article = "an" if kind.title.startswith(("MQ", "O")) else "a"
            self.refuse(
                kind.own_keys.model_fields, f"belongs to {article} {kind.title} point, and this one is {own}"
            )
        if self.wire:
            self.wire.check()
        else:
            self.refuse(("scale", "offset", "values", "invalid"), "has no meaning without a connection")
        return self

    @model_validator(mode="after")
    def _numbers_make_sense(self) -> Self:
        if self.scale == 0:
            raise Mistake("cannot be 0", "scale")
        if self.range and self.range[0] >= self.range[1]:
            raise Mistake("give the lowest value first, then a higher one", "range")
        if self.values:
            self.refuse(("scale", "offset", "counter"), "cannot be combined with 'values'")
        if self.refresh and self.refresh < SHORTEST_REFRESH:
            raise Mistake(f"must be at least {SHORTEST_REFRESH:g}s", "refresh")
        if self.pulse:
            self.refuse(("refresh",), "cannot be combined with 'pulse'")
            if self.pulse > LONGEST_PULSE:
                raise Mistake(f"must be at most {LONGEST_PULSE:g}s", "pulse")
        return self

    # What the control loop may use. It sees one value for each name, whatever carries it.

    @property
    def targets(self) -> tuple["Point", ...]:
        return (self,)

    @cached_property
    def connections(self) -> tuple[str, ...]:
        """The names of the connections that its targets are on."""
        return tuple(dict.fromkeys(target.wire.connection for target in self.targets if target.wire))

    @cached_property
    def safe(self) -> float | None:
        """The order that equals handing back. None if there is none, as when the point is released."""
        stated = [target.own_safe for target in self.targets if isinstance(target.own_safe, float)]
        for order in (*stated, 0.0, 1.0) if len(stated) == len(self.targets) else ():
            try:
                if all(target.shaped(order) == target.own_safe for target in self.targets):
                    return order
            except Unwritable:
                continue
        return None

    @property
    def hands_back_differently(self) -> bool:
        """Whether handing back is more than an order: a release, or the end of a refresh."""
        return self.safe is None or any(target.refresh for target in self.targets)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest order that every target can carry, where that is only a matter of scale."""
        spans = [target.carried_limits for target in self.targets if target.is_plain] or [(-inf, inf)]
        return max(low for low, _ in spans), min(high for _, high in spans)

    @property
    def is_confirmed(self) -> bool:
        """Whether a device acknowledges each write. If not, an unchanged order must be repeated."""
        return all(target.wire.is_confirmed or target.pulse for target in self.targets if target.wire)

    def same_on_the_wire(self, one: float, other: float) -> bool:
        """Whether two orders come to the same raw values."""
        try:
            return all(target._sent_for(one) == target._sent_for(other) for target in self.targets)
        except Unwritable:
            return False

    def holds(self, read: float, written: float) -> bool:
        """Whether a value that is read back is the one that was written, but for rounding."""
        rounding = 0.5 + 1e-6 if self.is_plain and self.wire and self.wire.is_whole else 1e-9
        rounding = max(rounding, 0.5 + 1e-6) if self.scale_factor is not None else rounding
        return isclose(self.raw_of(read), self.raw_of(written), rel_tol=1e-6, abs_tol=rounding)

    # One target: between its raw value and what that means.

    @cached_property
    def wire(self) -> Wire[Any] | None:
        """None for a point that is only calculated, and for a list of targets."""
        return next((kind(self) for kind in WIRES if getattr(self, kind.key) is not None), None)

    @cached_property
    def formula(self) -> Expression | None:
        return parse_expression(self.expression) if self.expression else None

    @cached_property
    def table_of_values(self) -> dict[float | str, Raw | None]:
        return {comparable(key): entry for key, entry in (self.values or {}).items()}

    @property
    def is_plain(self) -> bool:
        return not (self.values or self.expression)

    @property
    def is_switch(self) -> bool:
        return self.wire is not None and self.wire.raw_limits == (0, 1)

    @property
    def carried_limits(self) -> tuple[float, float]:
        """The raw limits, scaled."""
        first, second = map(self.value_of, self.wire.raw_limits if self.wire else (-inf, inf))
        return min(first, second), max(first, second)

    def value_of(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def raw_of(self, value: float) -> float:
        return (value - self.offset) / self.scale

    def measured(self, raw: Raw) -> float:
        """What a raw reading means, by `values` or by `scale`."""
        number = as_number(raw)
        if number in self.invalid:
            raise Unreadable("the device says that the value is not available")
        if number is not None and not isfinite(self.value_of(number)):
            raise Unreadable(f"the device gives {number}, which is not a usable number")
        if self.values:
            return self._looked_up(raw, number)
        if number is None:
            raise Unreadable(f"{shown(raw)} is not a number; 'values' can give it a meaning")
        return self.value_of(number)

    def _looked_up(self, raw: Raw, number: float | None) -> float:
        table = self.table_of_values
        words = [word for word, value in SWITCH_WORDS.items() if value == number]
        key = next((key for key in (comparable(raw), number, *words, ELSE) if key in table), None)
        if key is None:
            raise Unreadable(
                f"the device gives {shown(raw)}, which 'values' does not list; add it, or 'else'"
            )
        entry = table[key]
        if entry is None or (value := as_number(entry)) is None:
            raise Unreadable(f"the device gives {shown(raw)}, for which 'values' has no value")
        return value

    def shaped(self, order: float) -> float:
        """The target's own value for an order: the result of its `expression`."""
        if not isfinite(order):
            raise Unwritable(f"{order} is not a usable number")
        try:
            return self.formula.value({VALUE: order}) if self.formula else order
        except Undefined as error:
            raise Unwritable(f"for {order:g}, {error}") from None

    def raw_for(self, value: float) -> Raw:
        """The raw form of the target's own value, by `values` or by `scale`."""
        if not self.values:
            return self.raw_of(value)
        entry = self.table_of_values.get(value, self.table_of_values.get(ELSE))
        if entry is None:
            raise Unwritable(f"'values' has no entry for {value:g}")
        return entry

    @property
    def safe_raw(self) -> Raw | None:
        """What hands the target back. None relinquishes it."""
        if isinstance(self.own_safe, float):
            return self.raw_for(self.own_safe)
        return self.table_of_values.get(RELEASE)

    def _sent_for(self, order: float) -> Raw:
        raw = self.raw_for(self.shaped(order))
        return round(raw) if self.wire and self.wire.is_whole and not isinstance(raw, str) else raw


class TargetList(Point):
    """A written point with several targets. Its own keys are the strictest of theirs."""

    members: tuple[Point, ...]

    @classmethod
    def of(cls, members: list[Point]) -> "TargetList":
        ranges = [member.range for member in members if member.range]
        span = (max(low for low, _ in ranges), min(high for _, high in ranges)) if ranges else None
        if span and span[0] >= span[1]:
            raise Mistake("the targets' ranges have no value in common")
        return cls.model_construct(
            members=tuple(members),
            range=span,
            deadband=max(member.deadband for member in members),
            min_interval=max(member.min_interval for member in members),
            read_back=any(member.read_back for member in members),
        )

    @property
    def targets(self) -> tuple[Point, ...]:
        return self.members


def shown(raw: Raw | None) -> str:
    """A raw value in a message."""
    if isinstance(raw, str):
        return repr(raw[:40])
    return RELEASE if raw is None else str(raw).lower() if isinstance(raw, bool) else f"{raw:.10g}"


_TARGETS = TypeAdapter(Annotated[list[Point], Field(min_length=1, max_length=MOST_TARGETS)])


def _one_or_several(keys: object, validate: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(keys, TargetList):
        return keys
    if not isinstance(keys, list):
        return validate(keys)
    members = _TARGETS.validate_python(keys)
    return TargetList.of(members)


PointOrTargets = Annotated[Point, WrapValidator(_one_or_several, json_schema_input_type=Point | list[Point])]
