"""Finds the tables in a grid of cells, between titles, notes, rows of units and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from typing import NamedTuple, Self
from unicodedata import normalize

import numpy as np

from stoker.adapters.series import limits, words
from stoker.adapters.series.numbers import is_gap, is_number
from stoker.adapters.series.slots import day_slots
from stoker.adapters.series.spelling import is_date, is_time, lacks_year
from stoker.adapters.series.table import TEXT, Cells, Field, Table
from stoker.controller.timeline import Bools, Ints

HEAD_ROWS = 400  # rows that are looked at to find a table's headings
PREAMBLE_ROWS = 10_000  # a table of dated rows begins within this many
NEAR_ROWS, NEAR_COLUMNS = 12, 8  # how far above its first row, and how far in, its headings and dates are
FOOT_ROWS = 60
BLOCK_ROWS = 500
BLANK, TIME, NUMBER, WORD = " ", "T", "N", "W"
UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")
TMY3_STATION = re.compile(r"\d{6} .+ (-?\d+\.\d) -?\d+\.\d+ -?\d+\.\d+ -?\d+")

Row = list[str]


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of trimmed cells, without the empty rows."""

    columns: list[Cells]
    lines: Ints

    @classmethod
    def of(cls, numbered_rows: Iterable[tuple[int, Row]]) -> Self:
        return cls.of_blocks(blocks_of(numbered_rows))

    @classmethod
    def of_blocks(cls, numbered_blocks: Iterable[tuple[Ints, Cells]]) -> Self:
        blocks, numbers, count, width = [], [], 0, 0
        for lines, cells in numbered_blocks:
            count, width = count + len(lines), max(width, cells.shape[1])
            limits.refuse_past(limits.COLUMNS, width, "columns")
            limits.refuse_past(limits.CELLS, count * max(width, 1), "cells")
            block = np.strings.strip(cells)
            filled = (block != "").any(axis=1)
            blocks.append(block if filled.all() else block[filled])
            numbers.append(lines[filled])
        columns = [np.concatenate([_column(block, at) for block in blocks]) for at in range(width)]
        return cls(columns, np.concatenate(numbers) if numbers else np.empty(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, first: int, last: int) -> list[Row]:
        return [
            list(row) for row in zip(*(cells[first:last].tolist() for cells in self.columns), strict=True)
        ]

    def part(self, first: int, last: int) -> Self:
        return type(self)([cells[first:last] for cells in self.columns], self.lines[first:last])

    def take(self, rows: Bools) -> Self:
        return type(self)([cells[rows] for cells in self.columns], self.lines[rows])


def blocks_of(numbered_rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[Ints, Cells]]:
    """Rectangles of cells, with the line of each row."""
    remaining = iter(numbered_rows)
    while chunk := list(islice(remaining, BLOCK_ROWS)):
        width = max(len(row) for _, row in chunk)
        limits.refuse_past(limits.COLUMNS, width, "columns")
        rows = [row + [""] * (width - len(row)) for _, row in chunk]
        yield np.array([line for line, _ in chunk]), np.array(rows, dtype=TEXT).reshape(len(rows), width)


def cell_kind(text: str) -> str:
    if is_gap(text) or re.fullmatch(r"#[A-Z/0]+[!?]", text):
        return BLANK
    return TIME if is_time(text) or lacks_year(text) else NUMBER if is_number(text) else WORD


def find_tables(grid: Grid, place: str, title: str = "", separator: str = "") -> list[Table]:
    tables: list[Table] = []
    preamble = _long_preamble(grid)
    grid = grid.part(len(preamble), len(grid))
    while len(grid) and (found := _first_table(grid, separator, [] if tables else preamble)):
        table, grid = found
        facts = {**(tables[0].facts if tables else {}), **table.facts}
        tables.append(replace(table, place=place, title=title, facts=facts))
        limits.refuse_past(limits.TABLES, len(tables), "tables")
    longest = max(tables, key=len, default=None)
    for at, table in enumerate(tables[: tables.index(longest)] if longest else ()):
        tables[at] = replace(table, standing="aside") if len(table) <= 10 else table  # the station's details
    return tables


def _column(block: Cells, at: int) -> Cells:
    return block[:, at] if at < block.shape[1] else np.full(len(block), "", dtype=TEXT)


def _long_preamble(grid: Grid) -> list[Row]:
    """The rows that stand well above the first dated values, if they are not a table themselves."""
    outer = Grid([*grid.columns[:NEAR_COLUMNS], *grid.columns[NEAR_COLUMNS:][-2:]], grid.lines)
    rows: list[Row] = []
    run = 0
    for first in range(0, min(len(grid), PREAMBLE_ROWS), 100):
        for row in outer.rows(first, first + 100):
            rows.append(row)
            is_dated = any(is_date(cell) for cell in row) or UNIX_TIME.fullmatch(row[0])
            run = run + 1 if is_dated and not row[0].endswith(":") else 0
            if run == 3 or (run and len(rows) == len(grid)):
                above = rows[: max(0, len(rows) - run - NEAR_ROWS)]
                timed = sum(is_time(row[0]) or re.match(r"\d{4}", row[0]) is not None for row in above)
                return above if 2 * timed < len(above) else []
    return []


def _first_table(grid: Grid, separator: str, preamble: list[Row]) -> tuple[Table, Grid] | None:
    """The table, and the part of the grid after it."""
    head = grid.rows(0, max(30, min(HEAD_ROWS, 20_000 // len(grid.columns))))
    kinds = ["".join(map(cell_kind, row)) for row in head]
    found = _times_as_headings(head, kinds) or _headings(head, kinds)
    if found is None:
        return None
    anchor, header, names, start = found
    headings = [""] * len(grid.columns) if names is None else [_heading(cell) for cell in head[names]]
    end = _next_header(grid, start, anchor, head[names]) if names is not None else len(grid)
    part = grid.part(start, end)
    others = [head[row] for row in header if row != names]
    others += [row for row in head[:start] if words.UNIT.make_up(row[0]) and all(row) and len(row) > 2]
    fields = [_field(at, headings, others, cells) for at, cells in enumerate(part.columns)]
    above = [*preamble, *head[: start if names is None else names]]
    below = [
        row for row in part.rows(max(0, len(part) - FOOT_ROWS), len(part)) if cell_kind(row[anchor]) == WORD
    ]
    remarks = [" ".join(filter(None, row)).lstrip("# ") for row in (*above, *below)]
    table = Table(
        [field for field in fields if field.heading or (field.cells != "").any()],
        part.lines,
        facts=_facts(above, remarks),
        remarks=remarks,
        separator=separator,
        spoilt=_split_by_commas(part, headings) if separator == "," else frozenset(),
        preamble=above,
    )
    return table, grid.part(end, len(grid))


class _Top(NamedTuple):
    """The column that shows a row to be one of values; the header rows, that of the names, and the next."""

    anchor: int
    header: list[int]
    names: int | None
    start: int


def _times_as_headings(head: list[Row], kinds: list[str]) -> _Top | None:
    """Headings such as 1 to 24 or 00:30 look like values, so they are known by counting through a day."""
    undated = (
        at for at, row in enumerate(head[: 4 * NEAR_ROWS]) if len(row) > 4 and not any(map(is_date, row))
    )
    at, found = next(((at, found) for at in undated if (found := day_slots(head[at]))), (0, []))
    if not found:
        return None
    columns = found[0].columns
    below = (row for row in range(at + 1, len(head)) if not _is_heading_row(head[row], kinds[row], columns))
    start = next(below, len(head))
    cells = [(column, cell) for row in head[start : start + 3] for column, cell in enumerate(row)]
    clocks = {clock for _, cell in cells if is_time(cell) for clock in re.findall(r"\d\d?:\d\d", cell)[:1]}
    if start == len(head) or (len(clocks) > 1 and not found[0].is_written):
        return None
    above = [head[at - 1][column] for column in columns] if at else []
    has_groups = _are_units(above) or (len(found) > 1 and any(above))
    anchor = next((column for column, cell in cells if is_date(cell)), 0)
    return _Top(anchor, list(range(at - has_groups, start)), at, start)


def _is_heading_row(row: Row, kinds: str, columns: list[int]) -> bool:
    over = [kinds[at] for at in columns]
    if any(map(is_date, row)):
        return False
    is_worded = over.count(WORD) + over.count(TIME) > len(over) / 2
    return is_worded or (not any(row[: columns[0]]) and bool(day_slots(row)))


def _headings(head: list[Row], kinds: list[str]) -> _Top | None:
    body = _first_rows_of_values(kinds)
    if body is None:
        return None
    anchor, first, last = body
    width = len(head[0])
    numeric = [at for at in range(width) if any(row[at] == NUMBER for row in kinds[first:last])]
    header = _header_rows(head, kinds, first, numeric or list(range(anchor + 1, width)))
    return _Top(
        anchor, header, _names_row(head, header, anchor, numeric), header[-1] + 1 if header else first
    )


def _first_rows_of_values(kinds: list[str]) -> tuple[int, int, int] | None:
    """The column that shows a row to be one of values, and the first run of such rows."""
    timed = Counter(at for row in kinds for at, kind in enumerate(row) if kind == TIME)
    numbered = Counter(row.index(NUMBER) for row in kinds if NUMBER in row)
    by_time = bool(timed) and max(timed.values()) >= 0.3 * max(numbered.values(), default=0)
    if not (by_time or numbered):
        return None
    anchor, kind = ((timed if by_time else numbered).most_common(1)[0][0], TIME if by_time else NUMBER)
    runs = []
    for holds, group in groupby(range(len(kinds)), lambda row: kinds[row][anchor : anchor + 1] == kind):
        rows = list(group)
        if holds:
            runs.append((sum(NUMBER in kinds[row] for row in rows), rows[0], rows[-1] + 1))
    _, first, last = next((run for run in runs if run[0] >= 3), max(runs))
    return anchor, first, last


def _header_rows(head: list[Row], kinds: list[str], first: int, numeric: list[int]) -> list[int]:
    """The nearest rows above the values that have words over the numbers. Damaged rows between are passed."""

    def heads_numbers(row: int) -> bool:
        over = [kinds[row][at] for at in numeric]
        says_time = any(words.TIME.occur_in(cell) for cell in head[row][:3] if cell_kind(cell) == WORD)
        is_dated = any(map(is_date, head[row][:2])) and not says_time
        is_title = len(over) > 3 and not any(head[row][1:])
        has_words = over.count(WORD) + over.count(TIME) > over.count(NUMBER) and not is_title
        return not is_dated and (has_words or (says_time and TIME not in kinds[row] and NUMBER in over))

    last = next((row for row in reversed(range(first)) if heads_numbers(row)), None)
    if last is None:
        return [first - 1] if first and kinds[first - 1].count(WORD) > 1 else []
    last = head.index(head[last])  # files put end to end repeat their header
    top = last
    while top > max(0, last - 5) and heads_numbers(top - 1):
        top -= 1
    return list(range(top, last + 1))


def _names_row(head: list[Row], header: list[int], anchor: int, numeric: list[int]) -> int | None:
    def merit(row: int) -> tuple[bool, bool, int, int]:
        over = [head[row][at] for at in numeric]
        is_full = 2 * sum(map(bool, over)) > len(over)
        return (
            is_full and not _are_units(over),
            words.TIME.occur_in(head[row][anchor]),
            sum(map(bool, over)),
            row,
        )

    is_own_row = [row for row in header if not head[row][0].endswith(":")] or header
    best = max(is_own_row, key=merit, default=None)
    if best is not None and _are_units([head[header[-1]][at] for at in numeric]) and len(header) > 1:
        says_time = [row for row in header if words.TIME.occur_in(head[row][anchor])]
        return best if merit(best)[1] or not says_time else says_time[0]
    return best


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_gap(cell)]
    units = [
        cell for cell in filled if words.as_unit(cell) or re.fullmatch(r"[\[(].*[\])]|(?i:units?)", cell)
    ]
    return bool(filled) and 2 * len(units) >= len(filled)


def _heading(cell: str) -> str:
    return " ".join(normalize("NFC", cell).lstrip("#\ufeff").split())


def _field(at: int, headings: Row, other_header_rows: list[Row], cells: Cells) -> Field:
    """Another header row may hold the unit, or a group's name that tells two equal headings apart."""
    units = [row[at] for row in other_header_rows if _are_units(row[1:]) and not is_gap(row[at])]
    described = (words.split_unit(row[at])[1] for row in other_header_rows if row[at].endswith((")", "]")))
    unit = next((words.as_unit(text) or text.strip("[]()") for text in units), next(described, None))
    heading = headings[at]
    if headings.count(heading) > 1 or not heading:
        is_merged = [2 * sum(map(bool, row)) < len(row) for row in other_header_rows]
        rows = zip(other_header_rows, is_merged, strict=True)
        groups = [row for row, merged in rows if (merged and len(row) > 23) or not _are_units(row[1:])]
        reach = [row[: at + 1] if heading else row[at : at + 1] for row in groups]  # over merged cells
        above = [next(filter(None, reversed(cells_so_far)), "") for cells_so_far in reach]
        heading = _heading(" ".join([*above, heading]))
    if unit and (named := re.fullmatch(r"UTC.*|GMT.*|CES?T.*", unit)):
        return Field(f"{heading} {named[0]}", cells)
    return Field(heading, cells, unit)


def _next_header(grid: Grid, start: int, anchor: int, names: Row) -> int:
    """Where another table begins: other headings, a word for time among them, over more numbers."""
    times = grid.columns[anchor][start:-1]
    wordy = np.flatnonzero(np.strings.find(times, "0") < 0)
    wordy = wordy[(times[wordy] != "") & (np.strings.find(times[wordy], "1") < 0)]
    for row in (start + wordy[:1000]).tolist():
        cells, below = grid.rows(row, row + 2)
        kinds = [cell_kind(cell) for cell in cells]
        is_header = kinds.count(WORD) > 1 and NUMBER not in kinds and words.TIME.occur_in(cells[anchor])
        if is_header and cells != names and cell_kind(below[anchor]) in (TIME, NUMBER):
            return int(row)
    return len(grid)


def _split_by_commas(grid: Grid, headings: Row) -> frozenset[int]:
    """Lines with digits beyond the last heading."""
    named = max((at + 1 for at, heading in enumerate(headings) if heading), default=len(headings))
    beyond = (grid.lines[np.strings.isdigit(np.strings.replace(c, ".", ""))] for c in grid.columns[named:])
    return frozenset(chain.from_iterable(lines.tolist() for lines in beyond))


def _facts(rows: list[Row], remarks: list[str]) -> dict[str, str]:
    facts = dict(_named_values(rows))
    if station := remarks and TMY3_STATION.fullmatch(remarks[0]):
        facts["timezone"] = station[1]
    return facts


def _named_values(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """From "Unit;kWh", from "Unit: kWh", and from a row of names over a row of values."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        filled = [cell for cell in row if cell]
        if len(filled) > 2:
            yield from ((key, text) for key, text in zip(row, below, strict=False) if key and text)
        elif len(filled) == 2:
            yield filled[0].strip("#: "), filled[1]
        elif ":" in filled[0]:
            key, _, text = filled[0].partition(":")
            yield key.strip("# "), text.strip()
