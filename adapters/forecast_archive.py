"""Archived forecasts, for a backtest on only what was known at the time.

A CSV file with a column `issued`, and either of two layouts:

- a row for each issue, with columns `NAME_k1`, `NAME_k2`… for the hour that ends that many hours later;
- a row for each issue and interval, with the interval's start in `time`, and a column for each series.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from stoker.adapters.series.delimited import as_utf8, delimited_tables
from stoker.adapters.series.numbers import decimal_mark, is_gap, marked_cells, to_numbers, to_values
from stoker.adapters.series.reader import load_bytes, naming
from stoker.adapters.series.stamps import read_stamps
from stoker.adapters.series.table import Cells, Table, quoted
from stoker.adapters.series.zones import to_utc
from stoker.controller.errors import InputError
from stoker.controller.forecast.foresight import IssuedForecast
from stoker.controller.forecast.roles import role_of
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, Floats

LEAD_COLUMN = re.compile(r"(.+)_k(\d{1,3})")


def load_archive(path: Path, plant: Plant) -> list[IssuedForecast]:
    """The forecasts of the series that the plant has a use for. Times without an offset are the site's."""
    with naming(path):
        tables = delimited_tables(as_utf8(load_bytes(path), None))
        columns = {field.heading.strip(): field.cells for table in tables[:1] for field in table.fields}
        times = {
            key: columns.pop(name) for name in list(columns) if (key := name.lower()) in ("issued", "time")
        }
        if "issued" not in times:
            raise InputError("has no column 'issued', for the time at which each forecast came out")
        table, read = tables[0], _by_interval if "time" in times else _by_lead
        stamps = {key: _seconds(table, key, cells, plant.zone) for key, cells in times.items()}
        if not (forecasts := list(read(table, stamps, columns, plant))):
            wanted = ", ".join(plant.series_names) or "air"
            raise InputError(f"forecasts none of the plant's series ({wanted}); name columns like air_k1")
        return forecasts


def _by_lead(
    table: Table, stamps: Mapping[str, Floats], columns: Mapping[str, Cells], plant: Plant
) -> Iterator[IssuedForecast]:
    by_name: dict[str, dict[int, Floats]] = defaultdict(dict)
    for heading, cells in columns.items():
        if (match := LEAD_COLUMN.fullmatch(heading)) and int(match[2]) and role_of(plant, match[1]):
            by_name[match[1]][int(match[2])] = _numbers(table, heading, cells)
    for name, leads in by_name.items():
        values = np.full((len(stamps["issued"]), max(leads)), np.nan)
        for lead, column in leads.items():
            values[:, lead - 1] = column
        for issued, row in zip(stamps["issued"].tolist(), values, strict=True):
            yield IssuedForecast(issued, name, Series.regular(issued, HOUR, row))


def _by_interval(
    table: Table, stamps: Mapping[str, Floats], columns: Mapping[str, Cells], plant: Plant
) -> Iterator[IssuedForecast]:
    """A value holds until the next one of its issue, and the last as long as the one before it."""
    values = {name: _numbers(table, name, cells) for name, cells in columns.items() if role_of(plant, name)}
    order = np.lexsort((stamps["time"], stamps["issued"]))
    for rows in np.split(order, np.flatnonzero(np.diff(stamps["issued"][order])) + 1):
        starts, lengths = stamps["time"][rows], np.diff(stamps["time"][rows])
        if not lengths.all():
            line = table.lines[rows[int(np.argmin(lengths)) + 1]]
            raise InputError(f"line {line}: this forecast already has a value for that time")
        edges = np.append(starts, starts[-1] + (lengths[-1] if len(lengths) else HOUR))
        for name, column in values.items():
            yield IssuedForecast(float(stamps["issued"][rows[0]]), name, Series(edges, column[rows]))


def _seconds(table: Table, heading: str, cells: Cells, zone: str) -> Floats:
    stamps = read_stamps(cells, None)[0]
    seconds = stamps.wall - stamps.offset
    local = np.isnan(stamps.offset) & np.isfinite(stamps.day)
    seconds[local] = to_utc(stamps.wall[local], ZoneInfo(zone)) if local.any() else 0.0
    if len(bad := np.flatnonzero(np.isnan(seconds))):
        raise InputError(f"line {table.lines[bad[0]]}: {quoted(cells[bad[0]])} in {heading!r} is not a time")
    return seconds


def _numbers(table: Table, heading: str, cells: Cells) -> Floats:
    mark = decimal_mark(marked_cells(cells)) or ("," if table.separator == ";" else ".")
    for row in np.flatnonzero(np.isnan(to_numbers(cells, mark))):
        if not is_gap(cells[row].strip()):
            raise InputError(f"line {table.lines[row]}: {quoted(cells[row])} in {heading!r} is not a number")
    return to_values(cells, mark)
