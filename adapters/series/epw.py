"""EnergyPlus weather files: hours 1 to 24 of the station's standard time, in fixed columns."""

import numpy as np

from stoker.adapters.series.delimited import read_grid
from stoker.adapters.series.numbers import is_number, to_numbers
from stoker.adapters.series.table import TEXT, Field, Table
from stoker.controller.errors import InputError

# column, name, unit, and the code from which on a value is missing. Radiation is in Wh/m2 in an hour.
QUANTITIES = (
    (6, "dry_bulb", "°C", 99.9),
    (7, "dew_point", "°C", 99.9),
    (8, "relative_humidity", "%", 999),
    (9, "pressure", "Pa", 999_999),
    (12, "infrared", "W/m2", 9999),
    (13, "ghi", "W/m2", 9999),
    (14, "dni", "W/m2", 9999),
    (15, "dhi", "W/m2", 9999),
    (20, "wind_direction", "°", 999),
    (21, "wind_speed", "m/s", 999),
    (22, "sky_cover", "tenths", 99),
)
ZONE_COLUMN = 8


def epw_tables(data: bytes) -> list[Table]:
    grid = read_grid(data, ",")
    head = grid.rows(0, 30)
    periods = next((at for at, row in enumerate(head) if row[0].upper() == "DATA PERIODS"), None)
    if periods is None or len(grid.columns) <= QUANTITIES[-1][0] or not is_number(head[0][ZONE_COLUMN]):
        raise InputError(
            "begins like an EPW file, but lacks its time zone, its DATA PERIODS line or its rows"
        )
    body = grid.part(periods + 1, len(grid))
    fields = [Field(name, body.columns[at]) for at, name in enumerate(("year", "month", "day"))]
    hours = to_numbers(body.columns[3])
    per_hour = int(head[periods][2]) if head[periods][2] in ("2", "3", "4", "6", "12", "60") else 1
    minutes = np.arange(len(body)) % per_hour * (60 // per_hour)
    fields += [Field("start hour", (hours - 1).astype(TEXT)), Field("minute", minutes.astype(TEXT))]
    for at, name, unit, missing in QUANTITIES:
        cells = body.columns[at]
        fields.append(Field(name, np.where(to_numbers(cells) >= missing, "", cells), unit))
    return [Table(fields, body.lines, facts={"timezone": head[0][ZONE_COLUMN]})]
