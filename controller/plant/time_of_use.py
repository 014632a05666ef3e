"""Values that follow the clock and the calendar."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stoker.controller.plant.calendar import public_holidays
from stoker.controller.plant.site import Site
from stoker.controller.plant.values import (
    Count,
    Mistake,
    Number,
    Outlook,
    Section,
    Varying,
    as_profile,
    not_below_zero,
)
from stoker.controller.plant.window import WEEKDAYS, TimeOfDay, Weekday
from stoker.controller.timeline import INSTANT, Floats, local_day, to_seconds

MOST_ROWS = 500


def _day_of_the_year(text: str) -> str:
    try:
        return date.fromisoformat(f"2000-{text}").strftime("%m-%d")
    except ValueError:
        raise ValueError(f"{text!r} is not a day of the year; write month and day, like 06-15") from None


DayOfTheYear = Annotated[str, AfterValidator(_day_of_the_year)]


def _listed_day(text: str) -> str:
    return text if re.fullmatch(r"easter([+-]\d\d?)?", text) else _day_of_the_year(text)


def _is_listed(day: date, dates: tuple[str, ...]) -> bool:
    offsets = [int(text.removeprefix("easter") or 0) for text in dates if text.startswith("easter")]
    return day.strftime("%m-%d") in dates or any(_easter(day.year) + timedelta(n) == day for n in offsets)


def _easter(year: int) -> date:
    """The Sunday after the paschal full moon, by the Gregorian calendar's epacts."""
    century, cycle = year // 100, year % 19
    moon = (15 + (3 * century + 3) // 4 - (8 * century + 13) // 25 + 19 * cycle) % 30
    full_moon = date(year, 3, 21) + timedelta(moon - (moon + cycle // 11) // 29)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)


class Band(Section):
    """A row of a time-of-use table, by the site's clock and calendar."""

    value: Number
    """What holds in these times."""
    start: TimeOfDay = Field(time(0), alias="from")
    """The time of day at which it begins."""
    until: TimeOfDay = time(0)
    """When it ends. If that is before `from`, it holds at both ends of each of its days."""
    days: tuple[Weekday | Literal["holiday"], ...] = ()
    """By default all. Once a table names `holiday`, a public holiday is no longer its weekday."""
    months: tuple[Annotated[Count, Field(ge=1, le=12)], ...] = ()
    """From 1 to 12; by default all."""
    season: tuple[DayOfTheYear, DayOfTheYear] | None = None
    """Its first and last day, such as [11-15, 03-31]."""
    dates: Annotated[tuple[Annotated[str, AfterValidator(_listed_day)], ...], Field(max_length=366)] = ()
    """Only these days, such as [01-06, easter+1], for a tariff with its own list of holidays."""

    @property
    def is_always(self) -> bool:
        return self.start == self.until and not (self.days or self.months or self.season or self.dates)

    def holds(self, day: date, kind_of_day: str, clock: time) -> bool:
        first, last = self.season or ("01-01", "12-31")
        today = day.strftime("%m-%d")
        in_season = first <= today <= last if first <= last else not last < today < first
        start, until = self.start, self.until
        in_hours = start <= clock < until if start < until else not until <= clock < start
        on_day = kind_of_day in (self.days or (kind_of_day,)) and day.month in (self.months or (day.month,))
        return in_season and in_hours and on_day and (not self.dates or _is_listed(day, self.dates))


class Tabled(Varying):
    """A value that may change in time: series · scale + offset + the table's value."""

    table: Annotated[tuple[Band, ...], Field(max_length=MOST_ROWS)] = ()
    """Time-of-use rows. The first that fits holds, and the last is for all other times."""

    @model_validator(mode="after")
    def _covers_all_times(self) -> Self:
        for place, band in enumerate(self.table[:-1]):
            if band.is_always:
                raise Mistake("this row holds at all times, so those after it never would", "table", place)
        if self.table and not self.table[-1].is_always:
            raise Mistake("end the table with a row for all other times, such as {value: 0.11}", "table")
        if self.table and self.series is None and self.scale != 1:
            raise Mistake("multiplies a series, and there is none; a table is not scaled", "scale")
        return self

    def check_within(self, site: Site) -> None:
        if _names_holidays(self.table) and not site.country:
            raise Mistake("'holiday' needs site.country", "table")

    def over(self, outlook: Outlook) -> Floats:
        values = super().over(outlook)
        return values + self._table_over(outlook) if self.table else values

    def _table_over(self, outlook: Outlook) -> Floats:
        """A step that spans several rows gets their mean."""
        edges, site = outlook.timeline.edges, outlook.site
        days = range(
            local_day(float(edges[0]), site.timezone), local_day(float(edges[-1]), site.timezone) + 1
        )
        changes, values = np.concatenate(
            [_day(self.table, day, site.timezone, site.country) for day in days]
        ).T
        changes = np.minimum.accumulate(changes[::-1])[::-1]  # a time that the clocks skip in spring
        pieces = np.union1d(edges, changes.clip(edges[0], edges[-1]))
        held = values[np.searchsorted(changes, pieces[:-1] + INSTANT) - 1]
        sums = np.add.reduceat(held * np.diff(pieces), np.searchsorted(pieces, edges[:-1]))
        return np.asarray(np.round(sums / np.diff(edges), 12))


def _names_holidays(table: tuple[Band, ...]) -> bool:
    return any("holiday" in band.days for band in table)


@lru_cache(maxsize=2048)
def _day(table: tuple[Band, ...], ordinal: int, zone: str, country: str | None) -> Floats:
    """Each moment of that day at which a row may change, with the value from then on."""
    day = date.fromordinal(ordinal)
    is_holiday = _names_holidays(table) and day in public_holidays(country, day.year)
    kind = "holiday" if is_holiday else WEEKDAYS[day.weekday()]
    clocks = sorted({time(0), *(band.start for band in table), *(band.until for band in table)})
    moments = [to_seconds(datetime.combine(day, clock), zone) for clock in clocks]
    values = [next(band.value for band in table if band.holds(day, kind, clock)) for clock in clocks]
    return np.column_stack([moments, values])


def _as_tabled(value: object) -> object:
    if isinstance(value, list | tuple):
        value = {"table": value}
    if isinstance(value, Mapping) and value.get("table", True) in ([], ()):
        raise ValueError("the table has no rows")
    return value.model_dump() if type(value) is Varying else as_profile(value)


def _no_row_below_zero(profile: Tabled) -> Tabled:
    for band in profile.table or [Band(value=0)]:
        not_below_zero(Varying(series=profile.series, offset=profile.offset + band.value))
    return profile


Rate = Annotated[
    Tabled, BeforeValidator(_as_tabled, json_schema_input_type=float | str | Tabled | list[Band])
]
AmountRate = Annotated[Rate, AfterValidator(_no_row_below_zero)]
