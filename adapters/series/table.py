"""What every format is turned into before any time or number is read: columns of text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from stoker.controller.timeline import Bools, Floats, Ints

TEXT = np.dtypes.StringDType()
CHUNK = 20_000  # rows worked on at once, which bounds the memory beside the table itself

Cells = NDArray[Any]
Standing = Literal["main", "secondary", "aside"]  # taken unasked; listed; found only by its name


def as_cells(texts: Iterable[str]) -> Cells:
    return np.array(list(texts), dtype=TEXT)


def sample(cells: Cells, size: int = 60) -> list[str]:
    """Cells that are not empty, from all over the column."""
    if len(cells) > CHUNK and all(spread := cells[np.linspace(0, len(cells) - 1, size).astype(int)].tolist()):
        return list(spread)
    filled = np.flatnonzero(cells != "")
    return list(cells[filled[np.linspace(0, len(filled) - 1, min(size, len(filled))).astype(int)]].tolist())


def codes_of(cells: Cells) -> tuple[list[str], Ints]:
    """The different texts in order of appearance, and each cell's place among them."""
    changes = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]]))[: len(cells)]
    places: dict[str, int] = {}
    codes = [places.setdefault(text, len(places)) for text in cells[changes].tolist()]
    return list(places), np.repeat(np.array(codes, dtype=np.int64), np.diff(changes, append=len(cells)))


def rows_by_code(codes: Ints) -> list[Ints]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def quoted(text: str, longest: int = 60) -> str:
    """A file's text, safe to put in a message."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def settle(key: str, values: str) -> str:
    """The end of a message about a file that can be read in two ways."""
    return f"give --{key.replace('_', '-')} {values} (in the plant file's series section: `{key}`)"


@dataclass(frozen=True, eq=False)
class Field:
    """One column of a table. `name` is given where the heading is not the name to show.

    A layout that knows what the column is for gives its `role`: a key always tells series apart, a label may,
    and a secondary column holds values that are listed but not taken unasked.
    """

    heading: str
    cells: Cells
    unit: str | None = None
    name: str | None = None
    role: Literal["key", "label", "secondary"] | None = None


@dataclass(frozen=True, eq=False)
class TimeOfDay:
    """Each row's part of its day, in seconds from midnight. `again` marks the second of a repeated hour."""

    start: Floats
    length: Floats
    again: Bools

    def take(self, rows: Ints) -> Self:
        return type(self)(self.start[rows], self.length[rows], self.again[rows])


@dataclass(frozen=True, eq=False)
class Table:
    """`place` and a number from `lines` say where a row stands, such as "line 7".

    `facts` and `remarks` are what the file says beside the table: named values, and lines of text.
    `preamble` has the rows above the headings. `spoilt` marks rows whose cells cannot be told apart, and
    `separator` is that of a text file. A layout gives `time_of_day` where the cells hold only dates, `notes`
    on how it read the table, and a `caution` if its series are easily mistaken for others.
    """

    fields: Sequence[Field]
    lines: Ints
    place: str = "line"
    title: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    separator: str = ""
    spoilt: frozenset[int] = frozenset()
    standing: Standing = "main"
    preamble: Sequence[list[str]] = ()
    time_of_day: TimeOfDay | None = None
    notes: tuple[str, ...] = ()
    caution: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.place} {self.lines[row]}"

    def take(self, rows: Ints) -> Self:
        fields = [replace(one, cells=one.cells[rows]) for one in self.fields]
        time_of_day = self.time_of_day.take(rows) if self.time_of_day else None
        return replace(self, fields=fields, lines=self.lines[rows], time_of_day=time_of_day)
