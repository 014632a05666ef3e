"""Puts the rows of each series in the order of time, in UTC, and decides what each time marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stoker.adapters.series import clock_changes, conventions, on_change, words
from stoker.adapters.series.measured import Measured
from stoker.adapters.series.row_times import RowTimes
from stoker.adapters.series.stamps import days_since_1970
from stoker.adapters.series.table import Table, quoted, settle
from stoker.adapters.series.zones import offset_at
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import KWH_IN
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, HOUR, Floats, Ints


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """Rows in the order of their `stamps`. `repeats` pairs a place among them with a further row.

    `lengths` are NaN where the file states none, and `lone_length` is that of a single row.
    """

    times: RowTimes
    rows: Ints
    stamps: Floats
    lengths: Floats
    repeats: tuple[Ints, Ints]
    at_end: bool
    on_change: bool
    lone_length: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _FixedClock(Exception):
    """The file's clock stays on standard time all year."""


def place_groups(
    table: Table,
    times: RowTimes,
    groups: Sequence[Ints],
    measured: Sequence[Measured],
    options: FileOptions,
    lone_length: float,
) -> list[PlacedRows]:
    """One table has one clock and stamps one end of its intervals, whatever series stand in it."""
    main = [one for one in measured if one.standing == "main"]
    groups = [_oldest_first(times, rows) for rows in groups]
    placer = _Placer(table, times, main, options, lone_length, groups)
    try:
        return [placer.place(rows) for rows in groups]
    except _FixedClock as found:
        fixed = replace(times, zone=replace(times.zone, rules=times.zone.standard))
        placer = _Placer(table, fixed, main, options, lone_length, groups)
        return [replace(one, warnings=(*found.args, *one.warnings)) for one in map(placer.place, groups)]


def _oldest_first(times: RowTimes, rows: Ints) -> Ints:
    steps = np.diff(times.wall[rows])
    return rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows


class _Placer:
    """Places each group of rows of one table."""

    def __init__(
        self,
        table: Table,
        times: RowTimes,
        main: list[Measured],
        options: FileOptions,
        lone_length: float,
        groups: list[Ints],
    ) -> None:
        self._table, self._times, self._main, self._options = table, times, main, options
        self._lone_length = lone_length
        self._is_log = options.logging == "on-change" or (
            not options.logging and on_change.says_on_change(table)
        )
        # A row's values as one number, which is NaN or zero only if they all are.
        self._sizes = np.full(len(table), np.nan)
        for one in main:
            self._sizes = np.fmax(self._sizes, np.abs(one.values))
        self._reason = self._reason_for_end(groups)

    def place(self, rows: Ints) -> PlacedRows:
        times, at_end = self._times, bool(self._reason)
        wall, offset = times.wall[rows], times.offset[rows]
        if times.midnight is not None and np.isnan(offset).all():
            padding = clock_changes.is_padding(self._sizes[rows])
            wall, offset = clock_changes.count_periods(
                times.midnight[rows],
                wall,
                times.length[rows],
                times.is_spare[rows],
                padding,
                times.zone.rules,
            )
        wall = _in_year(wall, self._options.year, at_end=at_end)
        if not (exists := np.isfinite(wall)).all():
            rows, wall, offset = rows[exists], wall[exists], offset[exists]
        utc, warnings = self._in_utc(rows, wall, offset)
        if not (exists := np.isfinite(utc)).any():
            raise InputError("has no row at a time that exists")
        lengths = self._lengths(rows, wall, offset)
        rows, stamps, lengths, repeats, totals = _in_order(rows[exists], utc[exists], lengths[exists])
        is_log = self._is_log or (
            not (self._options.logging or at_end or np.isfinite(lengths).any())
            and on_change.looks_on_change(stamps, [one.values[rows] for one in self._main])
        )
        is_one_day = len(rows) == 1 and not re.search(r"\d:\d|^\d{9}", times.field.cells[rows[0]])
        lone = DAY if is_one_day and times.wall[rows[0]] % DAY == 0 else self._lone_length
        notes = [f"{totals} rows that span several others, such as days' totals, are left out"] * bool(totals)
        notes += self._notes(rows, is_log=is_log)
        if np.isnan(offset).any() and times.zone.origin == "assumed":
            warnings.append(
                f"the times name no zone and are read as UTC; if not, {settle('timezone', 'ZONE')}"
            )
        return PlacedRows(
            times, rows, stamps, lengths, repeats, at_end, is_log, lone, tuple(notes), tuple(warnings)
        )

    def _reason_for_end(self, groups: list[Ints]) -> str | None:
        times, stamps = self._times, self._options.stamps
        if self._is_log:
            return None
        if stamps is not None:
            has_both = times.marks == "start" and np.isfinite(times.length).any()
            return "as told" if stamps == "end" and not has_both else None
        metered = any(one.unit in KWH_IN or words.METERED.occur_in(one.name) for one in self._main)
        values = [one.values for one in self._main]
        reasons = [conventions.reason_for_end(times, rows, values, metered=metered) for rows in groups]
        ending = sum(len(rows) for rows, reason in zip(groups, reasons, strict=True) if reason)
        if 3 * ending > sum(map(len, groups)):
            return next(filter(None, reasons))
        rows = max(groups, key=len)
        if times.marks is not None:
            return None
        if (
            len(groups) > 1
            and metered
            and conventions.fills_days_as_ends(np.unique(times.wall[np.concatenate(groups)]))
        ):
            return conventions.FILLS_DAYS
        is_local = np.isnan(times.offset[rows]).all()
        shows = is_local and clock_changes.shows_ends(times.wall[rows], self._sizes[rows], times.zone.rules)
        return "the rows at the clock change show it" if shows else None

    def _in_utc(self, rows: Ints, wall: Floats, offset: Floats) -> tuple[Floats, list[str]]:
        """NaN for a row in the hour that the clocks skip."""
        utc, zone = wall - offset, self._times.zone
        local = np.isnan(utc)
        if not local.any():
            return utc, []
        rows, wall, sizes = rows[local], wall[local], self._sizes[rows[local]]
        placed = clock_changes.local_to_utc(wall, sizes, zone.rules, at_end=bool(self._reason))
        utc[local] = placed.utc
        if not len(placed.stray) or self._options.skipped_hour == "drop":
            return utc, []
        row = int(rows[placed.stray[0]])
        found = (
            f"{self._table.where(row)}: {quoted(self._times.text(row))} has a value in the hour that the "
            f"clocks skip in {zone.rules}"
        )
        follows = clock_changes.follows_summer_time(wall, sizes, placed, zone.rules)
        if follows:
            return utc, [f"{found}; the other rows follow summer time, so that hour is left out"]
        if zone.may_be_fixed:
            raise _FixedClock
        if_local = (
            f"if its clock does change and that hour is only filled in, {settle('skipped_hour', 'drop')}"
        )
        if follows is False or self._table.time_of_day is not None:
            raise _FixedClock(f"{found}, so the file is read in {zone.standard} all year; {if_local}")
        raise InputError(
            f"{found}, and nothing else shows which clock the file keeps; {if_local}. Only if it stays on "
            f"winter time all summer, {settle('timezone', str(zone.standard))}"
        )

    def _lengths(self, rows: Ints, wall: Floats, offset: Floats) -> Floats:
        """A block from 00:00 to 04:00 has three or five hours when the clocks change."""
        lengths, rules = self._times.length[rows], self._times.zone.rules
        long = np.flatnonzero((lengths > HOUR) & (lengths <= DAY) & np.isnan(offset))
        if len(long) and not self._reason:
            lengths[long] += offset_at(wall[long], rules) - offset_at(wall[long] + lengths[long], rules)
        return lengths

    def _notes(self, rows: Ints, *, is_log: bool) -> list[str]:
        times, notes = self._times, list(self._table.notes)
        if np.isnan(times.offset[rows]).any() and times.zone.origin != "assumed":
            notes.append(
                f"times are in {times.zone.rules}" + ", as the file says" * (times.zone.origin == "file")
            )
        if is_log:
            notes.append(
                "rows are written on change, so each value holds until the next; if silence is a gap, "
                + settle("logging", "periodic")
            )
        elif self._reason:
            notes.append(
                f"each time is its interval's end ({self._reason}); if not, {settle('stamps', 'start')}"
            )
        elif self._options.stamps is times.marks is None and conventions.fills_days_as_ends(times.wall[rows]):
            notes.append(
                f"each time is taken for its interval's start; if it is the end, {settle('stamps', 'end')}"
            )
        return notes


def _in_year(wall: Floats, year: int | None, *, at_end: bool) -> Floats:
    if year is None:
        return wall
    day, clock = np.divmod(wall - at_end, DAY)  # midnight at an end belongs to the day before
    dates = np.nan_to_num(day).astype(np.int64).astype("M8[D]")
    months = dates.astype("M8[M]")
    moved = days_since_1970(year, months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1)
    return np.asarray(moved * DAY + clock + at_end)


def _in_order(
    rows: Ints, utc: Floats, lengths: Floats
) -> tuple[Ints, Floats, Floats, tuple[Ints, Ints], int]:
    """Of rows with one time the shortest is first. A far longer one is a total; these are only counted."""
    if (np.diff(utc) > 0).all():
        return rows, utc, lengths, (rows[:0], rows[:0]), 0
    order = np.lexsort((np.nan_to_num(lengths), utc))
    rows, utc, lengths = rows[order], utc[order], lengths[order]
    first = np.concatenate([[True], np.diff(utc) > 0])
    place = np.cumsum(first) - 1
    length = np.nan_to_num(lengths)
    shortest = length[first][place]
    again = ~first & ((length <= 3 * shortest) | (shortest == 0))
    return rows[first], utc[first], lengths[first], (place[again], rows[again]), int((~first & ~again).sum())
