"""From a table of text to series in UTC."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from unicodedata import normalize

import numpy as np

from stoker.adapters.series import conventions, limits, on_change, review, words
from stoker.adapters.series.column import Column
from stoker.adapters.series.intervals import calendar_end, row_ends, widen_sparse
from stoker.adapters.series.layouts import long_table, registers, stacked
from stoker.adapters.series.measured import Measured, measured_fields, unit_of_table
from stoker.adapters.series.numbers import is_gap
from stoker.adapters.series.placement import PlacedRows, place_groups
from stoker.adapters.series.row_times import NoTimes, row_times
from stoker.adapters.series.table import Field, Table, codes_of, quoted, sample, settle
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import KWH_IN
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, HOUR, Bools, Floats, Ints

UNTIMED_LISTED = 1000
SPOILT = "the row has more cells than there are headings; is a decimal comma outside quotes?"


def table_columns(table: Table, options: FileOptions, lone_length: float) -> list[Column]:
    """`lone_length` is how long the value holds if there is only one row."""
    table = long_table(table, options)
    if not len(table) or not table.fields:
        raise NoTimes("has no rows of values")
    times = row_times(table, options)
    if not np.isfinite(times.wall).any():
        raise NoTimes(f"{table.where(0)}: {quoted(times.field.cells[0])} is not a date and time")
    groups = stacked.split(table, times, options.key_column)
    limits.refuse_past(limits.SERIES, len(groups.rows) * len(table.fields), "series")
    measured = measured_fields(table, times.used, groups.keys, options)
    placed = place_groups(table, times, list(groups.rows.values()), measured, options, lone_length)
    log_end = max(one.stamps[-1] for one in placed)
    main = [one for one in measured if one.standing == "main"]
    takes_unit = [one for one in main if words.VALUE.make_up(one.name)] or main
    takes_unit = [] if any(one.unit for one in main) else takes_unit
    is_named = len(placed) > 1 or any(key.role == "key" for key in groups.keys)
    stated_unit, columns = unit_of_table(table), []
    for labels, rows in zip(groups.rows, placed, strict=True):
        builder = _ColumnBuilder(table, rows, options, log_end)
        for one in measured:
            column = builder.column(one)
            if is_named:
                column = _under_key(column, groups.keys, labels, alone=main == [one])
            columns.append(replace(column, unit=column.unit or stated_unit) if one in takes_unit else column)
    if is_named:
        columns = registers.with_totals(_energy_first(columns, groups.keys))
    warnings = review.table_warnings(table, times, groups.keys, measured, columns, options)
    return [
        replace(one, warnings=(*one.warnings, *warnings, *review.column_warnings(one, options)))
        for one in columns
    ]


def _under_key(column: Column, keys: Sequence[Field], labels: Sequence[str], *, alone: bool) -> Column:
    """A group's column, named by its labels. Of an auction's rounds, the first is the main one."""
    parts, is_later = [], False
    for key, label in zip(keys, labels, strict=True):
        label = label.strip("=\"'")
        is_round = words.ROUND.make_up(key.heading)
        is_later |= is_round and re.search(r"\b0*[2-9]$", label) is not None
        if is_round and label.isdigit() and words.plain(key.heading) != "sequence":
            label = f"{words.plain(key.heading).split()[0]} {label}" if is_later else ""
        parts.append(label)
    key_name = " ".join(filter(None, parts))
    name, unit = words.split_unit(key_name)
    if words.as_unit(name) and len(name) > 1:
        name, unit = f"{column.name} {name}", words.as_unit(name)
    elif not (alone and name):
        name = f"{name} {column.name}".strip()
    standing = "secondary" if is_later and column.standing == "main" else column.standing
    if column.standing == "secondary":  # a meter's number beside its values is no series
        unit, standing = None, "aside" if np.all(column.values == column.values[0]) else standing
    heading = f"{key_name} {column.heading}".strip()
    return replace(column, name=name, heading=heading, unit=column.unit or unit, standing=standing)


def _energy_first(columns: list[Column], keys: Sequence[Field]) -> list[Column]:
    """Where each reading comes in several units, such as kWh and m³, the energy is the main series."""
    if not all(words.UNIT.make_up(key.heading) for key in keys) or all(c.unit not in KWH_IN for c in columns):
        return columns
    return [
        replace(c, standing="secondary") if c.standing == "main" and c.unit not in KWH_IN else c
        for c in columns
    ]


class _ColumnBuilder:
    """Makes a series of each measured column, from the rows of one group."""

    def __init__(self, table: Table, placed: PlacedRows, options: FileOptions, log_end: float) -> None:
        self.table, self.placed, self.options, self.log_end = table, placed, options, log_end
        self.times, self.rows, self.stamps = placed.times, placed.rows, placed.stamps

    @cached_property
    def _ends(self) -> Floats:
        ends = row_ends(self.stamps, self.placed.lengths, self.placed.lone_length)
        if np.isnan(self.placed.lengths[-1]):
            ends[-1] = calendar_end(self.stamps, self.times.zone.rules) or ends[-1]
        return ends

    @cached_property
    def _mirrored_starts(self) -> Floats:
        """Stamps at the end are stamps at the start, with time running backwards."""
        return row_ends(-self.stamps[::-1], self.placed.lengths[::-1], self.placed.lone_length)

    def column(self, measured: Measured) -> Column:
        table, placed = self.table, self.placed
        values, conflicts = self._values(measured)
        step = float(np.median(np.diff(self.stamps[:100]))) if len(self.stamps) > 1 else placed.lone_length
        by_service = self.options.stamps is None
        looks_back = by_service and conventions.looks_back(table, measured.name, step)
        at_end = placed.at_end or looks_back
        unreadable = self._unreadable(measured, values)
        starts, ends, kept = self._intervals(measured, np.isfinite(values) | unreadable, at_end=at_end)
        rows = self.rows
        if not kept.all():
            starts, ends, values, rows = starts[kept], ends[kept], values[kept], rows[kept]
        look_back_note = [f"{quoted(measured.name)} is for the interval before each time"] * looks_back
        warnings = [
            *placed.warnings,
            *self._untimed_warning(),
            *self._unreadable_warning(measured, unreadable),
        ]
        return Column(
            measured.name,
            measured.field.heading or measured.name,
            measured.unit or self._unit_in_rows(measured),
            starts,
            ends,
            values,
            _Explainer(table, self._untimed, measured, rows, starts, ends, conflicts),
            table.title,
            measured.standing if np.isfinite(values).any() or conflicts or measured.unclear else "aside",
            at_end,
            (*placed.notes, *look_back_note),
            (*warnings, *filter(None, [table.caution])),
            measured.doubt or next(iter(conflicts.values()), None),
            table.caution,
            instants=by_service and conventions.is_instant(table, measured.name, step),
            on_change=placed.on_change,
            has_lengths=bool(np.isfinite(placed.lengths[0])),
        )

    def _intervals(self, measured: Measured, filled: Bools, *, at_end: bool) -> tuple[Floats, Floats, Bools]:
        if self.placed.on_change:  # an empty cell beside another column's change says nothing
            written = filled | (measured.field.cells[self.rows] != "")
            written[0] |= not written.any()
            ends = self.stamps.copy()
            ends[written] = on_change.held_until(self.stamps, written, self.log_end, self.placed.lone_length)
            return self.stamps, ends, written
        if not at_end:
            return self.stamps, *widen_sparse(self.stamps, self._ends, filled)
        starts, kept = widen_sparse(-self.stamps[::-1], self._mirrored_starts, filled[::-1])
        return -starts[::-1], self.stamps, kept[::-1]

    def _values(self, measured: Measured) -> tuple[Floats, dict[int, str]]:
        """A row given twice counts once. Two values for one time are none; in a log of changes, the last."""
        values = measured.values[self.rows]
        places, further = self.placed.repeats
        again = measured.values[further]
        if self.placed.on_change:
            written = measured.field.cells[further] != ""
            values[places[written]] = again[written]
            return values, {}
        fills = np.isnan(values[places]) & np.isfinite(again)
        values[places[fills]] = again[fills]
        differs = np.isfinite(again) & (again != values[places])
        values[places[differs]] = np.nan
        advice = self._conflict_advice(self.rows[places[differs]]) if differs.any() else ""
        pairs = zip(self.rows[places[differs]].tolist()[:1000], further[differs].tolist(), strict=False)
        return values, {
            row: f"{self.table.where(row)} and {self.table.where(other)} give different values for the same "
            f"time, {quoted(self.times.text(row))}{advice}"
            for row, other in pairs
        }

    def _conflict_advice(self, rows: Ints) -> str:
        """The clocks go back at night, for an hour, once a year."""
        wall = self.times.wall[rows]
        is_night = ((wall + HOUR) % DAY <= 5 * HOUR).all()
        if is_night and np.isnan(self.times.offset[rows]).all() and np.ptp(wall % (7 * DAY)) <= HOUR:
            return f"; if the clocks went back then, {settle('timezone', 'with their zone')}"
        if len(rows) > 0.1 * len(self.rows):
            return f"; if a column tells several series apart, {settle('key_column', 'HEADING')}"
        return "; remove the row that is wrong"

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
        rows = np.flatnonzero(np.isnan(self.times.wall))[:UNTIMED_LISTED].tolist()
        first, last = self.rows.min(), self.rows.max()
        texts = {row: str(self.times.field.cells[row]) for row in rows}
        return {
            int(self.table.lines[row]): f"{self.table.where(row)}: {quoted(text)} is not a date and time"
            for row, text in texts.items()
            if re.match(r"\d.*\d", text) or (first < row < last and text != self.times.field.heading)
        }

    def _untimed_warning(self) -> Iterator[str]:
        for first in list(self._untimed.values())[:1]:
            is_all = np.isnan(self.times.wall).sum() <= UNTIMED_LISTED
            yield f"{first}; rows left out: {'' if is_all else 'at least '}{len(self._untimed)}"

    def _unit_in_rows(self, measured: Measured) -> str | None:
        texts = set(sample(measured.units.cells[self.rows], 1000)) if measured.units else set()
        units = {words.as_unit(text) or normalize("NFC", text) for text in texts}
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
