"""Points as lines of InfluxDB's line protocol."""

import re
from collections.abc import Mapping
from math import isfinite

from influxdb_client import Point, WritePrecision

Fields = Mapping[str, float | bool | str | None]

LONGEST_TEXT = 16_000  # characters; InfluxDB takes 64 KiB in a field


def to_line(measurement: str, tags: Mapping[str, str], fields: Fields, time: float) -> str:
    """Empty if no field is known. A field's type is fixed by its first point, so every number is a float."""
    point = Point(_key(measurement)).time(round(time * 1000), WritePrecision.MS)
    for key, text in tags.items():
        point.tag(_key(key), _key(text))
    for key, value in fields.items():
        if isinstance(value, str):
            point.field(_key(key), _one_line(value[:LONGEST_TEXT]))
        elif value is not None and isfinite(value):
            point.field(_key(key), float(value))
    return str(point.to_line_protocol())


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text)


def _key(text: str) -> str:
    """Line protocol cannot carry a backslash at the end, or before a separator: it becomes a wide one."""
    return re.sub(r"\\(?=[ ,=]|$)", "＼", _one_line(text))
