"""Series from files, as people have them.

A format's module turns bytes into a `Table` of text; `assemble` finds its times and numbers and gives
`Column`s; `loading` applies the plant file's `series` section; `coverage` says whether that is enough.
"""

from stoker.adapters.series.column import Column
from stoker.adapters.series.coverage import common_span, require_series
from stoker.adapters.series.loading import load_series, with_history
from stoker.adapters.series.reader import read_file

__all__ = ["Column", "common_span", "load_series", "read_file", "require_series", "with_history"]
