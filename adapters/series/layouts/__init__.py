"""Layouts: the ways in which files arrange their values.

Each module recognises one layout and turns it into the long table, which has a row for each time and a column
for each quantity. A table that a layout does not recognise passes through it unchanged.
`stacked` and `registers` need the rows' times, so `assemble` calls them, and `reader` calls `mscons`.
"""

import re
from dataclasses import replace

from stoker.adapters.series.grid import Grid, find_tables
from stoker.adapters.series.layouts import (
    blocks,
    day_sections,
    influx,
    legend,
    nem12,
    side_by_side,
    sideways,
    times_across,
)
from stoker.adapters.series.table import Table
from stoker.controller.plant.series import FileOptions


def grid_tables(grid: Grid, place: str, title: str = "", separator: str = "") -> list[Table]:
    """The tables in the cells of a text file, a sheet or a web page."""
    if found := nem12.tables(grid, place) or influx.tables(grid, place):
        return [replace(table, title=title) for table in found]
    if turned := sideways.turned(grid):
        grid, place = turned, re.sub("(line|row)$", "column", place)
    tables = [one for part in day_sections.split(grid) for one in find_tables(part, place, title, separator)]
    return [part for table in tables for part in side_by_side.split(legend.named(table))]


def long_table(table: Table, options: FileOptions) -> Table:
    """The table with a row for each time, if it had a row for each day or product."""
    return times_across.unfolded(table, options) or blocks.timed(table, options) or table
