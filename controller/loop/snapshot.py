"""What the loop is told at each poll. Adapters only decode and stamp; the loop judges."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto


class Quality(StrEnum):
    """What the device and its link say about a reading, whatever the protocol."""

    GOOD = auto()
    UNCERTAIN = auto()  # the device doubts the value, or it is forced by hand
    BAD = auto()  # the device answered, but not with a measurement
    NO_CONTACT = auto()
    SETTLING = auto()  # a counter is read, but has not yet moved enough to give a power
    DIFFERS = auto()  # a read-back that is not what was written


class SafeValue(float):
    """A write that hands a point back, unrestricted. Each target gets its own `safe`, or is released."""


@dataclass(frozen=True, slots=True)
class Reading:
    """The latest attempt at a point. Without a value, `problem` says why."""

    value: float | None
    time: float
    problem: str = ""
    quality: Quality = Quality.GOOD


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Readings by point name. A written point's reading is its read-back."""

    time: float
    readings: Mapping[str, Reading] = field(default_factory=dict)
    write_errors: Mapping[str, str] = field(default_factory=dict)  # points whose latest write failed

    @classmethod
    def of(cls, time: float, values: Mapping[str, float | None]) -> "Snapshot":
        """Values that were all read at `time`."""
        return cls(time, {point: Reading(value, time) for point, value in values.items()})

    def without(self, points: Collection[str]) -> "Snapshot":
        """The same, less the readings of those points."""
        if not points:
            return self
        return replace(self, readings={p: reading for p, reading in self.readings.items() if p not in points})
