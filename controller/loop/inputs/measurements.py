"""The readings of one poll, as far as they are believed."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, slots=True)
class Measurements:
    """By point name. A point with no good reading for its `max_age` is not in `values`."""

    time: float
    values: Mapping[str, float]
    times: Mapping[str, float]  # of each read point's last good reading
    restrictions: Mapping[str, float]  # faults, hand modes and limits: each stands until it is seen to end
    lost: Mapping[str, str]  # point → cause
    rejected: frozenset[str]  # the points whose latest reading is not believed
    read_back: Mapping[str, float]  # what the written points hold
    distrusted: Mapping[str, float]  # the readings of meters that disagree with their bus

    def is_old(self, point: str, since: float) -> bool:
        """Whether it is wired, and has had no good reading after `since`."""
        return self.times.get(point, inf) <= since

    def shows_running(self, name: str) -> bool:
        """Whether a sensor tells if that unit runs."""
        return f"{name}.running" in self.values or f"{name}.output" in self.values

    def is_connected(self, grid: str) -> bool:
        return bool(self.restrictions.get(f"{grid}.connected", 1.0))

    def of(self, name: str, keys: tuple[str, ...]) -> dict[str, float]:
        """One unit's readings, by key."""
        return {key: self.values[point] for key in keys if (point := f"{name}.{key}") in self.values}

    @property
    def blind_for(self) -> float:
        """Seconds since the last good reading of anything, if every point is lost."""
        return (
            self.time - max(self.times.values()) if self.lost and len(self.lost) == len(self.times) else 0.0
        )
