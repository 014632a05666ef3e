"""Series from files, as people have them.

A file passes through these steps:

    reader                    finds the format, whose module turns the bytes into cells or tables of text
    grid, layouts             find the tables, and turn each layout into a long table with a row for each time
    row_times, measured       read the times and the numbers
    placement, assemble       put the rows in UTC and in order, and make a `Column` of each series
    review                    checks that the result looks like what the file holds
    loading, conversion       apply the plant file's `series` section
    plausibility, coverage    say whether the series suit the plant, and cover the time that is needed
"""

from stoker.adapters.series.column import Column
from stoker.adapters.series.coverage import common_span, require_series
from stoker.adapters.series.loading import load_series, with_history
from stoker.adapters.series.reader import read_file

__all__ = ["Column", "common_span", "load_series", "read_file", "require_series", "with_history"]
