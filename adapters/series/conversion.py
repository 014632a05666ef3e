"""From a file's own numbers to what the plant file asks for: counters, units, gaps and instants."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stoker.adapters.series.column import Column
from stoker.adapters.series.table import quoted
from stoker.controller.counters import Event, Span, counter_rates
from stoker.controller.errors import InputError
from stoker.controller.plant.measures import Measure, find_measure
from stoker.controller.plant.series import SeriesSource
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Floats, iso_time

SUBSTEP = 15 * MINUTE  # values for single moments are joined by straight lines, in steps of this length
COUNTER_EVENTS: dict[Event | None, str] = {
    "glitch": "leaves its course and comes back",
    "replaced": "goes on from another level, as a new meter does",
    "reset": "starts again from zero",
    "stalled": "stands still and then catches up",
}


@dataclass(frozen=True, eq=False)
class FileSeries(Series):
    """A series that can say where it came from, why it has no value at some time, and what may be wrong."""

    file: str = ""
    explain: Callable[[float], str] | None = None
    warnings: tuple[str, ...] = ()


def converted(column: Column, source: SeriesSource) -> FileSeries:
    series = _rises(column) if source.counter else _as_written(column)
    values = series.values
    if measure := _measure(column, source.unit):
        values = values * measure.factor + measure.offset
        values = values / (np.diff(series.edges) / HOUR) if measure.per_interval else values
    result = _filled(Series(series.edges, values), source)
    result = _between_instants(result) if column.instants else result
    return FileSeries(result.edges, result.values, "", series.explain, series.warnings)


def overlaid(below: Series, above: Series) -> Series:
    """`above` where it has a value, and `below` elsewhere."""
    edges = np.union1d(below.edges, above.edges)
    lower, upper = (values_at(series, edges[:-1]) for series in (below, above))
    return Series(edges, np.where(np.isnan(upper), lower, upper))


def values_at(series: Series, times: Floats) -> Floats:
    padded = np.concatenate([[np.nan], series.values, [np.nan]])
    return padded[np.searchsorted(series.edges, times, side="right")]


def _as_written(column: Column) -> FileSeries:
    series = column.series()
    return FileSeries(series.edges, series.values, "", column.explain, column.warnings)


def _rises(column: Column) -> FileSeries:
    """What a running total rose by in each interval."""
    series = column.series()
    edges, readings = series.edges, series.values
    if column.on_change:  # a sensor that is away for a moment has lost no energy
        kept = np.isfinite(readings) | (np.diff(edges) > HOUR)
        kept[0] = True
        edges, readings = np.append(edges[:-1][kept], edges[-1]), readings[kept]
    at_end = column.stamped_at_end
    times = edges[1:] if at_end else edges[:-1]
    counted = counter_rates(times, readings)
    rises = (counted.rates * np.diff(times) / HOUR).round(9)

    def explain(time: float) -> str:
        for span in (one for one in counted.events if one.start <= time < one.end and np.isnan(one.rate)):
            return f"the counter {COUNTER_EVENTS[span.event]}, so what it counted then is unknown"
        at = int(np.searchsorted(edges, time, side="right")) - 1
        if not 0 <= at < len(readings) or np.isnan(readings[at]):
            return column.explain(time)
        return column.explain(edges[at] - 1 if at_end else edges[at + 1])

    warnings = (*column.warnings, *_counter_warnings(column.name, counted.events))
    return FileSeries(edges, np.insert(rises, 0 if at_end else len(rises), np.nan), "", explain, warnings)


def _counter_warnings(name: str, events: list[Span]) -> Iterator[str]:
    """Wraps and daily resets are what counters do, and go without saying."""
    for event, said in COUNTER_EVENTS.items():
        spans = [one for one in events if one.event == event]
        is_daily = event == "reset" and (len(spans) > 1 or all(one.end % HOUR == 0 for one in spans))
        if spans and not is_daily:
            again = f" and {len(spans) - 1} more times" if len(spans) > 1 else ""
            done = "is unknown" if np.isnan(spans[0].rate) else "is taken from the readings around it"
            yield (
                f"the counter {quoted(name)} {said} after {iso_time(spans[0].start, 'UTC')}{again}; "
                f"the power there {done}"
            )


def _between_instants(series: Series) -> Series:
    """Means over short steps, from values for single moments. With no next value, one holds for its step."""
    lengths = np.diff(series.edges)
    counts = np.where(np.isfinite(series.values), np.clip(lengths // SUBSTEP, 1, 24), 1).astype(int)
    row = np.repeat(np.arange(len(lengths)), counts)
    place = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    rises = np.nan_to_num(np.diff(series.values, append=np.nan))
    edges = np.append(series.edges[row] + lengths[row] * place / counts[row], series.end)
    return Series(edges, (series.values[row] + rises[row] * (place + 0.5) / counts[row]).round(9))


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
