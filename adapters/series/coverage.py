"""Whether the series cover the time that a plan or a backtest needs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stoker.adapters.plant_file import locate
from stoker.adapters.series.conversion import FileSeries
from stoker.adapters.spelling import suggestion
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.values import format_duration
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, iso_time


def common_span(plant: Plant, series: Mapping[str, Series]) -> tuple[float, float] | None:
    """What all the series that the plant uses cover; if it uses none, all that are given."""
    used = [series[name] for name in plant.series_names if name in series] or list(series.values())
    return (max(one.start for one in used), min(one.end for one in used)) if used else None


def require_series(
    plant: Plant, plant_path: Path, series: Mapping[str, Series], start: float, end: float
) -> None:
    """Refuses a series that is unknown, or has no value at some time from `start` to `end`."""
    for key_path, name in plant.series_keys():
        if name not in series:
            raise _unknown(plant, plant_path, key_path, name, series)
    for name in plant.series_names:
        one = series[name]
        if shortfall := _shortfall(plant, name, one, start, end):
            time, cause = shortfall
            if isinstance(one, FileSeries) and one.explain:
                raise InputError(f"{one.file}: series {name!r} {cause.replace('{why}', one.explain(time))}")
            raise InputError(f"series {name!r} {cause.replace(' ({why})', '')}")


def _unknown(
    plant: Plant, path: Path, key_path: KeyPath, name: str, series: Mapping[str, Series]
) -> InputError:
    place = f"{locate(path, key_path)}: {'.'.join(map(str, key_path))}"
    source = plant.series.get(name)
    if source and source.feed:
        return InputError(f"{place}: series {name!r} has a feed, which only the daemon asks; give --series")
    spare = [other for other in series if other not in plant.series_names and other.isprintable()]
    advice = (
        suggestion(name, spare) or f"; give it as a column of --series FILE, or with --series {name}=FILE"
    )
    return InputError(f"{place}: unknown series {name!r}{advice}")


def _shortfall(plant: Plant, name: str, series: Series, start: float, end: float) -> tuple[float, str] | None:
    """The first time without a value, and what to say of it."""

    def shown(time: float) -> str:
        return iso_time(time, plant.zone)

    if series.start > start + INSTANT:
        return start, f"begins at {shown(series.start)} ({{why}}), but is needed from {shown(start)}"
    needed = series.between(start + INSTANT, max(end - INSTANT, start + 2 * INSTANT))
    if len(gaps := np.flatnonzero(~np.isfinite(needed.values))):
        time = float(needed.edges[gaps[0]])
        is_last = not np.isfinite(series.between(time, series.end).values).any()
        advice = "" if is_last or not isinstance(series, FileSeries) else _gap_advice(plant, name)
        return time, f"has no value at {shown(time)} ({{why}}){advice}"
    if series.end < end - INSTANT:
        return series.end, f"ends at {shown(series.end)} ({{why}}), but is needed until {shown(end)}"
    return None


def _gap_advice(plant: Plant, name: str) -> str:
    source = plant.series.get(name)
    if source and source.gaps != "refuse":
        return f"; the gap is longer than its `max_gap` of {format_duration(source.max_gap)}"
    return f"; to fill gaps, write series: {{{name}: {{gaps: interpolate}}}} in the plant file"
