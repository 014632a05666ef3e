"""A part of each day, by the site's clock."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema

from stoker.controller.plant.values import Section
from stoker.controller.timeline import INSTANT, local_day, to_seconds

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
CLOCK = r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?|24:00"


def _on_the_clock(text: object) -> time:
    if isinstance(text, time) and text.tzinfo is None:
        return text
    found = re.fullmatch(CLOCK, text.strip()) if isinstance(text, str) else None
    if not found:
        raise ValueError(f"{text!r} is not a time of day; write it like 06:00 or 22:30")
    return time(int(found[1] or 0), int(found[2] or 0))


TimeOfDay = Annotated[
    time,
    BeforeValidator(_on_the_clock),
    WithJsonSchema({"type": "string", "pattern": f"^(?:{CLOCK})$", "title": "time of day"}),
]


@dataclass(frozen=True)
class Opening:
    """One day's window. `day` is the calendar day on which it opens."""

    day: int
    start: float
    end: float


class Window(Section):
    """A part of each day, by the site's clock. It may cross midnight."""

    start: TimeOfDay = Field(time(0), alias="from")
    """When it opens."""
    until: TimeOfDay = time(0)
    """When it closes: on the next day, if that is not later than `from`."""
    days: Annotated[tuple[Weekday, ...], Field(min_length=1)] = WEEKDAYS
    """The days on which it opens."""

    @property
    def length(self) -> float:
        """Seconds, on a day without a clock change."""
        return (self._closes(date.min) - datetime.combine(date.min, self.start)).total_seconds()

    def openings(self, start: float, end: float, zone: str) -> list[Opening]:
        """Those that close after `start` and open by `end`."""
        days = (date.fromordinal(day) for day in range(local_day(start, zone) - 1, local_day(end, zone) + 1))
        each = (self._opening(day, zone) for day in days if WEEKDAYS[day.weekday()] in self.days)
        return [
            opening for opening in each if opening.end > start + INSTANT and opening.start <= end + INSTANT
        ]

    def open_at(self, moment: float, zone: str) -> Opening | None:
        return next(iter(self.openings(moment, moment, zone)), None)

    def _opening(self, day: date, zone: str) -> Opening:
        opens = datetime.combine(day, self.start)
        return Opening(day.toordinal(), to_seconds(opens, zone), to_seconds(self._closes(day), zone))

    def _closes(self, day: date) -> datetime:
        return datetime.combine(day + timedelta(days=self.until <= self.start), self.until)
