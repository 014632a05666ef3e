"""Everything that the loop must remember across a restart, as one type."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from stoker.controller.billing.books import Books
from stoker.controller.loop.adaptation.stage import SavedAdaptation
from stoker.controller.loop.safety.handback import Caps
from stoker.controller.loop.safety.interlock import InterlockMemory
from stoker.controller.loop.supervision.state_machine import State, UnitStatus
from stoker.controller.plant.state import LONG_AGO, UnitState
from stoker.controller.timeline import MINUTE

VERSION = 1

SAME_KEYS = ("obeyed_at", "faulted", "failures", "failed_at", "cause", "rests_until", "locked_out")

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


@dataclass(frozen=True, slots=True)
class SavedStatus:
    """A unit's `UnitStatus` under the keys of the file. Hand mode and the like follow from the readings."""

    ordered: bool = False  # to run
    ordered_at: float = LONG_AGO
    confirmed: bool = True  # it has been seen to obey that order
    obeyed_at: float = LONG_AGO
    told: bool = False  # if not, `told_at` is Stoker's own last stop
    told_at: float = LONG_AGO
    faulted: bool = False
    failures: int = 0
    failed_at: float = LONG_AGO
    cause: str = ""
    rests_until: float = LONG_AGO
    locked_out: bool = False

    @staticmethod
    def of(status: UnitStatus) -> "SavedStatus":
        return SavedStatus(
            ordered=status.is_ordered_on,
            ordered_at=status.entered_at,
            confirmed=status.state in (State.RUNNING, State.STOPPED),
            told_at=status.stop_ordered_at,
            **{key: getattr(status, key) for key in SAME_KEYS},
        )

    def restored(self, now: float) -> UnitStatus:
        under_way, done = (State.STARTING, State.RUNNING) if self.ordered else (State.STOPPING, State.STOPPED)
        return UnitStatus(
            state=done if self.confirmed else under_way,
            entered_at=self.ordered_at,
            stop_ordered_at=LONG_AGO if self.told else self.told_at,
            **{key: getattr(self, key) for key in SAME_KEYS},
        ).restricted(now)


@dataclass(frozen=True, slots=True)
class Receipt:
    """A command with an id that was carried out."""

    topic: str
    id: str | int
    checksum: int


@dataclass(frozen=True, slots=True)
class Alarm:
    """One occurrence of an alarm. It is listed until its cause has gone and someone has acknowledged it."""

    name: str
    cause: str
    since: float
    acknowledged_by: str | None = None
    ended: float | None = None


@dataclass(slots=True)
class Spending:
    """The cost of one day so far."""

    total: float = 0.0
    today: float = 0.0
    day: int = 0


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class SavedState:
    """By unit name. `restore.py` fits it to a changed plant file and to a step of the clock."""

    time: float
    mode: Mode
    file_mode: Mode  # if the file's mode has changed since, the file wins
    mode_since: float = LONG_AGO
    types: dict[str, str] = field(default_factory=dict)
    units: dict[str, UnitState] = field(default_factory=dict)
    watches: dict[str, SavedStatus] = field(default_factory=dict)
    soc_read_at: dict[str, float] = field(default_factory=dict)
    overrides: dict[str, Override] = field(default_factory=dict)
    receipts: tuple[Receipt, ...] = ()
    alarms_since: dict[str, float] = field(default_factory=dict)
    spending: Spending = field(default_factory=Spending)
    books: Books | None = None
    version: Literal[1] = 1
    # Keys that came later. A file without them opens, and so does this one in a release that lacks them.
    places: dict[str, list[str]] = field(default_factory=dict)  # where each unit's points are on the wire
    restrictions: dict[str, float] = field(default_factory=dict)  # faults, hand modes and limits, by point
    soc_unmoved: dict[str, tuple[float, float]] = field(default_factory=dict)
    caps: Caps = field(default_factory=Caps)
    interlock: InterlockMemory = field(default_factory=InterlockMemory)
    in_control: bool | None = None  # the plant held Stoker's orders
    heartbeat: int = 0
    bookings: dict[str, tuple[Override, ...]] = field(default_factory=dict)  # `since` is when each begins
    alarms: tuple[Alarm, ...] = ()
    shelved: dict[str, float] = field(default_factory=dict)  # until when, by alarm
    adaptation: SavedAdaptation = field(default_factory=SavedAdaptation)
    releasing: bool = False  # not every safe value had been read back

    def is_recent(self, now: float, poll: float) -> bool:
        """Whether Stoker may have been running until a few polls ago. The state is saved each minute."""
        return now - self.time <= MINUTE + 4 * poll

    @property
    def was_in_control(self) -> bool:
        return self.mode == "auto" and bool(self.units) if self.in_control is None else self.in_control

    def as_json(self) -> dict[str, Any]:
        return dict(_FORMAT.dump_python(self, mode="json"))

    @staticmethod
    def from_json(data: object) -> "SavedState":
        """Raises `ValueError` for a damaged document."""
        try:
            return _FORMAT.validate_python(data)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'the state'}: {first['msg']}") from None


_FORMAT = TypeAdapter(SavedState)
