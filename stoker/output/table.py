"""Plain columns of text, which survive a pipe, a mail and a narrow terminal."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rich.cells import cell_len

from stoker.output import printable

GUTTER = "  "


@dataclass(frozen=True)
class Column:
    """One column of a text table."""

    cells: Sequence[str]
    right: bool = False

    @cached_property
    def width(self) -> int:
        return max(map(cell_len, self.cells))

    def padded(self) -> Iterator[str]:
        for cell in self.cells:
            padding = " " * (self.width - cell_len(cell))
            yield padding + cell if self.right else cell + padding


def rows_text(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Rows of equal length; the columns whose places are in `right` hold numbers."""
    cells = zip(*([printable(cell) for cell in row] for row in rows), strict=True)
    return _joined([Column(column, place in right) for place, column in enumerate(cells)])


def columns_text(first: Column, others: Sequence[Column], width: int | None = None) -> str:
    """Columns that do not fit the terminal go into further tables, each with `first` again."""
    width = width or (shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize)
    tables = [[first]]
    for column in others:
        taken = sum(earlier.width + len(GUTTER) for earlier in tables[-1])
        if taken + column.width > width and len(tables[-1]) > 1:
            tables.append([first])
        tables[-1].append(column)
    return "\n\n".join(map(_joined, tables))


def _joined(columns: Sequence[Column]) -> str:
    rows = zip(*(column.padded() for column in columns), strict=True)
    return "\n".join(GUTTER.join(row).rstrip() for row in rows)
