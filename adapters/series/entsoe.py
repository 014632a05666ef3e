"""Market documents of the ENTSO-E Transparency Platform."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from math import ceil
from xml.etree.ElementTree import Element

import numpy as np

from stoker.adapters.series import limits
from stoker.adapters.series.row_times import NoTimes
from stoker.adapters.series.stamps import duration_seconds
from stoker.adapters.series.table import TEXT, Field, Standing, Table, as_cells, quoted
from stoker.adapters.series.words import as_unit
from stoker.controller.errors import InputError
from stoker.controller.timeline import HOUR, to_seconds

SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
REPEATS_OMITTED_POINTS = "A03"
NOT_A_DIFFERENCE = ("mRID", "curveType", "Period", SEQUENCE)
QUARTER_HOURS_SINCE = 1_759_269_600  # 1 October 2025 in Brussels, when the coupled auction left whole hours

Point = tuple[float, float, str]  # start, end and value


def entsoe_tables(root: Element) -> list[Table]:
    """A table for each series. Sequence 1 is the coupled auction; any other is used only when asked for."""
    all_series = root.findall("TimeSeries")
    if not all_series:
        reason = root.findtext("Reason/text") or "no reason is given"
        raise NoTimes(f"is an answer from ENTSO-E without data: {quoted(reason, 200)}")
    traits = [_traits(series) for series in all_series]
    telling = [key for key in dict.fromkeys(k for one in traits for k in one) if _differs(key, traits)]
    points: dict[tuple[bool, str, str | None], dict[str, list[Point]]] = defaultdict(
        lambda: defaultdict(list)
    )
    count = 0
    for series, own in zip(all_series, traits, strict=True):
        is_later = _sequence(series) != "1"
        labels = [*dict.fromkeys(own[key] for key in telling if key in own)]
        labels += [f"sequence {_sequence(series)}"] if is_later else []
        for period in series.findall("Period"):
            tag = _value_tag(period)
            name = " ".join([tag.removesuffix(".amount"), *labels])
            found = list(_points(period, tag, series.findtext("curveType") == REPEATS_OMITTED_POINTS))
            points[is_later, name, _unit(series, tag)][period.findtext("resolution", "").strip()] += found
            limits.refuse_past(limits.XML_POINTS, count := count + len(found), "points")
    has_first = any(not is_later for is_later, _, _ in points)
    tables = []
    for (is_later, name, unit), by_resolution in sorted(points.items(), key=lambda item: item[0][0]):
        taken, spare = _one_resolution(by_resolution, is_price=name.startswith("price"))
        caution = f"holds only {quoted(name)}, which is not the coupled day-ahead auction (sequence 1)"
        table = _table(name, unit, taken, "secondary" if is_later else "main")
        tables.append(replace(table, caution=caution) if is_later and not has_first else table)
        tables += [_table(f"{name} {step}", unit, some, "secondary") for step, some in spare.items()]
    return tables


def _one_resolution(
    by_resolution: dict[str, list[Point]], *, is_price: bool
) -> tuple[list[Point], dict[str, list[Point]]]:
    """One series without overlaps, and the points that another resolution displaced.

    The finer resolution is taken. But until the coupled auction had quarter hours, prices for quarter hours
    beside hourly ones were another auction's.
    """

    def rank(entry: tuple[Point, str]) -> tuple[float, float]:
        (start, end, _), _ = entry
        is_coupled = is_price and start < QUARTER_HOURS_SINCE and end - start == HOUR
        return (0.0 if is_coupled else end - start), start

    entries = sorted(((one, step) for step, some in by_resolution.items() for one in some), key=rank)
    taken: list[Point] = []
    spare: dict[str, list[Point]] = defaultdict(list)
    for _, equals in groupby(entries, lambda entry: rank(entry)[0]):
        better = sorted(taken)
        for point, step in equals:
            at = bisect_left(better, (point[1],))  # those before it start before this one ends
            (spare[step] if at and better[at - 1][1] > point[0] else taken).append(point)
    return sorted(taken), spare


def _sequence(series: Element) -> str:
    return series.findtext(SEQUENCE, "").strip().lstrip("0") or "1"


def _traits(series: Element) -> dict[str, str]:
    children = (child for child in series if child.tag not in NOT_A_DIFFERENCE)
    return {
        one.tag: one.text.strip() for child in children for one in child.iter() if one.text and not len(one)
    }


def _differs(key: str, traits: list[dict[str, str]]) -> bool:
    values = {one.get(key) for one in traits}
    return len(values if "Domain" in key else values - {None}) > 1


def _value_tag(period: Element) -> str:
    tags = [child.tag for child in period.findall("Point/*")[:5] if child.tag != "position"]
    return next((tag for tag in tags if tag.endswith(("amount", "quantity"))), "quantity")


def _unit(series: Element, tag: str) -> str | None:
    names = ("currency_Unit", "price_Measure_Unit") if tag.endswith("amount") else ("quantity_Measure_Unit",)
    return as_unit("/".join(series.findtext(f"{name}.name", "") for name in names))


def _points(period: Element, tag: str, repeats: bool) -> Iterator[Point]:
    resolution = period.findtext("resolution", "").strip()
    step = duration_seconds(resolution)
    if step is None:
        raise InputError(f"has the resolution {quoted(resolution)}; only minutes, hours and days are read")
    try:
        texts = (period.findtext(f"timeInterval/{edge}", "").strip() for edge in ("start", "end"))
        start, end = (to_seconds(datetime.fromisoformat(text), "UTC") for text in texts)
        values = {int(one.findtext("position", "")): one.findtext(tag, "") for one in period.findall("Point")}
    except ValueError:
        raise InputError("has a Period without a readable start, end or position") from None
    count = ceil((end - start) / step - 0.05)  # a period of days may hold a clock change
    limits.refuse_past(limits.XML_POINTS, count, "points")
    value = ""
    for at in range(count):
        value = values.get(at + 1, value if repeats else "")
        yield start + at * step, min(start + (at + 1) * step, end), value.strip()


def _table(name: str, unit: str | None, points: list[Point], standing: Standing) -> Table:
    starts, ends = (
        np.array([point[at] for point in points]).astype("M8[s]").astype(TEXT) + "Z" for at in (0, 1)
    )
    fields = [
        Field("start", starts),
        Field("end", ends),
        Field(name, as_cells(point[2] for point in points), unit),
    ]
    return Table(fields, np.arange(1, len(points) + 1), "point", standing=standing)
