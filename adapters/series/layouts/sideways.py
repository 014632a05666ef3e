"""Dates across the columns, with a row for each series or for each time of day."""

from itertools import chain

from stoker.adapters.series.grid import HEAD_ROWS, Grid
from stoker.adapters.series.numbers import is_number
from stoker.adapters.series.slots import day_slots
from stoker.adapters.series.spelling import is_date


def turned(grid: Grid) -> Grid | None:
    """The grid with rows and columns exchanged. Titles above the table stay rows."""
    width = len(grid.columns)
    if not 1 < len(grid) < HEAD_ROWS:
        return None
    rows = grid.rows(0, len(grid))
    dates = [sum(map(is_date, row)) for row in rows]
    top = dates.index(max(dates))
    if max(dates) < max(2, width / 2) or sum(count > 0 for count in dates[top:]) > 2:
        return None
    has_hours = bool(day_slots([row[0] for row in rows[top + 1 :]])) and not any(map(is_number, rows[top]))
    if not (has_hours or (len(grid) < width and max(dates) > max(2, width / 2))):
        return None
    first = next(at for at, row in enumerate(rows) if at == top or 2 * sum(map(bool, row)) > width)
    titles = ((0, row[:8]) for row in rows[:first])
    return Grid.of(chain(titles, enumerate((cells[first:].tolist() for cells in grid.columns), 1)))
