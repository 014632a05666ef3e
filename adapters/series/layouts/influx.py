"""InfluxDB's annotated CSV: sections with their own headings, and a series for each field and set of tags."""

from dataclasses import replace

import numpy as np

from stoker.adapters.series import limits
from stoker.adapters.series.grid import Grid
from stoker.adapters.series.table import TEXT, Cells, Field, Table

BOOKKEEPING = ("", "result", "table", "_start", "_stop")


def tables(grid: Grid, place: str) -> list[Table]:
    """All sections as one table."""
    header = next((row for row in grid.rows(0, 5) if "_time" in row and "table" in row), None)
    if header is None:
        return []
    grid = grid.take(~np.strings.startswith(grid.columns[0], "#"))
    is_header = grid.columns[header.index("table")] == "table"
    tops = np.flatnonzero(is_header).tolist()
    limits.refuse_past(limits.TABLES, len(tops), "tables")
    columns: dict[str, Cells] = {}
    for top, end in zip(tops, [*tops[1:], len(grid)], strict=False):
        for heading, cells in zip(grid.rows(top, top + 1)[0], grid.columns, strict=True):
            if heading not in BOOKKEEPING:
                if heading not in columns:
                    limits.refuse_past(limits.CELLS, len(grid) * (len(columns) + 1), "cells")
                    columns[heading] = np.full(len(grid), "", dtype=TEXT)
                columns[heading][top:end] = cells[top:end]
    fields = [Field(heading, cells[~is_header]) for heading, cells in columns.items()]
    if "_value" in columns:  # otherwise the fields were pivoted into columns
        fields = [_with_role(one) for one in fields]
    return [Table(fields, grid.lines[~is_header], place, separator=",")]


def _with_role(field: Field) -> Field:
    if field.heading in ("_time", "_value"):
        return field
    varies = len(field.cells) and (field.cells != field.cells[0]).any()
    return replace(field, role="key" if varies else "label")
