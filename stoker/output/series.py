"""What `stoker series` prints."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from stoker.adapters.series import Column
from stoker.controller.plant.series import find_zone
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import Floats
from stoker.output import printable

HEADINGS = ("series", "unit", "from", "until", "step", "values", "gaps", "lowest", "mean", "highest")
PIECE = 100_000


def print_series(file: Path, columns: Mapping[str, Column], zone: str | None, *, as_json: bool) -> None:
    if as_json:
        sys.stdout.writelines(_json_pieces(columns))
    else:
        print(_table(columns, find_zone(zone or "UTC") or UTC))
    notes = [f"{file}: {note}" for one in columns.values() for note in one.notes]
    warnings = [f"warning: {file}: {warning}" for one in columns.values() for warning in one.warnings]
    for line in dict.fromkeys([*notes, *warnings]):
        print(printable(line), file=sys.stderr)


def _json_pieces(columns: Mapping[str, Column]) -> Iterator[str]:
    """Piece by piece, since millions of rows would take gigabytes as one document."""
    yield '{"series": {'
    for at, (name, column) in enumerate(columns.items()):
        series = column.series()
        yield f'{", " if at else ""}{json.dumps(name)}: {{"time": ['
        yield from _items(series.edges[:-1], _times)
        yield '], "values": ['
        yield from _items(series.values, _numbers)
        yield f'], "unit": {json.dumps(column.unit)}}}'
    yield "}}\n"


def _items(array: Floats, spell: Callable[[Floats], str]) -> Iterator[str]:
    return ((", " if at else "") + spell(array[at : at + PIECE]) for at in range(0, len(array), PIECE))


def _times(times: Floats) -> str:
    return '"' + 'Z", "'.join(times.astype("M8[s]").astype("U19").tolist()) + 'Z"'


def _numbers(values: Floats) -> str:
    return json.dumps(values.tolist())[1:-1].replace("NaN", "null")


def _table(columns: Mapping[str, Column], zone: tzinfo) -> str:
    rows = [HEADINGS, *(tuple(map(printable, _summary(column, zone))) for column in columns.values())]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    aligned = (
        [c.ljust(w) if at < 4 else c.rjust(w) for at, (c, w) in enumerate(zip(row, widths, strict=True))]
        for row in rows
    )
    return "\n".join("  ".join(cells) for cells in aligned)


def _summary(column: Column, zone: tzinfo) -> tuple[str, ...]:
    series = column.series()
    known = series.values[np.isfinite(series.values)]
    span = (
        datetime.fromtimestamp(time, zone).isoformat(" ", "minutes") for time in (series.start, series.end)
    )
    step = format_duration(float(np.quantile(column.ends - column.starts, 0.5, method="lower")))
    figures = (f"{figure(known):.6g}" if len(known) else "" for figure in (np.min, np.mean, np.max))
    counts = (str(len(known)), str(len(series.values) - len(known)))
    return (column.name, column.unit or "", *span, step, *counts, *figures)
