"""The last check: whether what was read looks like what the file holds. Each warning names a remedy."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from stoker.adapters.series import on_change, words
from stoker.adapters.series.column import Column
from stoker.adapters.series.measured import Measured
from stoker.adapters.series.numbers import is_gap, is_number
from stoker.adapters.series.row_times import RowTimes
from stoker.adapters.series.slots import PERIODS_IN_DAY
from stoker.adapters.series.spelling import is_date
from stoker.adapters.series.table import Field, Table, codes_of, quoted, sample, settle
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import DAY, HOUR, INSTANT

FEW = 3  # rows or holes; so many may be titles, totals or mishaps


def table_warnings(
    table: Table,
    times: RowTimes,
    keys: Sequence[Field],
    measured: Sequence[Measured],
    columns: Sequence[Column],
    options: FileOptions,
) -> list[str]:
    """What is doubtful about a table as a whole."""
    listed = [one for one in columns if one.standing != "aside"]
    return [
        *_daily_series(keys, listed, options),
        *_rows_outside(table, times, measured),
        *_unread_columns(measured),
        *(_unknown_status(measured) if options.bad_status is None else ()),
    ]


def column_warnings(column: Column, options: FileOptions) -> Iterator[str]:
    """A log of changes has holes if it is read as periodic, and may hide an outage if it is not."""
    if options.logging or column.standing == "aside" or len(column.starts) < 10:
        return
    lengths = column.ends - column.starts
    if column.on_change:
        at = int(np.argmax(lengths))
        if lengths[at] > max(3 * DAY, 100 * np.median(lengths)) and np.nan_to_num(column.values[at]):
            yield (
                f"{quoted(column.name)} holds one value for {lengths[at] / DAY:.0f} days without a row; "
                f"if the logger was off, {settle('logging', 'periodic')}"
            )
        return
    holes = column.starts[1:] - column.ends[:-1]
    count, share = int((holes > INSTANT).sum()), holes.sum() / (column.ends[-1] - column.starts[0])
    if count > FEW and share > 0.2 and not column.has_lengths and on_change.never_repeats([column.values]):
        yield (
            f"{quoted(column.name)} has no row for {share:.0%} of its time; if rows are written only when "
            f"the value changes, {settle('logging', 'on-change')}"
        )


def unread_tables(unread: Sequence[tuple[Table, str]], columns: Sequence[Column]) -> Iterator[str]:
    """Tables that were passed over, though they hold most of the file's numbers."""
    used = sum(int(np.isfinite(one.values).sum()) for one in columns if one.standing != "aside")
    for table, cause in unread:
        numeric = [one for one in table.fields if _mostly_numbers(one)]
        count = sum(int((one.cells != "").sum()) for one in numeric)
        if count > max(used, 20):
            yield (
                f"{count} numbers from {table.where(0)} on are not read, against {used} that are: that table "
                f"{cause}; give it a column of dates and times, or save it as a file of its own"
            )


def _mostly_numbers(field: Field) -> bool:
    texts = sample(field.cells, 20)
    return 2 * sum(map(is_number, texts)) > len(texts)


def _daily_series(keys: Sequence[Field], listed: Sequence[Column], options: FileOptions) -> Iterator[str]:
    if len(listed) < 4 or any(np.min(one.ends - one.starts) < DAY - HOUR for one in listed):
        return
    said = f"it is read as {len(listed)} series with one value a day"
    for key in keys if options.key_column is None else ():
        labels = codes_of(key.cells)[0]
        pattern, count = Counter(re.sub(r"\d+", "0", label) for label in labels).most_common(1)[0]
        if "0" in pattern and count >= 4 and not words.METERING_POINT.occur_in(key.heading):
            yield (
                f"{said}; if {quoted(key.heading)} numbers equal parts of the day, "
                f"{settle('time_column', quoted(key.heading))}, and if it names series, --key-column"
            )
            return
    headings = Counter(re.sub(r"\d+", "0", one.heading) for one in listed)
    is_day_sized = any(len(listed) - extra in PERIODS_IN_DAY for extra in range(3))
    if not keys and options.across is None and (is_day_sized or headings.most_common(1)[0][1] >= 23):
        yield f"{said}; if the columns are times of day, {settle('across', 'times')}, and if not, series"


def _rows_outside(table: Table, times: RowTimes, measured: Sequence[Measured]) -> Iterator[str]:
    """Rows of values before the first time or after the last. Those in between are named as gaps."""
    timed = np.flatnonzero(np.isfinite(times.wall))
    outside = np.concatenate([np.arange(timed[0]), np.arange(timed[-1] + 1, len(table))])
    filled = np.zeros(len(outside), dtype=bool)
    for one in (one for one in measured if one.standing == "main"):
        filled |= np.isfinite(one.values[outside])
    lines = np.unique(table.lines[outside[filled]])
    if len(lines) > max(2 * FEW, min(len(timed) / 10, 20)):
        yield (
            f"{len(lines)} rows of values from {table.place} {lines[0]} on have no time in "
            f"{quoted(times.field.heading)}, and are left out; if another column has it, "
            + settle("time_column", "HEADING")
        )
    dated = [row for row in table.preamble if is_date(row[0]) and any(map(is_number, row[1:]))]
    if len(dated) > FEW:
        yield (
            f"{len(dated)} rows above {table.where(0)} have a time and a value, but stand above the headings "
            "and are left out; move the headings to the top"
        )


def _unread_columns(measured: Sequence[Measured]) -> Iterator[str]:
    for one in (one for one in measured if one.standing == "aside" and one.field.role is None):
        texts = [text for text in sample(one.field.cells) if not is_gap(text)]
        near = [text for text in texts if re.fullmatch(r"[-+<>~]?\d+([.,]\d+)+\s*[^\d\s].{0,15}", text)]
        if len(set(near)) > FEW and 2 * len(near) > len(texts):
            yield (
                f"the column {quoted(one.name)} is not read, because cells such as {quoted(near[0])} are not "
                "numbers; remove the text beside them"
            )


def _unknown_status(measured: Sequence[Measured]) -> Iterator[str]:
    """A rare status that always comes with a zero probably marks a reading that is missing."""
    for one in (one for one in measured if one.standing == "main"):
        for status in one.statuses:
            labels, codes = codes_of(status.cells)
            known = np.isfinite(one.values)
            counts = np.bincount(codes[known], minlength=len(labels))
            zeros = np.bincount(codes[one.values == 0], minlength=len(labels))
            usual = int(np.argmax(counts))
            if zeros[usual] > 0.05 * counts[usual] or len(labels) > 12:
                continue
            for at in np.flatnonzero((zeros == counts) & (counts > 0) & (counts < 0.2 * counts[usual]))[:1]:
                if not words.RUNNING.make_up(labels[at]) and labels[at]:
                    yield (
                        f"{quoted(one.name)} is 0 wherever {quoted(status.heading)} is {quoted(labels[at])}; "
                        f"if that marks a bad reading, {settle('bad_status', quoted(labels[at]))}"
                    )
