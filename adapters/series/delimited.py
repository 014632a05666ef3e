"""Text files with separators: CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from adapters.plant_file.text import MARKS
from adapters.series import limits
from adapters.series.layout import HEAD_ROWS, NUMBER, TIME, Grid, Row, cell_kind, find_tables
from adapters.series.table import Table, settle
from controller.errors import InputError

SEPARATORS = (";", "\t", "|", ",", " ")  # a comma or a space may also stand inside a number or a date


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """A byte-order mark decides; then the user; then UTF-8 if it fits; then Western Windows."""
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:400])
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode(errors="replace")
    except UnicodeError:
        if encoding is None:
            return data.decode("cp1252", errors="replace").encode()
        raise InputError(f"is not {encoding} text throughout; {settle('encoding', 'NAME')}") from None


def delimited_tables(data: bytes) -> list[Table]:
    if all(re.fullmatch(r'"[^"]*[,;]([^"]|"")*"\s*', line) for line in islice(_lines(data), 5)):
        data = re.sub(rb'(?m)^"|"(?=\r?$)|"(")', rb"\1", data)  # a spreadsheet took each line for one cell
    separator = _separator(list(islice(_lines(data), HEAD_ROWS)))
    return find_tables(read_grid(data, separator), "line", separator=separator)


def read_grid(data: bytes, separator: str) -> Grid:
    return Grid.of(_rows(_lines(data), separator))


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 3 or min(even, odd) > len(head) / 20 or not head:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _lines(data: bytes) -> Iterable[str]:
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
