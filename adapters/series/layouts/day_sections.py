"""A table for each day, one under another, each with its date in its own title."""

from stoker.adapters.series import limits
from stoker.adapters.series.grid import NEAR_COLUMNS, Grid
from stoker.adapters.series.numbers import is_number
from stoker.adapters.series.row_times import DATE_IN_TEXT
from stoker.adapters.series.spelling import is_date

MOST_ROWS = 150_000
MOST_IN_DAY = 1700  # rows
FEWEST_ROWS = 3  # in a section: its title, its headings and its values


def split(grid: Grid) -> list[Grid]:
    """The sections, or else the whole grid."""
    left = Grid(grid.columns[:NEAR_COLUMNS], grid.lines)
    titles: list[int] = []
    for first in range(0, len(grid) if len(grid) <= MOST_ROWS else 0, 100):
        for at, row in enumerate(left.rows(first, first + 100), first):
            if any(is_date(found[0]) for cell in row for found in DATE_IN_TEXT.finditer(cell[:200])):
                if titles and at - titles[-1] < FEWEST_ROWS:
                    return [grid]
                titles.append(at)
        if not titles or first - titles[-1] > MOST_IN_DAY:
            return [grid]
    if len(titles) < 2 or len(grid) - titles[-1] < FEWEST_ROWS:
        return [grid]
    # Where the date stands beside the day's first value, the rows are an ordinary table.
    if any(is_number(cell) for at in titles[:2] for cell in grid.rows(at, at + 1)[0]):
        return [grid]
    limits.refuse_past(limits.TABLES, len(titles), "tables")
    return [grid.part(top, end) for top, end in zip([0, *titles[1:]], [*titles[1:], len(grid)], strict=True)]
