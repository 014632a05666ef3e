"""The steps of a plan. Inside Stoker a time is UTC seconds since 1970 and a duration is seconds."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from math import ceil
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
INSTANT = 1e-3  # times closer than this are the same time


def local_time(time: float, zone: str) -> datetime:
    return datetime.fromtimestamp(time, ZoneInfo(zone))


def iso_time(time: float, zone: str) -> str:
    return local_time(time, zone).isoformat(timespec="seconds")


def to_seconds(moment: datetime, zone: str) -> float:
    """A moment without an offset is in the site's zone."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))).timestamp()


@lru_cache(maxsize=4096)
def local_day(time: float, zone: str) -> int:
    """The site's calendar day, as a number that grows by one each midnight."""
    return local_time(time, zone).toordinal()


def step_start(now: float, step: float, zone: str) -> float:
    """The start of the step that holds `now`. Steps follow the zone's standard time all year."""
    moment = local_time(now, zone)
    offset, summer = moment.utcoffset(), moment.dst()
    standard = (offset - summer).total_seconds() if offset is not None and summer is not None else 0.0
    return float((now + standard + INSTANT) // step * step - standard)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each begins where the one before it ends."""

    edges: Floats

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])


@dataclass(frozen=True, eq=False)
class Timeline(Intervals):
    """Steps between `edges`. The first may be what is left of a step, and far ones may be coarser."""

    step: float
    zone: str

    @classmethod
    def regular(cls, start: float, horizon: float, step: float, zone: str) -> Self:
        count = max(1, ceil((horizon - INSTANT) / step))
        return cls(start + step * np.arange(count + 1, dtype=float), step, zone)

    @classmethod
    def ahead(cls, now: float, horizon: float, step: float, zone: str) -> Self:
        """What is left of the present step, then whole steps to the horizon."""
        edges = cls.regular(step_start(now, step, zone), horizon, step, zone).edges
        edges[0] = now
        return cls(edges, step, zone)

    def until(self, end: float) -> Self:
        """The steps that are over by `end`, and at least the first."""
        count = max(2, int(np.searchsorted(self.edges, end + INSTANT, side="right")))
        return type(self)(self.edges[:count], self.step, self.zone)

    def coarsened(self, after: float, step: float) -> Self:
        """Steps further ahead than `after`, joined into steps of about `step`."""
        fine, stride = ceil(after / self.step), max(1, round(step / self.step))
        edges = np.unique(np.concatenate([self.edges[:fine], self.edges[fine::stride], self.edges[-1:]]))
        return type(self)(edges, self.step, self.zone)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def starts(self) -> Floats:
        return self.edges[:-1]

    @property
    def ends(self) -> Floats:
        return self.edges[1:]

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @cached_property
    def days(self) -> Ints:
        return np.array([local_day(start, self.zone) for start in self.starts.tolist()])

    def before(self, time: float) -> Bools:
        """Which steps begin before `time`."""
        return self.starts < time - INSTANT

    def index_at(self, time: float) -> int | None:
        index = int(np.searchsorted(self.edges, time + INSTANT, side="right")) - 1
        return index if 0 <= index < len(self) else None
