"""What the units are told to do: the dispatcher's orders, and the point values that carry them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf

ANYTHING = (-inf, inf)
NOTHING_ELSE = (inf, -inf)


class Authority(IntEnum):
    """What a change must overrule. Only a store's or a grid's limit may overrule more than the plan."""

    PLAN = 0
    OVERRIDE = 1
    MINIMUM_TIME = 2
    NEVER = 3  # a fault, a lockout, hand mode, an operator's off


@dataclass(frozen=True, slots=True)
class ExpectedResponse:
    """How closely a running machine can be held to its setpoint, given the state of its buses."""

    has_room: bool  # nothing gives it cause to back off
    is_missed: bool  # its bus is known to have nothing else to draw on
    may_exceed: bool  # its own controls have cause to raise it: an island, or a bus that runs short
    load_is_assumed: bool = False  # its load's meter reads nothing, so there may be no demand


@dataclass(frozen=True, slots=True)
class Order:
    """The dispatcher's order for one unit."""

    run: bool | None = None
    setpoint: float | None = None
    mode: int = 0
    flows: Mapping[str, float] = field(default_factory=dict)  # kW into each bus that are expected of it
    need: float = 0.0  # a converter's setpoint without headroom
    tolerates: tuple[float, float] = ANYTHING  # an older setpoint outside this is replaced at once
    authority: Authority = Authority.PLAN  # what this start or stop overrules
    expected: ExpectedResponse | None = None

    def value(self, key: str) -> float | None:
        """For the written point of that key."""
        if key == "setpoint":
            return self.setpoint
        if key == "run":
            return None if self.run is None else float(self.run)
        if key == "mode":
            return float(self.mode)
        if key.startswith("setpoint_"):
            return abs(self.flows.get(key.removeprefix("setpoint_"), 0.0)) if self.run else 0.0
        return None


@dataclass(frozen=True, slots=True)
class UnitWrites:
    """The values for one unit's written points, by key, as they are put to the interlock."""

    values: Mapping[str, float]
    run: bool | None = None  # None for a unit with no on/off state
    authority: Authority = Authority.PLAN
