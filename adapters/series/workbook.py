"""Excel workbooks."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from stoker.adapters.series import limits
from stoker.adapters.series.grid import Grid, Row
from stoker.adapters.series.layouts import grid_tables
from stoker.adapters.series.numbers import number_text
from stoker.adapters.series.table import TEXT, Table, quoted, sample
from stoker.controller.errors import InputError

WORKBOOK_CELLS = 10_000_000  # a sheet is held as a full rectangle, up to its farthest cell
UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s>/])(?![^<>]{0,300}\sr\s*=)")


def check_parts(parts: Mapping[str, bytes]) -> None:
    for name, part in parts.items():
        if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in part[:10_000].replace(b"\0", b""):
            raise InputError("declares XML entities, which are refused")
        if b"sheetData" in part:
            limits.refuse_past(WORKBOOK_CELLS, _extent(part), "cells up to the farthest one of a sheet")


def workbook_tables(data: bytes, text_tables: Callable[[bytes], list[Table]]) -> list[Table]:
    """`text_tables` reads a sheet that has each line of a text file in one cell."""
    tables = []
    for name, grid in _sheets(data):
        place = f"sheet {quoted(name)}, row"
        filled = [cells for cells in grid.columns if (cells != "").any()]
        if len(filled) == 1 and any(re.search(r"\d.*[;,\t|'].*\d", text[:500]) for text in sample(filled[0])):
            lines = np.full(grid.lines[-1], "", dtype=TEXT)
            lines[grid.lines - 1] = filled[0]
            found = text_tables("\n".join(lines.tolist()).encode(errors="replace"))
            tables += [replace(one, place=one.place.replace("line", place), title=name) for one in found]
        else:
            tables += grid_tables(grid, place, title=name)
    return tables


def _extent(sheet: bytes) -> int:
    """Rows times columns, up to the farthest cell that is more than a format."""
    places = re.findall(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["'](?![^<>]{0,300}/>)""", sheet)
    widest = max({letters.upper() for letters, _ in places}, key=lambda one: (len(one), one), default=b"")
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(widest[:8])))
    height = max((int(row.lstrip(b"0")[:12] or 0) for row in {row for _, row in places}), default=0)
    if UNPLACED_CELL.search(sheet):  # cells and rows need not say where they are
        rows = re.split(rb"<(?:\w+:)?row\b", sheet)
        width, height = width + max(len(UNPLACED_CELL.findall(row)) for row in rows), max(height, len(rows))
    return int(width * height)


def _sheets(data: bytes) -> list[tuple[str, Grid]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        limits.refuse_past(limits.TABLES, len(book.sheet_names), "sheets")
        shown = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        return [(name, Grid.of(_rows(book, name))) for name in shown]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in the library is not an Exception
        raise InputError("is damaged or locked with a password, or is not an Excel workbook") from None


def _rows(book: CalamineWorkbook, name: str) -> Iterator[tuple[int, Row]]:
    for line, row in enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1):
        yield line, [_text(cell) for cell in row]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, date) and cell.year <= 1900:  # how a time of day of 24:00 is stored
        return cell.strftime("%H:%M:%S").replace("00:00:00", "24:00:00")
    return cell.isoformat() if isinstance(cell, datetime | date | time) else str(cell)
