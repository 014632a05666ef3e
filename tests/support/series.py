"""Series files written out in a test, and what they are read as."""

import io
from datetime import datetime

import numpy as np
import openpyxl

from stoker.adapters.plant_file import parse_plant
from stoker.adapters.series.reader import read_bytes
from stoker.controller.plant.series import FileOptions

PLANT = """version: 1
site: {timezone: Europe/Berlin, latitude: 52.5, longitude: 13.4}
control: {step: 15min, horizon: 2h}
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: %s}
  load: {type: demand, bus: power, power: %s}
series: %s
"""


def plant_text(series="{}", buy="0.2", power="load"):
    return PLANT % (buy, power, series)


def plant_with(series="{}", buy="0.2", power="load"):
    return parse_plant(plant_text(series, buy, power))


def utc(text):
    return datetime.fromisoformat(text.removesuffix("Z") + "+00:00").timestamp()


def read(content, **options):
    data = content if isinstance(content, bytes) else content.encode()
    columns = read_bytes(data, FileOptions(**{"timezone": "Europe/Berlin"} | options))
    return {column.name: column for column in columns if column.standing != "aside"}


def only(content, **options):
    (column,) = (one for one in read(content, **options).values() if one.standing == "main")
    return column


def values_of(series):
    return [None if np.isnan(value) else round(value, 9) for value in series.values.tolist()]


def outline(column):
    """The first start in UTC, each row's minutes, and the values."""
    series = column.series()
    minutes = (np.diff(series.edges) / 60).tolist()
    start = str(np.datetime64(int(series.start), "s"))[:16]
    return start, minutes[0] if len(set(minutes)) == 1 else minutes, values_of(series)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def market_document(*periods, curve="A03"):
    """Each period is start, end, resolution, sequence and {position: price}."""
    series = "".join(
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<classificationSequence_AttributeInstanceComponent.position>{sequence}"
        "</classificationSequence_AttributeInstanceComponent.position>"
        f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
            for at, price in prices.items()
        )
        + "</Period></TimeSeries>"
        for start, end, resolution, sequence, prices in periods
    )
    return f'<Publication_MarketDocument xmlns="urn:iec62325.351:x">{series}</Publication_MarketDocument>'
