"""From a file's own numbers to what the plant file asks for: counters, units and gaps."""

import numpy as np

from stoker.adapters.series.column import Column
from stoker.adapters.series.table import quoted
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import Measure, find_measure
from stoker.controller.plant.series import SeriesSource
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, Floats


def converted(column: Column, source: SeriesSource) -> Series:
    series = column.series()
    values = _rises(series.values, at_end=column.stamped_at_end) if source.counter else series.values
    if measure := _measure(column, source.unit):
        values = values * measure.factor + measure.offset
        values = values / (np.diff(series.edges) / HOUR) if measure.per_interval else values
    return _filled(Series(series.edges, values), source)


def overlaid(below: Series, above: Series) -> Series:
    """`above` where it has a value, and `below` elsewhere."""
    edges = np.union1d(below.edges, above.edges)
    lower, upper = (values_at(series, edges[:-1]) for series in (below, above))
    return Series(edges, np.where(np.isnan(upper), lower, upper))


def values_at(series: Series, times: Floats) -> Floats:
    padded = np.concatenate([[np.nan], series.values, [np.nan]])
    return padded[np.searchsorted(series.edges, times, side="right")]


def _rises(readings: Floats, *, at_end: bool) -> Floats:
    """A counter that falls was reset or replaced, and what passed in that interval is unknown."""
    rises = np.diff(readings, prepend=np.nan) if at_end else np.diff(readings, append=np.nan)
    return np.where(rises >= 0, rises.round(9), np.nan)


def _measure(column: Column, asked: str | None) -> Measure | None:
    """Asking for kW, Stoker's own unit, of a file in MW can only mean that it is to be converted."""
    if asked is None:
        return None
    in_file, stated = find_measure(column.unit or ""), find_measure(asked)
    if stated is None and in_file is None:
        named = f"the unit {quoted(column.unit)}, which is not known" if column.unit else "no unit"
        raise InputError(f"names {named} for {quoted(column.name)}; in place of `unit: auto`, say what it is")
    if stated is None or in_file is None or (stated.is_own and stated.own == in_file.own):
        return in_file or stated
    if not stated.converts_like(in_file):
        raise InputError(
            f"has {quoted(column.name)} in {in_file.name}, but the plant file says `unit: {asked}`"
        )
    return stated


def _filled(series: Series, source: SeriesSource) -> Series:
    """Nothing is added after the last value: that is not a gap but the end of what is known."""
    known = np.flatnonzero(np.isfinite(series.values))
    if source.gaps == "refuse" or not len(known):
        return series
    gaps = np.flatnonzero(np.isnan(series.values[: known[-1]]))
    following = np.searchsorted(known, gaps)
    began = np.where(following > 0, series.edges[known[following - 1] + 1], series.start)
    short = series.edges[known[following]] - began <= source.max_gap + INSTANT
    middles, values = (series.edges[:-1] + series.edges[1:]) / 2, series.values.copy()
    values[gaps[short]] = {
        "interpolate": np.interp(middles[gaps], middles[known], values[known]),
        "hold": values[known[np.maximum(following - 1, 0)]],
        "zero": np.zeros(len(gaps)),
    }[source.gaps][short]
    return Series(series.edges, values)
