"""What the record holds: rows of mean values, and events."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.timeline import HOUR, INSTANT, Floats

Track = Literal["plant", "baseline", "plan"]
Key = tuple[str, ...]  # what is measured, then of what: ("flow", "engine", "heat")


@dataclass(frozen=True)
class Row:
    """Means over an unbroken stretch of time. Money and counts are rates, per hour, so they are means too."""

    track: Track
    start: float
    end: float
    mode: str
    source: str  # what decided the plant's orders
    keys: tuple[Key, ...]
    values: bytes  # one little-endian float32 for each key

    @classmethod
    def of(
        cls, track: Track, start: float, end: float, mode: str, source: str, means: Mapping[Key, float]
    ) -> Self:
        keys = tuple(sorted(means))
        return cls(track, start, end, mode, source, keys, np.array([means[k] for k in keys], "<f4").tobytes())


@dataclass(frozen=True)
class Event:
    """Something that happened at one time. `text` tells it in an operator's words."""

    time: float
    kind: str
    text: str
    unit: str | None = None
    who: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    id: int = 0  # given by the record, in the order of arrival


class Trends:
    """Rows as columns. A column is NaN in the rows that do not have its key."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.starts, self.ends = np.array([r.start for r in rows]), np.array([r.end for r in rows])
        self.modes, self.sources = [row.mode for row in rows], [row.source for row in rows]
        self.columns: dict[Key, Floats] = {}
        alike: dict[int, list[int]] = {}
        for place, row in enumerate(rows):
            alike.setdefault(id(row.keys), []).append(place)
        for places in alike.values():
            keys = rows[places[0]].keys
            table = np.frombuffer(b"".join(rows[place].values for place in places), "<f4")
            for key, values in zip(keys, table.reshape(len(places), len(keys)).T, strict=True):
                if key not in self.columns:
                    self.columns[key] = np.full(len(rows), np.nan)
                self.columns[key][places] = values

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def hours(self) -> Floats:
        return np.asarray((self.ends - self.starts) / HOUR)

    def keys(self, what: str) -> list[Key]:
        return [key for key in self.columns if key[0] == what]

    def column(self, key: Key) -> Floats:
        return self.columns.get(key, np.full(len(self), np.nan))

    def sum_of(self, keys: Iterable[Key]) -> Floats:
        """NaN only in rows that have none of the keys."""
        columns = np.array([self.column(key) for key in keys] or [self.column(())])
        return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))

    def means(self, values: Floats, edges: Floats) -> Floats:
        """Over the recorded part of each interval. NaN where there is none."""
        hours = self.totals(~np.isnan(values), edges)
        return self.totals(values, edges) / np.where(hours > INSTANT / HOUR, hours, np.nan)

    def totals(self, values: ArrayLike, edges: Floats) -> Floats:
        """Value × hours in each interval. Rows may overlap, as they do after a clock was set back."""
        rates, origin = np.nan_to_num(np.asarray(values, dtype=float)), edges[0]
        at = (edges - origin) / HOUR

        def accrued_from(times: Floats) -> Floats:
            order = np.argsort(times, kind="stable")
            hours, rate = (times[order] - origin) / HOUR, rates[order]
            count = np.searchsorted(hours, at)
            sums, moments = np.append(0, np.cumsum(rate)), np.append(0, np.cumsum(rate * hours))
            return np.asarray(sums[count] * at - moments[count])

        return np.diff(accrued_from(self.starts) - accrued_from(self.ends))
