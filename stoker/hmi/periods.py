"""Days, weeks and months on the site's calendar."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

import numpy as np

from stoker.controller.errors import InputError
from stoker.controller.timeline import Floats, local_time, to_seconds

SPANS = ("day", "week", "month")
YEARS = range(1970, 2200)


@dataclass(frozen=True)
class Period:
    """From one local midnight to another. A week begins on Monday."""

    span: str
    first: date
    after: date
    zone: str

    @classmethod
    def around(cls, span: str, time: float, zone: str) -> Self:
        return cls.holding(span, local_time(time, zone).date(), zone)

    @classmethod
    def holding(cls, span: str, day: date, zone: str) -> Self:
        if span not in SPANS:
            raise InputError(f"span: {span[:40]!r} is not one of {', '.join(SPANS)}")
        if span == "month":
            first = day.replace(day=1)
            return cls(span, first, (first + timedelta(32)).replace(day=1), zone)
        first = day - timedelta(day.weekday() if span == "week" else 0)
        return cls(span, first, first + timedelta(7 if span == "week" else 1), zone)

    @classmethod
    def parse(cls, span: str, text: str, zone: str, key: str) -> Self:
        """`text` is a date, or for a month its year and number. `key` is where it came from."""
        match = re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", text.strip(), re.ASCII)
        try:
            if not match or int(match[1]) not in YEARS or not (match[3] or span == "month"):
                raise ValueError
            day = date(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            what, example = ("month", "2026-01") if span == "month" else ("date", "2026-01-05")
            raise InputError(f"{key}: {text[:40]!r} is not a {what}; write it like {example}") from None
        return cls.holding(span, day, zone)

    @property
    def start(self) -> float:
        return self._midnight(self.first)

    @property
    def end(self) -> float:
        return self._midnight(self.after)

    @property
    def name(self) -> str:
        return f"{self.first:%Y-%m}" if self.span == "month" else self.first.isoformat()

    @property
    def title(self) -> str:
        if self.span == "week":
            return f"{self.first:%d %b} to {self.after - timedelta(1):%d %b %Y}"
        return f"{self.first:%B %Y}" if self.span == "month" else f"{self.first:%A %d %B %Y}"

    @property
    def previous(self) -> Self:
        return self.holding(self.span, self.first - timedelta(1), self.zone)

    @property
    def next(self) -> Self:
        return self.holding(self.span, self.after, self.zone)

    def midnights(self) -> Floats:
        days = range((self.after - self.first).days + 1)
        return np.array([self._midnight(self.first + timedelta(day)) for day in days])

    def edges(self, seconds: float) -> Floats:
        return np.append(np.arange(self.start, self.end, seconds), self.end)

    def _midnight(self, day: date) -> float:
        return to_seconds(datetime.combine(day, datetime.min.time()), self.zone)


def interval_labels(edges: Floats, zone: str, day: str = "%a ") -> list[str]:
    """Such as `Mon 14:15–14:30`. Where the clocks change, each also names its zone."""
    times = [local_time(edge, zone) for edge in edges.tolist()]
    suffix = " %Z" if len({time.utcoffset() for time in times}) > 1 else ""
    lengths = np.diff(edges).tolist()
    return [
        f"{start:{day}%H:%M}–{start + timedelta(seconds=round(seconds)):%H:%M}{start.strftime(suffix)}"
        for start, seconds in zip(times, lengths, strict=False)
    ]
