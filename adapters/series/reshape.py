"""Tables that are not one row a time and one column a series."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from stoker.adapters.series import limits, words
from stoker.adapters.series.numbers import is_gap, is_number
from stoker.adapters.series.row_times import RowTimes
from stoker.adapters.series.spelling import is_date, is_time
from stoker.adapters.series.table import Field, Table, as_cells, codes_of, rows_by_code, sample
from stoker.adapters.series.zones import comes_twice
from stoker.controller.timeline import Ints

HOURS_IN_SHORTEST_DAY = 23
MOST_KEYS_TRIED = 8


def is_time_of_day(heading: str) -> bool:
    numbered = re.fullmatch(r"(?:[^\W\d]{1,8} ?)?\d{1,3}[ABab]?", heading)
    return numbered is not None or (is_time(heading) and not is_date(heading))


def unfold_days(table: Table) -> Table:
    """A row for each day and a column for each time of day becomes a row for each time."""
    slots = [field for field in table.fields if is_time_of_day(field.heading)]
    others = [field for field in table.fields if field not in slots]
    stems = {re.sub(r"\d+[ABab]?", "", field.heading) for field in slots if not is_time(field.heading)}
    timed = any(re.search(r"(?<![-+:\d])(?!00?:00)\d\d?:\d\d", t) for f in others for t in sample(f.cells))
    if len(slots) < HOURS_IN_SHORTEST_DAY or len(stems) > 1 or timed or not all(map(_counts_time, stems)):
        return table
    labels = [f.heading if is_time(f.heading) else re.sub(r"\D", "", f.heading) for f in slots]
    rows = np.repeat(np.arange(len(table)), len(slots))
    kept = [field for field in others if not all(map(is_number, sample(field.cells))) or _is_time(field)]
    long = replace(table, fields=kept).take(rows)
    values = Field("value", np.stack([field.cells for field in slots], axis=1).ravel())
    periods = Field("period", np.tile(as_cells(labels), len(table)))
    unfolded = replace(long, fields=[*long.fields, periods, values])
    return unfolded.take(np.flatnonzero(values.cells != ""))  # most days leave the 25th hour empty


def split_side_by_side(table: Table) -> list[Table]:
    """Time, value, time, value: each value belongs to the time on its left."""
    blocks: list[list[Field]] = [[]]
    kinds = ""  # D for a column of dates and N for one of numbers, in the present block
    for at, field in enumerate(table.fields):
        is_dated = _all(is_date, field)
        aside = words.END.occur_in(field.heading) or words.CLERICAL.occur_in(field.heading)
        has_values = is_dated and any(_all(is_number, later) for later in table.fields[at + 1 : at + 5])
        if has_values and not aside and re.search("D.*N", kinds):
            blocks.append([])
            kinds = ""
        blocks[-1].append(field)
        kinds += "D" if is_dated else "N" if _all(is_number, field) else ""
    return [replace(table, fields=fields) for fields in blocks]


def _all(test: Callable[[str], bool], field: Field) -> bool:
    texts = [text for text in field.cells[:5].tolist() if not is_gap(text)]
    return bool(texts) and all(map(test, texts))


def split_by_key(table: Table, times: RowTimes) -> tuple[list[Field], dict[str, Ints]]:
    """Where the rows of several series stand under one another: the columns that tell them apart, and the
    rows of each. An ordinary table has one group, with no name."""
    rows = np.flatnonzero(np.isfinite(times.wall))
    free = [field for field in table.fields if field not in times.used]
    worded = [field for field in free if not any(map(is_number, sample(field.cells)))]
    kinds = (words.INCIDENTAL, words.SERIES_KEY)
    coded = [field for field in free if field not in worded and any(k.occur_in(field.heading) for k in kinds)]
    keys = _separating_keys([*worded, *coded], times, rows) if worded or coded else []
    keys = keys or [field for field in worded if words.SERIES_KEY.make_up(field.heading)][:1]
    if not keys:
        return [], {"": rows}
    labels = keys[0].cells[rows]
    for key in keys[1:]:
        labels = np.strings.add(np.strings.add(labels, " "), key.cells[rows])
    names, codes = codes_of(labels)
    limits.refuse_past(limits.TABLES, len(names), "series under one another")
    groups = {name: rows[group] for name, group in zip(names, rows_by_code(codes), strict=True)}
    return keys, groups if len(groups) > 1 else {"": rows}


def _counts_time(stem: str) -> bool:
    return len(stem.strip()) <= 2 or words.HOUR_OF_DAY.occur_in(stem) or words.PERIOD.occur_in(stem)


def _is_time(field: Field) -> bool:
    kinds = (words.TIME, words.YEAR, words.MONTH, words.DAY_OF_MONTH, words.INCIDENTAL)
    return any(kind.occur_in(field.heading) for kind in kinds)


def _separating_keys(labels: list[Field], times: RowTimes, rows: Ints) -> list[Field]:
    """The fewest columns, of words before numbers, within whose groups hardly a time is repeated."""
    rows = rows[~comes_twice(times.wall[rows], times.zone.rules)]
    different, moments = np.unique(times.wall[rows] - np.nan_to_num(times.offset[rows]), return_inverse=True)
    repeats = len(rows) - len(different)
    if repeats <= 0.1 * len(rows):
        return []
    labels = sorted(labels, key=lambda field: words.UNIT.make_up(field.heading))
    coded = {field: codes_of(field.cells[rows])[1] for field in labels}
    usable = [field for field in labels if 0 < coded[field].max() < min(limits.TABLES, len(rows))]
    for count in (1, 2, 3):
        for keys in combinations(usable[:MOST_KEYS_TRIED], count):
            combined = moments
            for key in keys:
                combined = combined * limits.TABLES + coded[key]
            if len(rows) - len(np.unique(combined)) <= 0.1 * repeats:
                return list(keys)
    return []
