"""What the loop is told at each poll. Adapters only decode and stamp; the loop judges."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Reading:
    """The latest attempt at a point. Without a value, `problem` says why."""

    value: float | None
    time: float
    problem: str = ""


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
