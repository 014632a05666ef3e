"""Logs that write a row only when a value changes. Silence in such a log is no gap."""

from collections.abc import Sequence

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.table import Table
from stoker.controller.timeline import DAY, MINUTE, Bools, Floats

SAYS_SO = words.Words("last_(?:changed|updated) entity_id")
FEWEST_ROWS = 8


def says_on_change(table: Table) -> bool:
    """Home Assistant's histories are known by their headings."""
    return any(SAYS_SO.make_up(field.heading) for field in table.fields)


def looks_on_change(stamps: Floats, columns: Sequence[Floats]) -> bool:
    """Whether the rows come at no rhythm, and none repeats the one before."""
    steps = np.diff(stamps)
    if len(steps) < FEWEST_ROWS or not columns:
        return False
    usual = float(np.quantile(steps, 0.5, method="lower"))
    regular = np.mean(np.abs(steps - usual) <= 0.12 * usual)
    if regular > 0.9 or usual >= DAY or not never_repeats(columns):
        return False
    is_on_grid = steps.min() >= 5 * MINUTE and not (steps % steps.min()).any()
    if regular < 0.5 and not is_on_grid:
        return True
    # On a grid, rows may just be missing. But a few values that come and go would repeat by chance.
    shares = np.unique(
        sum(np.nan_to_num(one) * (at + 1) for at, one in enumerate(columns)), return_counts=True
    )
    return bool(np.sum(shares[1] * (shares[1] - 1.0)) / len(stamps) >= 5 and len(np.unique(steps)) > 3)


def never_repeats(columns: Sequence[Floats]) -> bool:
    changed = np.zeros(len(columns[0]), dtype=bool)
    for values in columns:
        rows = np.flatnonzero(np.isfinite(values))
        changed[rows] |= np.diff(values[rows], prepend=np.nan) != 0
    filled = np.any(np.isfinite(columns), axis=0)
    return bool(filled.any() and changed[filled].mean() >= 0.98)


def held_until(stamps: Floats, written: Bools, log_end: float, lone_length: float) -> Floats:
    """The end of each written row: the next one, or the end of the whole log."""
    starts = stamps[written]
    usual = float(np.median(np.diff(stamps))) if len(stamps) > 1 else lone_length
    return np.append(starts[1:], max(log_end, stamps[-1]) + usual)[: len(starts)]
