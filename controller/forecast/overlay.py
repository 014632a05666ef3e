"""Laying one series over another."""

import numpy as np

from stoker.controller.series import Series
from stoker.controller.timeline import Floats


def values_at(series: Series, times: Floats) -> Floats:
    """NaN outside the series."""
    padded = np.concatenate([[np.nan], series.values, [np.nan]])
    return padded[np.searchsorted(series.edges, times, side="right")]


def overlay(below: Series | None, above: Series) -> Series:
    """`above` wherever it has a value, and `below` elsewhere."""
    if below is None or not len(below.values):
        return above
    edges = np.union1d(below.edges, above.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    upper = values_at(above, middles)
    return Series(edges, np.where(np.isfinite(upper), upper, values_at(below, middles)))


def cut(series: Series, start: float, end: float) -> Series:
    """Exactly the part from `start` to `end`."""
    part = series.between(start, end)
    return Series(np.clip(part.edges, start, end), part.values) if len(part.values) else part
