"""Text files with separators: CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice, repeat

import numpy as np

from stoker.adapters.plant_file.text import MARKS
from stoker.adapters.series import limits
from stoker.adapters.series.grid import (
    HEAD_ROWS,
    NUMBER,
    PREAMBLE_ROWS,
    TIME,
    Grid,
    Row,
    blocks_of,
    cell_kind,
)
from stoker.adapters.series.layouts import grid_tables
from stoker.adapters.series.table import TEXT, Cells, Table, settle
from stoker.controller.errors import InputError
from stoker.controller.timeline import Ints

SEPARATORS = (";", "\t", "|", ",", " ")  # a comma or a space may also stand inside a number or a date
BLOCK_LETTERS = 100_000
STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """A byte-order mark decides, then the user, then XML's declaration. Otherwise it is UTF-8, and any byte
    that does not fit is Western Windows."""
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:400]) or _declared(data[:200])
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode(errors="replace")
    except (UnicodeError, LookupError):
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"is not {encoding} text throughout; {settle('encoding', 'NAME')}") from None
    return data.decode("utf-8-sig", "surrogateescape").translate(STRAY_BYTES).encode()


def delimited_tables(data: bytes) -> list[Table]:
    if all(re.fullmatch(r'"[^",;]*[,;]([^"]|"")*"\s*', line) for line in islice(_lines(data), 5)):
        data = re.sub(rb'(?m)^"|"(?=\r?$)|"(")', rb"\1", data)  # a spreadsheet took each line for one cell
    lines = list(islice(_lines(data), PREAMBLE_ROWS))
    is_dated = [
        re.search(r"\d\d:\d\d|\d[-./]\d+[-./]\d", line[:200]) is not None for line in lines[:HEAD_ROWS]
    ]
    separator = _separator(lines[:HEAD_ROWS] if 2 * sum(is_dated) > len(is_dated) else lines)
    return grid_tables(read_grid(data, separator), "line", separator=separator)


def read_grid(data: bytes, separator: str) -> Grid:
    if b'"' in data or separator == " ":
        return Grid.of(_rows(_lines(data), separator))
    return Grid.of_blocks(_unquoted_blocks(_lines(data), separator))


def _unquoted_blocks(text: io.TextIOWrapper, separator: str) -> Iterator[tuple[Ints, Cells]]:
    """Without quotes, lines of equal width can be split all at once, which is twice as fast."""
    first = 1
    while lines := text.readlines(BLOCK_LETTERS):
        if len(set(map(str.count, lines, repeat(separator)))) == 1:
            cells = np.array(separator.join(lines).split(separator), dtype=TEXT)
            yield first + np.arange(len(lines)), cells.reshape(len(lines), -1)
        else:
            yield from blocks_of(enumerate((line.split(separator) for line in lines), first))
        first += len(lines)


def _declared(head: bytes) -> str | None:
    declared = re.match(rb"<\?xml[^>]* encoding=.((?!utf)[\w-]+)", head, re.IGNORECASE)
    return declared[1].decode() if declared else None


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 3 or min(even, odd) > len(head) / 20 or not head:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _lines(data: bytes) -> io.TextIOWrapper:
    for at in range(0, len(data) - limits.LINE_BYTES, limits.LINE_BYTES):
        if all(data.find(end, at, at + limits.LINE_BYTES) < 0 for end in (b"\n", b"\r")):
            raise InputError(f"has a line longer than {limits.LINE_BYTES // limits.MEGABYTE} MB, the limit")
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            yield line + 1, row
            line = reader.line_num
    except csv.Error:
        raise InputError(f"line {line + 1}: a quote is never closed, or a cell is far too long") from None


def _separator(lines: list[str]) -> str:
    """The first under which most lines fall into times and numbers."""
    if lines and (told := re.fullmatch(r'"?sep=([^\w"\r\n])"?[;,]*\s*', lines[0])):
        return told[1]
    digits = [line[:2000] for line in lines if re.search(r"\d", line)][-40:]
    scores = {separator: sum(_splits_well(line, separator) for line in digits) for separator in SEPARATORS}
    return next(separator for separator, score in scores.items() if score >= 0.6 * max(scores.values()))


def _splits_well(line: str, separator: str) -> bool:
    kinds = [cell_kind(cell.strip()) for _, row in _rows([line], separator) for cell in row[:12]]
    return len(kinds) > 1 and (TIME in kinds or kinds.count(NUMBER) > 1)
