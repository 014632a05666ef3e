"""NEM12, in which Australian meters' values are handed out. The `nemreader` package reads its records."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stoker.adapters.series import words
from stoker.adapters.series.grid import Grid, Row
from stoker.adapters.series.numbers import number_text
from stoker.adapters.series.table import Field, Table, TimeOfDay, as_cells
from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY, MINUTE

MARKET_TIME = "UTC+10:00"  # in every state, all year
CHANNEL, DAY_OF_VALUES, EVENT = "200", "300", "400"
QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
PLAIN_NUMBER = re.compile(r"-?([0-9]{1,15}[.,]?[0-9]*|[.,][0-9]+)")
NO_READING = "N"

_Channel = tuple[str, str, str]  # the metering point, the data stream and the unit
_Days = dict[str, tuple[int, Row, list[Any]]]  # by date: the line, its cells and the readings


def tables(grid: Grid, place: str) -> list[Table]:
    head = grid.rows(0, 4) if len(grid.columns) > 1 else []
    if any(row[0] == "100" and row[1].upper() == "NEM13" for row in head):
        raise InputError("is a NEM13 file, which has no values by interval; ask for the NEM12 file")
    has_title = any(row[0] == "100" and row[1].upper() == "NEM12" for row in head)
    if not has_title and not (len(grid.columns) > 25 and [row[0] for row in head[:2]] == ["200", "300"]):
        return []
    channels = _channels(grid, place)
    if not channels:
        raise InputError("is a NEM12 file with no record of values")
    return [_table(channel, days, place) for channel, days in channels.items()]


def _channels(grid: Grid, place: str) -> dict[_Channel, _Days]:
    """A day that is given again was revised, so the later record stands."""
    from nemreader import nem_reader

    channels: dict[_Channel, _Days] = defaultdict(dict)
    details: Any = None
    readings: list[Any] = []
    for line, row in zip(grid.lines.tolist(), grid.rows(0, len(grid)), strict=True):
        with _record(f"{place} {line}", row[0]):
            if row[0] == CHANNEL:
                details = nem_reader.parse_200_row(row[:9])
            elif row[0] == DAY_OF_VALUES:
                cells = _checked(row, details.interval_length)
                day = nem_reader.parse_300_row(cells, details.interval_length, details.uom, "")
                readings = day.interval_values
                channels[details.nmi, details.nmi_suffix, details.uom][row[1]] = line, row[2:], readings
            elif row[0] == EVENT:
                event = nem_reader.parse_400_row([*row, "", ""], details.interval_length)
                nem_reader.update_reading_events(readings, event)
    return channels


@contextmanager
def _record(where: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError):
        raise InputError(f"{where}: this NEM12 record of type {kind} is damaged or out of order") from None


def _checked(row: Row, minutes: int) -> Row:
    """A row with too few or too many values would put all the later ones at the wrong time."""
    if minutes <= 0 or DAY % (minutes * MINUTE):
        raise InputError(f"its channel has intervals of {minutes} minutes, which do not divide a day")
    count = int(DAY / MINUTE) // minutes
    found = next((at - 2 for at, cell in enumerate(row) if at > 1 and QUALITY.fullmatch(cell)), None)
    if found != count:
        said = "no quality flag" if found is None else f"{found} values"
        raise InputError(f"this NEM12 record has {said}; it should have {count} values and then the flag")
    values = [cell.replace(",", ".") if PLAIN_NUMBER.fullmatch(cell) else "" for cell in row[2 : 2 + count]]
    return [*row[:2], *values, row[2 + count], "", "", "", ""]


def _value(cell: str, reading: Any) -> str:
    """A cell that is no plain number is left to the reader of all tables, which names it if it must."""
    if reading.quality_method.startswith(NO_READING):
        return ""
    return cell if reading.read_value is None else number_text(reading.read_value)


def _table(channel: _Channel, days: _Days, place: str) -> Table:
    point, stream, unit = channel
    counts = [len(readings) for *_, readings in days.values()]
    values = [
        _value(*one) for _, cells, readings in days.values() for one in zip(cells, readings, strict=False)
    ]
    length = np.repeat(DAY / np.array(counts), counts)
    start = np.concatenate([np.arange(count) for count in counts]) * length
    dates = as_cells(f"{readings[0].t_start:%Y-%m-%d}" for *_, readings in days.values())
    unit = words.as_unit(unit) or unit
    return Table(
        [
            Field("date", np.repeat(dates, counts)),
            Field("value", as_cells(values), unit, f"{point} {stream}"),
        ],
        np.repeat([line for line, *_ in days.values()], counts),
        place,
        facts={"timezone": MARKET_TIME},
        standing="secondary" if words.is_reactive(unit) else "main",
        time_of_day=TimeOfDay(start, length, np.zeros(len(start), bool)),
    )
