"""Several series under one another, told apart by a meter's number, a register, a unit, a field or a tag."""

from dataclasses import dataclass
from functools import cached_property
from unicodedata import normalize

import numpy as np

from stoker.adapters.series import limits, status, words
from stoker.adapters.series.numbers import are_whole, is_gap, is_number
from stoker.adapters.series.row_times import RowTimes
from stoker.adapters.series.table import Field, Table, as_cells, codes_of, quoted, rows_by_code, sample
from stoker.adapters.series.zones import comes_twice
from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY, HOUR, Floats, Ints

MOST_KEYS_TRIED = 16
OFTEN = 0.1  # with more than this share of times repeated, any column may be what tells the rows apart
# How well a column names a series. Where several would tell the rows apart, the higher is taken.
NUMBER, STATUS, SPARSE, CODE, UNIT, WORDS, NAME = range(7)


@dataclass(frozen=True, eq=False)
class Groups:
    """The columns that tell the series apart, and each one's rows by its label in those columns."""

    keys: list[Field]
    rows: dict[tuple[str, ...], Ints]


@dataclass(frozen=True, eq=False)
class _Candidate:
    field: Field
    rank: int
    codes: Ints
    count: int
    seed: int

    @cached_property
    def hashes(self) -> Ints:
        """Random numbers, so that the sum over several columns stands for their combination."""
        return np.random.default_rng(self.seed).integers(0, 2**57, self.count)[self.codes]


def split(table: Table, times: RowTimes, named: str | None) -> Groups:
    """An ordinary table is one group with no label. `named` are the key's headings, if the user gave them."""
    rows = np.flatnonzero(np.isfinite(times.wall))
    free = [field for field in table.fields if field not in times.used]
    keys = _named_keys(free, named) if named else _keys(free, times, rows)
    if not keys:
        return Groups([], {(): rows})
    combined = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        labels, codes = _labels(key, rows)
        combined = np.unique(combined * len(labels) + codes, return_inverse=True)[1]
    limits.refuse_past(limits.TABLES, int(combined.max()) + 1, "series under one another")
    groups = sorted((rows[group] for group in rows_by_code(combined)), key=lambda group: group[0])
    return Groups(keys, {tuple(str(key.cells[group[0]]) for key in keys): group for group in groups})


def _labels(field: Field, rows: Ints) -> tuple[list[str], Ints]:
    """Labels that differ only in how they were typed are one. In a short one, letter case counts."""
    written, codes = codes_of(field.cells[rows])
    if len(written) > limits.TABLES:
        return written, codes
    plain = (normalize("NFKC", label).strip("=\"'. ") for label in written)
    labels, same = codes_of(as_cells(label.casefold() if len(label) > 3 else label for label in plain))
    return labels, same[codes]


def _named_keys(free: list[Field], named: str) -> list[Field]:
    by_heading = {words.plain(field.heading): field for field in free}
    wanted = [] if named == "none" else [named] if words.plain(named) in by_heading else named.split(",")
    for heading in (heading for heading in wanted if words.plain(heading) not in by_heading):
        known = ", ".join(quoted(field.heading) for field in free[:12])
        raise InputError(f"has no key column {quoted(heading)}; beside the times it has {known}")
    return [by_heading[words.plain(heading)] for heading in wanted]


def _keys(free: list[Field], times: RowTimes, rows: Ints) -> list[Field]:
    ranks = {field: _rank(field) for field in free}
    moments = times.wall[rows] - np.nan_to_num(times.offset[rows])
    labels = _candidates({field: rank for field, rank in ranks.items() if rank != NUMBER}, rows)
    steps = np.diff(moments)
    is_long = sum(rank == NUMBER for rank in ranks.values()) == 1
    keys: list[_Candidate] = []
    if not ((steps > 0).all() or (steps < 0).all()) and len(free) > 1:
        numbers = {field: rank for field, rank in ranks.items() if rank == NUMBER}
        if labels or sum(map(_is_whole, numbers)):
            keys = _separating(labels, numbers, times, rows, moments)
    for one in sorted(labels, key=lambda one: -one.rank):
        is_key = _always_separates(one) or (not keys and _interleaves(one, moments, is_long=is_long))
        if one not in keys and (one.field.role == "key" or (is_key and _refines(one, keys))):
            keys.append(one)
    chosen = {one.field for one in keys}
    return [field for field in free if field in chosen or field.role == "key"]


def _rank(field: Field) -> int:
    texts = [text for text in sample(field.cells) if not is_gap(text)]
    if status.is_status(field):
        return STATUS
    if field.role == "key" or (words.SERIES_KEY.make_up(field.heading) and not any(map(is_number, texts))):
        return NAME
    kinds = (words.INCIDENTAL, words.SERIES_KEY, words.METERING_POINT, words.ROUND)
    is_code = any(kind.occur_in(field.heading) for kind in kinds) and not words.split_unit(field.heading)[1]
    if any(map(is_number, texts)):
        return CODE if (is_code and _is_whole(field)) or field.role == "label" else NUMBER
    if not texts or (field.cells == "").mean() > 0.02:
        return SPARSE
    return UNIT if words.UNIT.make_up(field.heading) else CODE if is_code else WORDS


def _is_whole(field: Field) -> bool:
    return are_whole(sample(field.cells))


def _candidates(ranks: dict[Field, int], rows: Ints) -> list[_Candidate]:
    found: list[_Candidate] = []
    for field, rank in sorted(ranks.items(), key=lambda item: -item[1])[:MOST_KEYS_TRIED]:
        labels, codes = _labels(field, rows)
        if len(labels) > 1 and (len(labels) <= limits.TABLES or _names_series(field)):
            found.append(_Candidate(field, rank, codes, len(labels), MOST_KEYS_TRIED * rank + len(found)))
    return found


def _separating(
    labels: list[_Candidate], numbers: dict[Field, int], times: RowTimes, rows: Ints, moments: Floats
) -> list[_Candidate]:
    """The best-named columns within whose groups hardly a time is repeated."""
    wall, rules = times.wall[rows], times.zone.rules
    once = ~(comes_twice(wall, rules) | comes_twice(wall - 1, rules)) & ~times.is_spare[rows]
    _, moment, counts = np.unique(moments[once], return_inverse=True, return_counts=True)
    repeats = len(moment) - len(counts)
    if not repeats:
        return []

    def left(keys: list[_Candidate]) -> int:
        combined = np.sort(sum((one.hashes[once] for one in keys), moment))
        return int((combined[1:] == combined[:-1]).sum())

    is_often = repeats > OFTEN * len(moment)
    most = int(counts.max())
    # A column with far more labels than rows for one time numbers the rows or the days.
    keys = [one for one in labels if one.count <= 3 * most or _names_series(one.field)]
    keys = [one for one in keys if is_often or one.rank >= CODE]
    if is_often and len(numbers) > 1 and left(keys) > OFTEN * repeats:
        whole = {field: rank for field, rank in numbers.items() if _is_whole(field)}
        keys += [one for one in _candidates(whole, rows) if one.count <= 2 * most][: len(numbers) - 1]
    least = left(keys)
    if least > repeats / 2:
        return []
    for one in sorted(keys, key=_merit):
        fewer = [other for other in keys if other is not one]
        if left(fewer) <= least + 0.01 * repeats * (one.rank < CODE):
            keys = fewer
    # A few corrected rows do not make a series, unless their column is known to name one.
    return keys if is_often or all(_names_series(one.field) or _is_stacked(one) for one in keys) else []


def _merit(one: _Candidate) -> tuple[int, bool, int, int]:
    """Of like columns the first is preferred; of codes, one with few labels, and any to a bare ID."""
    return one.rank, words.plain(one.field.heading) != "id", -one.count * (one.rank == CODE), -one.seed


def _names_series(field: Field) -> bool:
    kinds = (words.SERIES_KEY, words.METERING_POINT, words.ROUND)
    return field.role == "key" or any(kind.make_up(field.heading) for kind in kinds)


def _always_separates(one: _Candidate) -> bool:
    """Two metering points are two series even if they cover different days."""
    return one.rank == NAME or (one.rank != STATUS and words.METERING_POINT.make_up(one.field.heading))


def _is_stacked(one: _Candidate) -> bool:
    return one.rank > CODE and np.count_nonzero(np.diff(one.codes)) == one.count - 1


def _refines(one: _Candidate, keys: list[_Candidate]) -> bool:
    groups = sum((key.hashes for key in keys), np.zeros(len(one.codes), dtype=np.int64))
    return len(np.unique(groups + one.hashes)) > len(np.unique(groups))


def _interleaves(one: _Candidate, moments: Floats, *, is_long: bool) -> bool:
    """Whether the labels' rows cover one span but never share a time, as in a log of changes.

    `is_long` says that the table has only one column of values.
    """
    steps, changes = np.diff(moments), np.diff(one.codes) != 0
    is_name = words.POINT_NAME.make_up(one.field.heading)
    if one.rank < CODE or 3 * one.count > len(one.codes) or (one.rank == CODE and not is_name):
        return False
    direction = np.sign(np.median(steps))
    if changes.sum() == one.count - 1:
        return bool(np.mean(steps[changes] * direction < -HOUR) >= 0.5)
    if np.diff(moments // DAY)[changes].all():
        return False  # a weekday
    is_regular = np.mean(np.abs(steps - np.median(steps)) <= 0.12 * abs(np.median(steps))) > 0.5
    if is_regular:
        return is_name and bool(changes.mean() > 0.5)
    return is_name or (is_long and bool(changes.mean() > 0.3) and not words.STATE.occur_in(one.field.heading))
