"""Everything that the loop must remember across a restart, as one type."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from stoker.controller.billing.books import Books
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import LONG_AGO, UnitState

VERSION = 1

Mode = Literal["auto", "shadow", "safe"]


@dataclass(frozen=True, slots=True)
class Override:
    """An operator's order for one unit, with its end time."""

    run: bool | None
    setpoint: float | None
    since: float
    until: float
    timed: bool = True  # given as a length of time, not as a time on the clock
    id: str | int | None = None
    who: str = ""

    @property
    def is_off(self) -> bool:
        return self.run is False


@dataclass(slots=True)
class UnitStatus:
    """How a machine has been answering its orders."""

    ordered: bool = False  # to run
    ordered_at: float = LONG_AGO
    confirmed: bool = True  # it has been seen to obey that order
    obeyed_at: float = LONG_AGO  # minimum times count from here
    told: bool = False  # our own last start or stop, which no sensor can talk us out of
    told_at: float = LONG_AGO
    faulted: bool = False
    failures: int = 0
    failed_at: float = LONG_AGO
    cause: str = ""
    rests_until: float = LONG_AGO
    locked_out: bool = False

    def shift(self, seconds: float) -> None:
        self.ordered_at += seconds
        self.obeyed_at += seconds
        self.told_at += seconds
        self.failed_at += seconds
        self.rests_until += seconds


@dataclass(frozen=True, slots=True)
class Receipt:
    """A command with an id that was carried out."""

    topic: str
    id: str | int
    checksum: int


@dataclass(slots=True)
class Spending:
    """The cost of one day so far."""

    total: float = 0.0
    today: float = 0.0
    day: int = 0


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class SavedState:
    """By machine name. What no longer fits the plant file is dropped when it is read."""

    time: float
    mode: Mode
    file_mode: Mode  # if the file's mode has changed since, the file wins
    mode_since: float = LONG_AGO
    types: dict[str, str] = field(default_factory=dict)
    units: dict[str, UnitState] = field(default_factory=dict)
    watches: dict[str, UnitStatus] = field(default_factory=dict)
    soc_read_at: dict[str, float] = field(default_factory=dict)
    overrides: dict[str, Override] = field(default_factory=dict)
    receipts: tuple[Receipt, ...] = ()
    alarms_since: dict[str, float] = field(default_factory=dict)
    spending: Spending = field(default_factory=Spending)
    books: Books | None = None
    version: Literal[1] = 1

    def as_json(self) -> dict[str, Any]:
        return dict(_FORMAT.dump_python(self, mode="json"))

    @staticmethod
    def fitted(carried: "SavedState | None", plant: Plant, now: float) -> "SavedState":
        """What still applies to the plant as the file now has it."""
        if carried is None:
            return SavedState(now, plant.control.mode, plant.control.mode)
        same = {name for name, unit in plant.machines.items() if carried.types.get(name) == unit.type}
        return replace(
            carried,
            time=max(carried.time, now),
            units={name: state for name, state in carried.units.items() if name in same},
            watches={name: watch for name, watch in carried.watches.items() if name in same},
            overrides={name: override for name, override in carried.overrides.items() if name in same},
        )

    @staticmethod
    def from_json(data: object) -> "SavedState":
        """Raises `ValueError` for a damaged document."""
        try:
            return _FORMAT.validate_python(data)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'the state'}: {first['msg']}") from None


_FORMAT = TypeAdapter(SavedState)
