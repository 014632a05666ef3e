"""A series as one file has it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stoker.adapters.series.table import Standing, quoted
from stoker.adapters.series.words import plain
from stoker.adapters.spelling import suggestion
from stoker.controller.errors import InputError
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, Floats

LONGEST_LISTED_GAP = 1500  # rows; a longer gap is listed as one


@dataclass(frozen=True, eq=False)
class Column:
    """Rows in the order of time, with the file's own numbers. NaN is a gap.

    `explain` says, with the place in the file, why there is no value at a time. `notes` say how the file was
    read, `warnings` what may be wrong, and `doubt` why some values could be read in two ways. A column with a
    `caution` is used only when it is asked for by its whole name.

    `instants` says that each value is for the moment of its start, `on_change` that it holds until the next
    row, and `has_lengths` that the file states where its rows end.
    """

    name: str
    heading: str
    unit: str | None
    starts: Floats
    ends: Floats
    values: Floats
    explain: Callable[[float], str]
    title: str = ""
    standing: Standing = "main"
    stamped_at_end: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubt: str | None = None
    caution: str | None = None
    instants: bool = False
    on_change: bool = False
    has_lengths: bool = False

    def series(self) -> Series:
        """With a NaN for each row that the file leaves out."""
        holes = np.flatnonzero(self.starts[1:] - self.ends[:-1] > INSTANT)
        steps = (self.ends - self.starts)[holes]
        counts = np.round((self.starts[holes + 1] - self.ends[holes]) / steps).astype(int)
        counts[(counts < 1) | (counts > LONGEST_LISTED_GAP) | (np.cumsum(counts) > 1_000_000)] = 1
        place_in_hole = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        missing = np.repeat(self.ends[holes], counts) + place_in_hole * np.repeat(steps, counts)
        before = np.repeat(holes + 1, counts)
        edges = np.append(np.insert(self.starts, before, missing), self.ends[-1])
        return Series(edges, np.insert(self.values, before, np.nan))


def merge_columns(columns: Iterable[Column]) -> list[Column]:
    """Joins a series that goes on in another sheet or list, and gives the others different names."""
    groups: dict[tuple[str, str, str | None], list[Column]] = defaultdict(list)
    for column in columns:
        groups[column.name, column.heading, column.unit].append(column)
    merged = [one for group in groups.values() for one in ([join(group)] if follow_on(group) else group)]
    for longer in (lambda one: one.heading, lambda one: f"{one.title} {one.name}".strip()):
        names = Counter(one.name for one in merged if one.standing != "aside")
        merged = [replace(one, name=longer(one)) if names[one.name] > 1 else one for one in merged]
    seen: dict[str, int] = defaultdict(int)
    for at, one in sorted(enumerate(merged), key=lambda pair: pair[1].standing == "aside"):
        seen[one.name] += 1
        merged[at] = one if seen[one.name] == 1 else replace(one, name=f"{one.name} #{seen[one.name]}")
    return merged


def follow_on(columns: Sequence[Column]) -> bool:
    """Whether they cover different times."""
    ordered = sorted(columns, key=lambda one: one.starts[0])
    return all(one.ends[-1] <= later.starts[0] + INSTANT for one, later in pairwise(ordered))


def join(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    parts = sorted(columns, key=lambda one: one.starts[0])

    def explain(time: float) -> str:
        return next((one for one in reversed(parts) if one.starts[0] <= time), parts[0]).explain(time)

    return replace(
        min(parts, key=lambda one: ("main", "secondary", "aside").index(one.standing)),
        starts=np.concatenate([one.starts for one in parts]),
        ends=np.concatenate([one.ends for one in parts]),
        values=np.concatenate([one.values for one in parts]),
        explain=explain,
        warnings=tuple(dict.fromkeys(warning for one in parts for warning in one.warnings)),
        doubt=next((one.doubt for one in parts if one.doubt), None),
    )


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """The column of that name or heading; letter case counts only if it has to."""
    for spell in (str, str.casefold):
        found = [one for one in columns if spell(name) in (spell(one.name), spell(one.heading))]
        found = [one for one in found if one.standing != "aside"] or found
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns that could be {quoted(name)}: {_names(found)}")
        if found:
            return found[0]
    return None


def choose_column(columns: Sequence[Column], wanted: str | None, name: str) -> Column:
    """The `wanted` column. Without one: the column called `name`, or the only series."""
    if found := find_column(columns, wanted or name):
        return found
    listed = [one for one in columns if one.standing != "aside"]
    if wanted is None:
        fitting = [one for one in listed if one.standing == "main"] or listed
    else:
        fitting = [one for one in listed if f" {plain(one.heading)} ".startswith(f" {plain(wanted)} ")]
        fitting = fitting or [one for one in listed if f" {plain(wanted)} " in f" {plain(one.heading)} "]
    if len(fitting) > 1 and wanted is not None:
        fitting = [one for one in fitting if not one.caution] or fitting
    if len(fitting) == 1 and fitting[0].caution:
        raise InputError(f"{fitting[0].caution}; to use it all the same, write `column: {fitting[0].name}`")
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise InputError(
            f"has {len(fitting)} series that could be {name!r}: {_names(fitting)}; "
            f"choose one in the plant file, with series: {{{name}: {{column: …}}}}"
        )
    advice = suggestion(wanted or name, (one.name for one in listed if one.name.isprintable()))
    raise InputError(f"has no column {quoted(wanted or name)}{advice}")


def _names(columns: Sequence[Column], most: int = 12) -> str:
    return ", ".join(quoted(one.name) for one in columns[:most]) + (", …" if len(columns) > most else "")
