"""From a table of text to series in UTC."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stoker.adapters.series import conventions, limits, words
from stoker.adapters.series.column import Column
from stoker.adapters.series.intervals import calendar_end, row_ends, widen_sparse
from stoker.adapters.series.measured import Measured, measured_fields, unit_of_table
from stoker.adapters.series.numbers import is_gap
from stoker.adapters.series.reshape import split_by_key, unfold_days
from stoker.adapters.series.row_times import NoTimes, RowTimes, row_times
from stoker.adapters.series.stamps import days_since_1970
from stoker.adapters.series.table import Table, codes_of, quoted, sample, settle
from stoker.adapters.series.zones import to_utc
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import KWH_IN
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, Bools, Floats, Ints

SPOILT = "the row has more cells than there are headings; is a decimal comma outside quotes?"


def table_columns(table: Table, options: FileOptions, lone_length: float) -> list[Column]:
    """`lone_length` is how long the value holds if there is only one row."""
    table = unfold_days(table)
    if not len(table) or not table.fields:
        raise NoTimes("has no rows of values")
    times = row_times(table, options)
    if not np.isfinite(times.wall).any():
        raise NoTimes(f"{table.where(0)}: {quoted(times.field.cells[0])} is not a date and time")
    keys, groups = split_by_key(table, times)
    limits.refuse_past(limits.SERIES, len(groups) * len(table.fields), "series")
    measured = measured_fields(table, times.used | set(keys), options.decimal)
    main = [one for one in measured if one.standing == "main"]
    if not any(one.unit for one in main):
        meant = [one for one in main if words.VALUE.make_up(one.name)] or main
        measured = [replace(one, unit=unit_of_table(table)) if one in meant else one for one in measured]
    columns = []
    for key, rows in groups.items():
        placed = _place_rows(table, times, rows, measured, options, lone_length)
        for one in measured:
            column = placed.column(one)
            columns.append(_under_key(column, key, alone=len(main) == 1 and one.standing == "main"))
    return columns


def _under_key(column: Column, key: str, *, alone: bool) -> Column:
    if not key:
        return column
    name, unit = words.split_unit(key)
    name = name if alone else f"{name} {column.name}"
    return replace(column, name=name, heading=f"{key} {column.heading}", unit=column.unit or unit)


@dataclass(frozen=True, eq=False)
class _PlacedRows:
    """Rows in the order of their `stamps`. `repeats` pairs a place among them with a further row."""

    table: Table
    times: RowTimes
    rows: Ints
    stamps: Floats
    repeats: tuple[Ints, Ints]
    at_end: bool
    may_look_back: bool
    lone_length: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @cached_property
    def _ends(self) -> Floats:
        stated = self.times.length[self.rows]
        ends = row_ends(self.stamps, stated, self.lone_length)
        if np.isnan(stated[-1]):
            ends[-1] = calendar_end(self.stamps, self.times.zone.rules) or ends[-1]
        return ends

    @cached_property
    def _mirrored_starts(self) -> Floats:
        """Stamps at the end are stamps at the start, with time running backwards."""
        return row_ends(-self.stamps[::-1], self.times.length[self.rows][::-1], self.lone_length)

    def column(self, measured: Measured) -> Column:
        values, conflicts = self._values(measured)
        step = float(np.median(np.diff(self.stamps[:100]))) if len(self.stamps) > 1 else self.lone_length
        looks_back = self.may_look_back and conventions.looks_back(self.table, measured.name, step)
        at_end = self.at_end or looks_back
        unreadable = self._unreadable(measured, values)
        starts, ends, kept = self._intervals(np.isfinite(values) | unreadable, at_end=at_end)
        rows = self.rows
        if not kept.all():
            starts, ends, values, rows = starts[kept], ends[kept], values[kept], rows[kept]
        look_back_note = (
            [f"{quoted(measured.name)} is for the interval before each time"] if looks_back else []
        )
        return Column(
            measured.name,
            measured.field.heading or measured.name,
            measured.unit or self._unit_in_rows(measured),
            starts,
            ends,
            values,
            _Explainer(self.table, self._untimed, measured, rows, starts, ends, conflicts),
            self.table.title,
            measured.standing if np.isfinite(values).any() or conflicts or measured.unclear else "aside",
            at_end,
            (*self.notes, *look_back_note),
            (*self.warnings, *self._untimed_warning(), *self._unreadable_warning(measured, unreadable)),
            measured.doubt or next(iter(conflicts.values()), None),
        )

    def _intervals(self, filled: Bools, *, at_end: bool) -> tuple[Floats, Floats, Bools]:
        if not at_end:
            return self.stamps, *widen_sparse(self.stamps, self._ends, filled)
        starts, kept = widen_sparse(-self.stamps[::-1], self._mirrored_starts, filled[::-1])
        return -starts[::-1], self.stamps, kept[::-1]

    def _values(self, measured: Measured) -> tuple[Floats, dict[int, str]]:
        """A row given twice counts once. Two different values for one time are none."""
        values = measured.values[self.rows]
        places, further = self.repeats
        again = measured.values[further]
        fills = np.isnan(values[places]) & np.isfinite(again)
        values[places[fills]] = again[fills]
        differs = np.isfinite(again) & (again != values[places])
        values[places[differs]] = np.nan
        pairs = zip(self.rows[places[differs]].tolist()[:1000], further[differs].tolist(), strict=False)
        return values, {row: self._conflict(row, other) for row, other in pairs}

    def _conflict(self, row: int, other: int) -> str:
        is_local = np.isnan(self.times.offset[row])
        advice = (
            f"; if the clocks went back then, {settle('timezone', 'with their zone')}" if is_local else ""
        )
        return (
            f"{self.table.where(row)} and {self.table.where(other)} give different values for the same time, "
            f"{quoted(self.times.field.cells[row])}{advice}"
        )

    def _unreadable(self, measured: Measured, values: Floats) -> Bools:
        unreadable = np.isnan(values) & np.isnan(measured.values[self.rows])
        if measured.standing != "aside" and unreadable.any():
            texts, codes = codes_of(measured.field.cells[self.rows[unreadable]])
            unreadable[unreadable] = ~np.array([is_gap(text) for text in texts])[codes]
        return unreadable

    def _unreadable_warning(self, measured: Measured, unreadable: Bools) -> Iterator[str]:
        if unreadable.any():
            row, count = int(self.rows[np.argmax(unreadable)]), int(unreadable.sum())
            yield f"{_fault(self.table, measured, row)}; {quoted(measured.name)} has {_gaps(count)}"

    @cached_property
    def _untimed(self) -> dict[int, str]:
        """Line → what is wrong with it, for rows whose time was meant to be one."""
        rows = np.flatnonzero(np.isnan(self.times.wall))[:1000].tolist()
        first, last = self.rows.min(), self.rows.max()
        texts = {row: str(self.times.field.cells[row]) for row in rows}
        return {
            int(self.table.lines[row]): f"{self.table.where(row)}: {quoted(text)} is not a date and time"
            for row, text in texts.items()
            if re.match(r"\d.*\d", text) or (first < row < last and text != self.times.field.heading)
        }

    def _untimed_warning(self) -> Iterator[str]:
        for first in list(self._untimed.values())[:1]:
            yield f"{first}; rows left out: {len(self._untimed)}"

    def _unit_in_rows(self, measured: Measured) -> str | None:
        texts = set(sample(measured.units.cells[self.rows], 1000)) if measured.units else set()
        units = {words.as_unit(text) or text for text in texts}
        if len(units) > 1:
            raise InputError(
                f"{quoted(measured.name)} changes its unit: {', '.join(map(quoted, sorted(units)))}"
            )
        return units.pop() if units else None


@dataclass(frozen=True, eq=False)
class _Explainer:
    """Says why a column has no value at a time."""

    table: Table
    untimed: dict[int, str]
    measured: Measured
    rows: Ints
    starts: Floats
    ends: Floats
    conflicts: dict[int, str]

    def __call__(self, time: float) -> str:
        at = int(np.searchsorted(self.starts, time, side="right")) - 1
        if at >= 0 and time < self.ends[at]:
            row = int(self.rows[at])
            return self.conflicts.get(row) or _fault(self.table, self.measured, row)
        neighbours = self.rows[max(at, 0) : at + 2].tolist()
        for line in (int(self.table.lines[row]) + side for row in neighbours for side in (1, -1)):
            if line in self.untimed:
                return self.untimed[line]
        places = [self.table.where(row) for row in neighbours]
        if len(places) == 2:
            return f"there is no row for it between {places[0]} and {places[1]}"
        return f"the {'first' if at < 0 else 'last'} row is {places[0]}"


def _fault(table: Table, measured: Measured, row: int) -> str:
    return f"{table.where(row)}: {SPOILT if table.lines[row] in table.spoilt else measured.fault(row)}"


def _gaps(count: int) -> str:
    return "a gap there" if count == 1 else f"{count} such gaps"


def _place_rows(
    table: Table, times: RowTimes, rows: Ints, measured: list[Measured], options: FileOptions, lone: float
) -> _PlacedRows:
    steps = np.diff(times.wall[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    values = [one.values for one in measured if one.standing == "main"]
    reason = _reason_for_end(times, rows, measured, options)
    wall = _in_year(times.wall[rows], options.year, at_end=bool(reason))
    rows, wall = rows[np.isfinite(wall)], wall[np.isfinite(wall)]
    utc, times = _in_utc(table, times, rows, wall, values, at_end=bool(reason))
    if not np.isfinite(utc).any():
        raise InputError("has no row at a time that exists")
    rows, stamps, repeats = _in_order(rows[np.isfinite(utc)], utc[np.isfinite(utc)], times.length)
    notes, warnings = _remarks(times, rows, reason, options)
    is_one_day = len(rows) == 1 and not re.search(r"\d:\d|^\d{9}", times.field.cells[rows[0]])
    lone = DAY if is_one_day and times.wall[rows[0]] % DAY == 0 else lone
    return _PlacedRows(
        table, times, rows, stamps, repeats, bool(reason), options.stamps is None, lone, notes, warnings
    )


def _reason_for_end(
    times: RowTimes, rows: Ints, measured: list[Measured], options: FileOptions
) -> str | None:
    if options.stamps is not None:
        has_both = times.marks == "start" and np.isfinite(times.length).any()
        return "as told" if options.stamps == "end" and not has_both else None
    main = [one for one in measured if one.standing == "main"]
    metered = any(one.unit in KWH_IN or words.METERED.occur_in(one.name) for one in main)
    return conventions.reason_for_end(times, rows, [one.values for one in main], metered=metered)


def _remarks(
    times: RowTimes, rows: Ints, reason: str | None, options: FileOptions
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    notes, warnings = [], []
    if np.isnan(times.offset[rows]).any():
        if times.zone.origin == "assumed":
            warnings.append(
                f"the times name no zone and are read as UTC; if not, {settle('timezone', 'ZONE')}"
            )
        else:
            notes.append(
                f"times are in {times.zone.rules}" + (", as the file says" * (times.zone.origin == "file"))
            )
    if reason:
        notes.append(f"each time is its interval's end ({reason}); if not, {settle('stamps', 'start')}")
    elif options.stamps is times.marks is None and conventions.fills_days_as_ends(times.wall[rows]):
        notes.append(
            f"each time is taken for its interval's start; if it is the end, {settle('stamps', 'end')}"
        )
    return tuple(notes), tuple(warnings)


def _in_year(wall: Floats, year: int | None, *, at_end: bool) -> Floats:
    if year is None:
        return wall
    day, clock = np.divmod(wall - at_end, DAY)  # midnight at an end belongs to the day before
    dates = day.astype(np.int64).astype("M8[D]")
    months = dates.astype("M8[M]")
    moved = days_since_1970(year, months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1)
    return np.asarray(moved * DAY + clock + at_end)


def _in_utc(
    table: Table, times: RowTimes, rows: Ints, wall: Floats, values: list[Floats], *, at_end: bool
) -> tuple[Floats, RowTimes]:
    """NaN for an empty row in the hour that the clocks skip. Also the times, with the zone that fitted."""
    utc = wall - times.offset[rows]
    local = np.isnan(utc)
    if not local.any():
        return utc, times
    # An interval that ends as the clocks change may be stamped by the old clock or by the new.
    readings = [to_utc(wall[local] - early, times.zone.rules) + early for early in range(1 + at_end)]
    utc[local] = min(readings, key=lambda one: np.isnan(one).sum() + (np.diff(one) == 0).sum())
    skipped = rows[np.isnan(utc)]
    if not any(np.nan_to_num(column[skipped]).any() for column in values):
        return utc, times
    if times.zone.may_be_fixed:
        fixed = replace(times, zone=replace(times.zone, rules=times.zone.standard))
        return _in_utc(table, fixed, rows, wall, values, at_end=at_end)
    raise InputError(
        f"{table.where(skipped[0])}: {quoted(times.field.cells[skipped[0]])} has a value in the hour that "
        f"the clocks skip in {times.zone.rules}; if the file's clock never changes, "
        + settle("timezone", f"{times.zone.standard} or UTC")
    )


def _in_order(rows: Ints, utc: Floats, lengths: Floats) -> tuple[Ints, Floats, tuple[Ints, Ints]]:
    """Of rows with one time the shortest is first; a longer one is a day's total, and is left out."""
    if (np.diff(utc) > 0).all():
        return rows, utc, (rows[:0], rows[:0])
    length = np.nan_to_num(lengths[rows])
    order = np.lexsort((length, utc))
    rows, utc, length = rows[order], utc[order], length[order]
    first = np.concatenate([[True], np.diff(utc) > 0])
    place = np.cumsum(first) - 1
    shortest = length[first][place]
    again = ~first & ((length <= 3 * shortest) | (shortest == 0))
    return rows[first], utc[first], (place[again], rows[again])
