"""Known series are written in each layout, over both clock changes, and read back exactly."""

import os
from datetime import date
from random import Random

import pytest

from tests.support.layouts import LAYOUTS, Case, saved
from tests.support.series import read

SEEDS = int(os.environ.get("STOKER_LAYOUT_SEEDS", "6"))
# Each span has a clock change on its third day, and a day past the 12th to tell the day from the month.
SPANS = [
    ("Europe/Berlin", date(2025, 3, 28), 4),
    ("Europe/Berlin", date(2025, 10, 24), 4),
    ("Europe/London", date(2024, 3, 29), 4),
    ("Europe/London", date(2024, 10, 25), 4),
    ("America/Chicago", date(2021, 3, 12), 4),
    ("America/Chicago", date(2025, 10, 31), 4),
]


def check(layout, seed, span, *, as_workbook):
    random = Random(seed)
    rows, known = layout(Case(random, *span))
    columns = read(saved(rows, random, as_workbook=as_workbook), timezone=span[0]).values()
    found = [dict(zip(one.starts.tolist(), one.values.tolist(), strict=True)) for one in columns]
    for series in known:
        assert {start.timestamp(): value for start, value in series.items()} in found
    assert not [one.warnings or one.doubt for one in columns if one.warnings or one.doubt]
    main = [one for one in columns if one.standing == "main"]
    assert 0 < len(main) <= len(known) and all((one.ends[:-1] == one.starts[1:]).all() for one in main)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_back_exactly(layout, seed):
    check(layout, seed, SPANS[seed % len(SPANS)], as_workbook=seed % 5 == 1)


@pytest.mark.parametrize(
    "layout", [one for one in LAYOUTS if one.__name__ in ("clocks_across", "end_stamps")]
)
def test_one_file_with_both_clock_changes(layout):
    check(layout, 1, ("Europe/Berlin", date(2025, 3, 20), 230), as_workbook=False)
