"""Series between pandas and Stoker."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stoker.adapters.series import Column, common_span, read_file
from stoker.adapters.series.conversion import converted, values_at
from stoker.adapters.series.intervals import row_ends
from stoker.adapters.series.plausibility import size_warnings
from stoker.adapters.series.reader import file_options, naming
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.series import SeriesSource
from stoker.controller.series import Series
from stoker.controller.timeline import Floats
from stoker.studies.series import gather_series

log = logging.getLogger(__name__)

File = str | PathLike[str]
Source = pd.DataFrame | pd.Series | File
SeriesInput = Source | Sequence[Source] | Mapping[str, pd.Series | File] | None


def read_series(path: File, timezone: str | None = None, **options: Any) -> pd.DataFrame:
    """Every series in a file, by the start of each row, with the file's own numbers and NaN for a gap.

    The index is in UTC. If neither the file nor `timezone` names a zone, it has none, and a plan takes it to
    be in the site's. `options` are those of `stoker series`; `attrs["units"]` has each column's unit.
    """
    reading = file_options(**options)
    columns = read_file(Path(path), timezone, reading)
    series = {name: column.series() for name, column in columns.items()}
    starts = np.unique(np.concatenate([one.edges[:-1] for one in series.values()]))
    index = time_index(starts, "UTC")
    if timezone is None:
        elsewhere = read_file(Path(path), "+05:00", reading)
        if all(elsewhere[name].starts[0] != column.starts[0] for name, column in columns.items()):
            index = index.tz_localize(None)
    frame = pd.DataFrame({name: values_at(one, starts) for name, one in series.items()}, index)
    frame.attrs["units"] = {name: column.unit for name, column in columns.items()}
    return frame


def time_index(times: Floats, zone: str) -> pd.DatetimeIndex:
    return pd.to_datetime(np.round(times * 1000), unit="ms", utc=True).tz_convert(zone).rename("time")


def series_for(
    plant: Plant, path: Path, given: SeriesInput, start: float | None, end: float | None = None
) -> dict[str, Series]:
    """What is given, and for the rest what the plant file names."""
    specs, frames = _files_and_frames(given)
    ours = {  # an unused column may help a forecast, or be the spelling that was meant
        name: _from_pandas(plant, name, one)
        for name, one in frames
        if name in plant.series_names or pd.api.types.is_numeric_dtype(one)
    }
    first, last = common_span(plant, ours) or (None, None)
    others = plant.model_copy(update={"series": {k: v for k, v in plant.series.items() if k not in ours}})
    span = first if start is None else start, last if end is None else end
    return gather_series(others, path, specs, *span) | ours


def _files_and_frames(given: SeriesInput) -> tuple[list[str], list[tuple[str, pd.Series]]]:
    specs: list[str] = []
    frames: list[tuple[str, pd.Series]] = []
    sources = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for name, source in given.items() if isinstance(given, Mapping) else (("", one) for one in sources):
        if isinstance(source, str | PathLike):
            specs.append(f"{name}={fspath(source)}" if name else fspath(source))
        elif isinstance(source, pd.DataFrame) and not name:
            frames += [(str(title), column) for title, column in source.items()]
        elif isinstance(source, pd.Series):
            frames.append((name or str(source.name), source))
        else:
            raise InputError(f"series: expected a pandas object or a path, not a {type(source).__name__}")
    names = [name for name, _ in frames]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"series {name!r} is given twice")
    return specs, frames


def _from_pandas(plant: Plant, name: str, given: pd.Series) -> Series:
    """Like a file's column: missing rows are gaps, and the plant file's `unit` and `gaps` apply."""
    with naming(f"series {name!r}"):
        rows = _by_utc(given, plant.zone)
        try:
            values = rows.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"holds something that is not a number ({error})") from None
        starts = (
            pd.DatetimeIndex(rows.index).as_unit("ms").to_numpy(dtype="datetime64[ms]").astype(float) / 1000
        )
        ends = row_ends(starts, np.full(len(starts), np.nan), plant.control.step)
        unit = given.attrs.get("units", {}).get(given.name)
        column = Column(name, name, unit, starts, ends, values, explain=lambda _: "no value")
        series = converted(column, plant.series.get(name, SeriesSource()))
    for warning in (*series.warnings, *size_warnings(plant, name, series)):
        log.warning("%s", warning)
    return series


def _by_utc(given: pd.Series, zone: str) -> pd.Series:
    index = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or index.empty:
        raise InputError("needs at least one row, and a time for each as its index (a DatetimeIndex)")
    if index.tz is None:  # of a time that comes twice in autumn, the first is summer time
        index = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
    for skipped in given.index[index.isna() & given.notna().to_numpy()]:
        raise InputError(f"{skipped} does not exist in {zone}; give the index its own zone with tz_localize")
    for repeated in index[index.duplicated() & index.notna()]:
        raise InputError(f"has two rows for {repeated}")
    return given.set_axis(index.tz_convert("UTC"))[index.notna()].sort_index()
