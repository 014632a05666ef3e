"""Which columns of a table tell the time, and what time they tell for each row."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.numbers import decimal_mark, is_number, to_number, to_numbers
from stoker.adapters.series.slots import PERIODS_IN_DAY
from stoker.adapters.series.spelling import OFFSET_HOURS, is_date, is_time, lacks_year
from stoker.adapters.series.stamps import (
    Stamps,
    days_since_1970,
    duration_seconds,
    read_numeric_stamps,
    read_stamps,
)
from stoker.adapters.series.table import (
    Cells,
    Field,
    Table,
    TimeOfDay,
    as_cells,
    codes_of,
    quoted,
    sample,
    settle,
)
from stoker.adapters.series.zones import Zone, table_zone, zone_named_in
from stoker.controller.errors import InputError
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, HOUR, MINUTE, Bools, Floats

DATE_IN_TEXT = re.compile(
    r"(?<!\d)(?:\d{1,4}[-./]\d\d?[-./]\d{2,4}|\d\d?\.?[- ](?:de )?[^\W\d_]{3,10}\.?[- ](?:de )?\d{4})"
    r"|\b[^\W\d_]{3,10} \d\d?,? \d{4}"
)


class NoTimes(InputError):
    """The table is something other than a series."""


@dataclass(frozen=True, eq=False)
class RowTimes:
    """`wall` is NaN for a row without a time, `offset` and `length` where the row does not give them.

    `marks` is "start" or "end" if the file says which of them its times are. Where rows are parts of a day,
    `midnight` is when that day begins, and `again` marks the second of a repeated hour.
    """

    wall: Floats
    offset: Floats
    length: Floats
    marks: str | None
    zone: Zone
    field: Field
    used: frozenset[Field]
    has_24_00: bool
    midnight: Floats | None = None
    again: Bools | None = None

    @cached_property
    def is_spare(self) -> Bools:
        """The periods that only the day with 25 hours has."""
        if self.midnight is None or np.nanmax(self.wall - self.midnight, initial=0) >= DAY + HOUR:
            return np.zeros(len(self.wall), dtype=bool)
        late = self.wall - self.midnight >= DAY
        return late if self.again is None else late | self.again

    def text(self, row: int) -> str:
        """A row's time, for a message."""
        written = str(self.field.cells[row])
        if self.midnight is None or np.isnan(self.wall[row]):
            return written
        return str(np.datetime64(int(self.wall[row]), "s"))[:16].replace("T", " ")


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A time for each row, from one column or several."""

    fields: tuple[Field, ...]
    stamps: Stamps
    ends: Stamps | None = None
    is_title: bool = False

    @property
    def heading(self) -> str:
        return " ".join(field.heading for field in self.fields)

    @property
    def marks(self) -> str | None:
        if self.ends or words.START.occur_in(self.heading):
            return "start"
        return "end" if words.END.occur_in(self.heading) else None

    @property
    def is_absolute(self) -> bool:
        named = zone_named_in(self.heading)
        return bool(np.isfinite(self.stamps.offset).any()) or (named is not None and not named.may_be_fixed)

    @cached_property
    def variety(self) -> int:
        wall = self.stamps.wall
        return len(np.unique(wall[np.isfinite(wall)]))


def row_times(table: Table, options: FileOptions) -> RowTimes:
    written = list(_written_times(table, options))
    dates = [one for one in written if one.stamps.has_dates]
    clocks = [one for one in written if not one.stamps.has_dates]
    dates += _dates_in_parts(table) or _numeric_times(table, dates)
    if not dates and (clocks or table.time_of_day or any(map(_numbers_periods, table.fields))):
        dates = _date_in_title(table, clocks, options)
    if not dates:
        raise NoTimes("has no column of dates and times")
    if table.time_of_day:
        return _at_times_of_day(table, table.time_of_day, dates, clocks, options)
    candidates = [*dates, *_with_clocks(dates, clocks)]
    candidates = [one for one in candidates if not one.is_title] or candidates
    chosen = _choose(candidates, options.time_column)
    used = frozenset(field for one in [*candidates, *clocks] for field in one.fields)
    zone = table_zone(table, chosen.heading, options.timezone)
    offset = np.where(np.isnan(chosen.stamps.offset), _offsets_beside(table), chosen.stamps.offset)
    length = _lengths(table, chosen, candidates)
    late = bool((chosen.stamps.clock == DAY).any() and not (chosen.stamps.clock == 0).any())
    times = RowTimes(chosen.stamps.wall, offset, length, chosen.marks, zone, chosen.fields[0], used, late)
    return times if chosen.stamps.has_clock else _with_periods(table, times)


def has_time_of_day(fields: Sequence[Field]) -> bool:
    """Whether these columns already say at what time of day each row is."""
    for field in (one for one in fields if not words.CLERICAL.occur_in(one.heading)):
        texts = [text for text in sample(field.cells) if re.search(r"\d", text)]
        if _mostly(is_time, texts):
            clocks = read_stamps(as_cells(texts), "day-first")[0].clock
            if len(np.unique(clocks[np.isfinite(clocks)])) > 2 or (len(texts) < 24 and np.nansum(clocks) > 0):
                return True
        elif _mostly(lacks_year, texts) or (words.HOUR_OF_DAY.make_up(field.heading) and len(set(texts)) > 2):
            return True
        elif (field is fields[0] or words.TIME.occur_in(field.heading)) and _mostly(is_number, texts):
            stamps = read_numeric_stamps(as_cells(texts), decimal_mark(texts))
            if stamps and len(np.unique(stamps.clock)) > 2 and not _is_code(field):
                return True
    return False


def _is_code(field: Field) -> bool:
    """A meter's number of 10 or 13 digits could pass for Unix time."""
    kinds = (words.METERING_POINT, words.EQUIPMENT, words.INCIDENTAL)
    return not words.TIME.occur_in(field.heading) and any(kind.occur_in(field.heading) for kind in kinds)


def _numbers_periods(field: Field) -> bool:
    is_named = any(kind.make_up(field.heading) for kind in (words.HOUR_OF_DAY, words.PERIOD))
    return is_named and _mostly(str.isdigit, sample(field.cells))


def _at_times_of_day(
    table: Table, parts: TimeOfDay, dates: list[_Candidate], clocks: list[_Candidate], options: FileOptions
) -> RowTimes:
    """Dates from the cells, and the time of day from the layout."""
    headings = {words.plain(field.heading) for one in dates for field in one.fields}
    chosen = _choose(
        dates, options.time_column if words.plain(options.time_column or "") in headings else None
    )
    field, midnight = chosen.fields[0], chosen.stamps.day * DAY
    midnight = midnight[np.maximum.accumulate(np.where(field.cells != "", np.arange(len(table)), 0))]
    used = frozenset(field for one in [*dates, *clocks] for field in one.fields)
    zone = table_zone(table, chosen.heading, options.timezone)
    # A date's offset holds for its whole day only if the periods count on through a clock change.
    offset = np.where(parts.length <= HOUR, chosen.stamps.offset, np.nan)
    wall = midnight + parts.start
    return RowTimes(wall, offset, parts.length, "start", zone, field, used, False, midnight, parts.again)


def _mostly(test: Callable[[str], bool], texts: list[str]) -> bool:
    return 2 * sum(map(test, texts)) >= max(1, len(texts))


def _written_times(table: Table, options: FileOptions) -> Iterator[_Candidate]:
    """Columns of dates, of times of day, or of both."""
    order, unclear = options.dates, None
    found = False
    for field in table.fields:
        texts = [text for text in sample(field.cells) if re.search(r"\d", text)]
        cells = field.cells
        if words.TIME.occur_in(field.heading) and _are_dotted_clocks(texts):
            cells = np.strings.replace(cells, ".", ":")
        elif _mostly(lacks_year, texts):
            cells = _with_year(cells, options.year)
        elif not _mostly(is_time, texts):
            continue
        try:
            start, end = read_stamps(cells, order or _order_in_heading(field.heading))
        except InputError as error:
            unclear = unclear or error
            continue
        if start.has_dates or not any(map(is_date, texts)):
            found |= start.has_dates and not words.CLERICAL.occur_in(field.heading)
            yield _Candidate((field,), start, end)
    if unclear and not found:
        raise unclear


def _with_year(cells: Cells, year: int | None) -> Cells:
    example = sample(cells)[0]
    if year is None:
        raise InputError(f"times such as {quoted(example)} have no year; {settle('year', 'YEAR')}")
    return np.strings.replace(cells, " ", f"/{year} " if "/" in example else f"{year} ", 1)


def _are_dotted_clocks(texts: list[str]) -> bool:
    return len(texts) > 2 and all(re.fullmatch(r"([01]?\d|2[0-4])\.(00|15|30|45)", text) for text in texts)


def _order_in_heading(heading: str) -> str | None:
    if re.search(r"(?i)\bmm?[-/]dd?[-/]yy", heading):
        return "month-first"
    return "day-first" if re.search(r"(?i)\b(dd?|tt|jj)[-/]mm?[-/](yy|jj|aa)", heading) else None


def _numeric_times(table: Table, dates: list[_Candidate]) -> list[_Candidate]:
    """A number is a time under a heading that says so, or in the first column if nothing else is one."""
    found: list[_Candidate] = []
    for field in table.fields:
        says_so = any(kind.occur_in(field.heading) for kind in (words.TIME, words.START, words.END))
        texts = sample(field.cells)
        if (says_so or (field is table.fields[0] and not dates and not _is_code(field))) and _mostly(
            is_number, texts
        ):
            stamps = read_numeric_stamps(field.cells, decimal_mark(texts))
            others = [one.stamps for one in (*dates, *found) if not words.CLERICAL.occur_in(one.heading)]
            could_be_kilowatts = bool(others) and abs(to_number(texts[0], ".")) < 1e8
            if stamps and (not others or any(_lie_near(stamps, other) for other in others)):
                is_sure = says_so and not could_be_kilowatts
                found += [_Candidate((field,), stamps)] if is_sure or _is_regular(stamps) else []
    return found


def _lie_near(one: Stamps, other: Stamps) -> bool:
    return one.has_dates and other.has_dates and bool(abs(np.nanmean(one.day) - np.nanmean(other.day)) < 32)


def _is_regular(stamps: Stamps) -> bool:
    steps = np.diff(stamps.wall[np.isfinite(stamps.day)])
    return bool(steps.any() and np.mean(steps == np.median(steps)) > 0.6)


def _dates_in_parts(table: Table) -> list[_Candidate]:
    """Year, month and day in a column each."""
    kinds = (words.YEAR, words.MONTH, words.DAY_OF_MONTH)
    fields = [next((f for f in table.fields if kind.make_up(f.heading)), None) for kind in kinds]
    parts = tuple(filter(None, fields)) if table.fields[0].heading else tuple(table.fields[:3])
    if len(parts) < 3 or not all(_mostly(is_number, sample(part.cells)) for part in parts):
        return []
    days = days_since_1970(*(to_numbers(part.cells) for part in parts))
    return [_Candidate(parts, Stamps.from_days(days))] if np.isfinite(days).mean() > 0.5 else []


def _date_in_title(table: Table, clocks: list[_Candidate], options: FileOptions) -> list[_Candidate]:
    """The one date beside the table that is not the day on which the file was made."""
    said = [table.title, *table.remarks, *(field.heading for field in table.fields)]
    said += [] if table.remarks else map(" ".join, table.facts.items())
    meant: set[str] = set()
    clerical: set[str] = set()
    for line in said:
        after = 0
        for found in (one for one in DATE_IN_TEXT.finditer(line[:1000]) if is_date(one[0])):
            has_clock = re.match(r"[-,T ]{1,3}(?!00?:00)\d\d?:\d\d", line[found.end() :])
            is_clerical = has_clock or words.CLERICAL.occur_in(line[after : found.start()])
            (clerical if is_clerical else meant).add(found[0])
            after = found.end()
    days = _title_days(sorted(meant), sorted(clerical), options.dates) if meant else []
    if len(days) != 1:
        if clocks:
            raise NoTimes(
                f"has times of day, such as {quoted(sample(clocks[0].fields[0].cells)[0])}, but no dates"
            )
        raise NoTimes("has no column of dates and times, and no title with one date")
    title = Field("date", np.broadcast_to(as_cells([min(meant)]), len(table)))
    return [_Candidate((title,), Stamps.from_days(np.full(len(table), days[0])), is_title=True)]


def _title_days(meant: list[str], clerical: list[str], order: str | None) -> list[float]:
    """A file is made within days of its date, which may show whether the day or the month comes first."""
    if order is None and clerical:
        both = {
            one: read_stamps(as_cells(meant + clerical), one)[0].day for one in ("day-first", "month-first")
        }
        close = [one for one, days in both.items() if np.ptp(days) < 14]
        order = close[0] if len(close) == 1 else None
    days = read_stamps(as_cells(meant), order)[0].day
    return list(np.unique(days[np.isfinite(days)]).tolist())


def _with_clocks(dates: list[_Candidate], clocks: list[_Candidate]) -> Iterator[_Candidate]:
    """Each column of times of day, joined to the column of dates that goes with it."""
    bare = [date for date in dates if not date.stamps.has_clock]
    for clock in clocks if bare else ():
        date = max(bare, key=lambda one: (not words.CLERICAL.occur_in(one.heading), one.marks == clock.marks))
        seconds, day = clock.stamps.clock, date.stamps.day
        # A date may be written only on its day's first row.
        day = day[np.maximum.accumulate(np.where(date.fields[0].cells != "", np.arange(len(day)), 0))]
        day = np.where(np.isnan(seconds), np.nan, day + _closes_its_day(day, seconds))
        fields = clock.fields if date.is_title else (*date.fields, *clock.fields)
        yield _Candidate(fields, replace(clock.stamps, day=day), clock.ends)


def _closes_its_day(day: Floats, clock: Floats) -> Floats:
    """1 where 00:00 follows the evening under the same date, and so means 24:00."""
    after_evening = (day[1:] == day[:-1]) & (clock[:-1] >= 23 * HOUR) & (clock[1:] == 0)
    return np.concatenate([[0.0], after_evening])


def _choose(candidates: list[_Candidate], heading: str | None) -> _Candidate:
    if heading is not None:
        named = [
            one for one in candidates if words.plain(heading) in (words.plain(f.heading) for f in one.fields)
        ]
        if not named:
            known = ", ".join(dict.fromkeys(quoted(f.heading) for one in candidates for f in one.fields))
            raise InputError(f"has no time column {quoted(heading)}; there are times in {known}")
        candidates = named
    if len(candidates) == 1:
        return candidates[0]
    candidates = [one for one in candidates if not words.CLERICAL.occur_in(one.heading)] or candidates
    most = max(one.variety for one in candidates)
    fine = [one for one in candidates if one.variety >= 0.6 * most]
    return max(fine, key=lambda one: (one.is_absolute, one.marks != "end", one.stamps.has_clock))


def _offsets_beside(table: Table) -> Floats:
    """From a column that says CET or CEST, EST or EDT."""
    for field in table.fields:
        texts = {text.lower() for text in sample(field.cells)}
        if texts and texts <= OFFSET_HOURS.keys() and (len(texts) > 1 or words.ZONE.occur_in(field.heading)):
            names, codes = codes_of(field.cells)
            return np.array([OFFSET_HOURS.get(name.lower(), np.nan) * HOUR for name in names])[codes]
    return np.array(np.nan)


def _lengths(table: Table, chosen: _Candidate, candidates: list[_Candidate]) -> Floats:
    others = [one for one in candidates if one.marks == "end" and one is not chosen]
    others = [one for one in others if one.is_absolute == chosen.is_absolute and chosen.marks != "end"]
    fitting = [one for one in others if one.variety >= 0.6 * chosen.variety]
    if ends := chosen.ends or (fitting[-1].stamps if fitting else None):
        return _until(chosen.stamps, ends)
    for field in table.fields:
        if _mostly(lambda text: duration_seconds(text) is not None, sample(field.cells, 5)):
            texts, codes = codes_of(field.cells)
            return np.array([duration_seconds(text) or np.nan for text in texts])[codes]
    return np.full(len(table), np.nan)


def _until(starts: Stamps, ends: Stamps) -> Floats:
    length = ends.wall - starts.wall if ends.has_dates else (ends.clock - starts.clock - 1) % DAY + 1
    length -= np.nan_to_num(ends.offset - starts.offset)
    if not (starts.has_clock or ends.has_clock) and not np.isin(ends.day, starts.day[length > 0]).any():
        length += DAY * (np.isnan(ends.clock) & (length != DAY))  # 1 January to 31 January
    length += np.where(length % MINUTE == MINUTE - 1, 1, 0)  # 00:00:00 to 00:14:59
    length += np.where(length % (5 * MINUTE) == 4 * MINUTE, MINUTE, 0)  # 00:00 to 00:14
    return np.where(length > 0, length, np.nan)


def _with_periods(table: Table, times: RowTimes) -> RowTimes:
    """Dates, with the time of day as a number in another column: an hour, a settlement period, 1530."""
    free = [field for field in table.fields if field not in times.used]
    dated = times.wall[np.isfinite(times.wall)]
    kinds = (words.HOUR_OF_DAY, words.PERIOD)
    named = [field for field in free if any(kind.occur_in(field.heading) for kind in kinds)]
    found = {field: _period_numbers(field) for field in named or [one for one in free[:1] if not one.heading]}
    found = {field: numbers for field, numbers in found.items() if np.isfinite(numbers).mean() > 0.5}
    if not found or len(np.unique(dated)) == len(dated):
        return times
    largest = {field: float(np.nanmax(numbers)) for field, numbers in found.items()}
    field = next(iter(found))
    finest = max(largest, key=largest.__getitem__)
    if largest[field] <= 25 and largest[finest] in PERIODS_IN_DAY:  # hours, and periods beside them
        field = finest
    numbers, used = (
        found[field],
        {one for one in found if largest[one] <= 25 and largest[field] > 25} | {field},
    )
    # An hour's quarters may be counted in a column of their own.
    part = next((one for one in found if largest[one] in (2, 4, 6, 12) and 23 <= largest[field] <= 25), None)
    if part and np.nanmin(found[part]) == 1:
        hours = numbers - (np.nanmin(numbers) > 0) + (found[part] - 1) / largest[part]
        times = replace(times, used=times.used | {field, part})
        return _in_periods(times, np.round(hours * HOUR), HOUR / largest[part])
    minutes = next((one for one in free if words.MINUTE_OF_HOUR.make_up(one.heading)), None)
    times = replace(times, used=times.used | used | ({minutes} if minutes else set()))
    return _at_numbers(times, numbers, to_numbers(minutes.cells) if minutes else None, field.heading)


def _period_numbers(field: Field) -> Floats:
    numbers = to_numbers(np.strings.rstrip(np.strings.lstrip(field.cells, "HhEQq "), "ABabXx* "))
    return np.where((numbers >= 0) & (numbers <= 2400), numbers, np.nan)


def _at_numbers(times: RowTimes, numbers: Floats, minutes: Floats | None, heading: str) -> RowTimes:
    largest = float(np.nanmax(numbers))
    marks = "end" if words.END.occur_in(heading) or largest == 2400 else times.marks
    if minutes is not None and not (largest == 24 and np.nanmin(numbers) == 1 and np.ptp(minutes) == 0):
        return replace(times, wall=times.wall + _valid(numbers * HOUR + minutes * MINUTE), marks=marks)
    if np.nanmax(numbers % 1) > 0:  # a spreadsheet's part of a day, or decimal hours
        clock = np.round(numbers * (DAY if largest <= 1 else HOUR) / MINUTE) * MINUTE
        return replace(times, wall=times.wall + _valid(clock), marks=marks)
    if largest > 300:
        return replace(
            times, wall=times.wall + _valid(numbers // 100 * HOUR + numbers % 100 * MINUTE), marks=marks
        )
    is_hours = words.HOUR_OF_DAY.occur_in(heading) and largest <= 25
    if not is_hours and largest < 23:
        raise InputError(f"the periods in {quoted(heading)} cover no whole day, so their length is unknown")
    if np.nanmin(numbers) > 0 and largest < 23 and marks != "end":
        raise InputError(
            f"the hours in {quoted(heading)} may count from 0 or from 1, as they cover no whole day; "
            "export whole days"
        )
    length = next(DAY / count for count in (24, 48, 96, 288) if largest <= count * 25 / 24)
    return _in_periods(times, (numbers - (np.nanmin(numbers) > 0)) * length, length)


def _valid(clock: Floats) -> Floats:
    return np.where((clock >= 0) & (clock <= DAY), clock, np.nan)


def _in_periods(times: RowTimes, since_midnight: Floats, length: float) -> RowTimes:
    lengths = np.full(len(since_midnight), length)
    return replace(
        times, wall=times.wall + since_midnight, length=lengths, marks="start", midnight=times.wall
    )
