"""What a unit remembers from one step to the next, and what it does during one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

LONG_AGO = -1e12  # a time before any minimum time could matter; finite, so that it survives JSON
LONG = 1e11


@dataclass(frozen=True, slots=True)
class UnitState:
    """Everything about a unit's past that bears on its future. Each kind uses the fields it needs."""

    running: bool = False
    since: float = LONG_AGO  # when it last started or stopped
    rested: float = LONG  # seconds off before the present run, which sets the kind of its start
    output: float | None = None
    mode: int = 0  # the mode's place in the file, from 1; 0 is off
    running_hours: float = 0.0
    soc: float | None = None
    day: int = 0  # the calendar day that `today` counts
    today: Mapping[str, float] = field(default_factory=dict)  # starts, kWh bought

    def counted(self, what: str, day: int) -> float:
        return self.today.get(what, 0.0) if day == self.day else 0.0


@dataclass(frozen=True, slots=True)
class Activity:
    """What a unit did, or is to do, during an interval."""

    flows: Mapping[str, float] = field(default_factory=dict)  # kW into each bus
    running: bool | None = None
    output: float | None = None  # kW in the sense of the unit's `setpoint` point
    mode: int = 0
    soc: float | None = None  # at the interval's end


PlantState = Mapping[str, UnitState]


@dataclass(frozen=True, slots=True)
class Flexibility:
    """How far the dispatcher may move a unit's flow between plans, in kW at its bus."""

    give: float = 0.0
    take: float = 0.0
    reserve: float = 0.0  # more that it can give, when demand would otherwise go unserved
    level: float | None = None  # how full it is, from 0 to 1 between its limits
