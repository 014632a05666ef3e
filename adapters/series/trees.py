"""Finds the tables in JSON, at any depth: records, parallel arrays, rows, and values keyed by time."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stoker.adapters.series import limits, words
from stoker.adapters.series.numbers import number_text
from stoker.adapters.series.spelling import is_date, is_time
from stoker.adapters.series.stamps import duration_seconds, read_numeric_stamps, read_stamps
from stoker.adapters.series.table import TEXT, Field, Table, as_cells, quoted
from stoker.controller.errors import InputError
from stoker.controller.plant.values import parse_duration

STEP = words.Words("step resolution interval period freq* granularity")
LABEL = words.Words("name label title id key target type variable")
COLUMN_NAMES = words.Words("columns fields headers? names")
MINOR = 0.25  # a table with fewer rows than this part of the longest is a summary

Path = tuple[str, ...]
Record = dict[str, Any]


def json_tables(data: bytes) -> list[Table]:
    limits.refuse_larger(limits.JSON_BYTES, len(data), "JSON")
    return tree_tables(_parse(data.decode()))


def tree_tables(tree: Any) -> list[Table]:
    search = _Search()
    search.visit(tree, (), {}, {})
    limits.refuse_past(limits.TABLES, len(search.found), "tables")
    tables = [_table(path, found) for (path, _), found in search.found.items()]
    if not tables and search.complaint:
        raise InputError(search.complaint)
    longest = max(map(len, tables), default=0)
    return [replace(one, standing="aside") if len(one) < MINOR * longest else one for one in tables]


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return json.loads(
            "[" + re.sub(r"(?<=[}\]])(?=[ \t\r]*\n\s*[{\[])", ",", text) + "]"
        )  # a record a line
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"has more than {limits.NESTING} levels of nesting, which is the limit") from None
    except ValueError:
        raise InputError("has a number with thousands of digits") from None


@dataclass
class _Found:
    """Columns of raw values. Lists at the same path, such as each day's hours, add up to one table."""

    facts: Mapping[str, str]
    columns: dict[str, list[Any]] = field(default_factory=dict)
    length: int = 0

    def extend(self, columns: Mapping[str, list[Any]], length: int) -> None:
        width = len(self.columns.keys() | columns.keys())
        limits.refuse_past(limits.COLUMNS, width, "columns")
        limits.refuse_past(limits.CELLS, width * (self.length + length), "cells")
        for key in columns:
            self.columns.setdefault(key, [None] * self.length if key not in self.columns else [])
        for key, cells in self.columns.items():
            cells.extend(columns.get(key) or [None] * length)
        self.length += length


class _Search:
    """`facts` are the plain values of the objects above; `labels` the words of the list items above."""

    def __init__(self) -> None:
        self.found: dict[tuple[Path, bool], _Found] = {}
        self.complaint: str | None = None

    def visit(self, node: Any, path: Path, facts: Mapping[str, str], labels: Record) -> None:
        limits.refuse_past(limits.NESTING, len(path), "levels of nesting")
        if isinstance(node, dict):
            self._visit_object(node, path, {**facts, **_facts(node)}, labels)
        elif isinstance(node, list) and node:
            self._visit_list(node, path, facts, labels)

    def _add(
        self, columns: Mapping[str, list[Any]], path: Path, facts: Mapping[str, str], labels: Record
    ) -> None:
        length = len(next(iter(columns.values())))
        inherited = {
            f"{key} above" if key in columns else key: [text] * length for key, text in labels.items()
        }
        self.found.setdefault((path, bool(labels)), _Found(facts)).extend({**columns, **inherited}, length)

    def _visit_object(self, node: Record, path: Path, facts: Mapping[str, str], labels: Record) -> None:
        if node and all(_is_moment(key) for key in list(node)[:5]):
            if all(isinstance(value, list) for value in node.values()):
                for key, value in node.items():
                    self.visit(value, (*path, ""), facts, {**labels, "date": key})
                return
            name = next(filter(None, reversed(path)), "value")
            rows = [{"time": key, **(v if isinstance(v, dict) else {name: v})} for key, v in node.items()]
            self._add(_columns_of(rows, len(path)), path, facts, labels)
        elif (
            columns := self._parallel_arrays(_with_lists(node), len(path))
            or _stepped_values(node)
            or _named_rows(node)
        ):
            self._add(columns, path, facts, labels)
        else:
            for key, child in node.items():
                self.visit(child, (*path, key), facts, labels)

    def _visit_list(self, node: list[Any], path: Path, facts: Mapping[str, str], labels: Record) -> None:
        records = [item for item in node if isinstance(item, dict)]
        if _are_rows(node):
            self._add(_columns_of_rows(node, None), path, facts, labels)
            return
        if records and _has_time(_flat(records[0], len(path)) | _flat(records[-1], len(path)), labels):
            self._add(_columns_of(records, len(path)), path, facts, labels)
            if not any(_holds_list(record, len(path)) for record in records[:3]):
                return
        for at, item in enumerate(node):
            if isinstance(item, dict | list):
                own = _flat(item, len(path)) if isinstance(item, dict) else {}
                said = {key: text for key, text in own.items() if isinstance(text, str) and _is_label(text)}
                place = {f"item {len(path)}": f"item {at + 1}"} if len(node) > 1 else {}
                self.visit(item, (*path, ""), facts, {**labels, **said, **place})

    def _parallel_arrays(self, node: Record, depth: int) -> dict[str, list[Any]] | None:
        own = {key: value for key, value in node.items() if _is_array(value)}
        time = next((key for key, array in own.items() if _has_time({key: array[0]}, {})), None)
        if time is None:
            return None
        arrays = dict(_arrays_within(node, "", depth))
        for key, array in own.items():
            if len(array) != len(own[time]) and isinstance(array[0], int | float) and len(own[time]) > 1:
                self.complaint = (
                    f"{quoted(time)} has {len(own[time])} items but {quoted(key)} has {len(array)}"
                )
        fitting = {key: array for key, array in arrays.items() if len(array) == len(own[time])}
        return fitting if len(fitting) > 1 else None


def _with_lists(node: Record) -> Record:
    """pandas writes a column as {"0": …, "1": …}."""
    return {key: list(v.values()) if isinstance(v, dict) and "0" in v else v for key, v in node.items()}


def _is_label(text: str) -> bool:
    return not re.fullmatch(r"[-+\d.,]*", text) or is_date(text)


def _is_array(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _is_moment(value: Any) -> bool:
    text = _text(value).partition("/P")[0] if isinstance(value, str | int | float) else ""
    return is_date(text) or re.fullmatch(r"[12]\d{9}(\d{3}){0,3}(\.\d+)?", text) is not None


def _has_time(record: Record, labels: Record) -> bool:
    named = (words.TIME, words.START, words.END)
    for key, value in record.items():
        says_so = any(kind.occur_in(key) for kind in named)
        if _is_moment(value) and (isinstance(value, str) or says_so):
            return True
        if says_so and (is_time(str(value)) or re.fullmatch(r"(19|20)\d{6}(\d{4})?", str(value))):
            return True
    has_hour = any(words.HOUR_OF_DAY.make_up(key) or words.PERIOD.make_up(key) for key in record)
    return (has_hour and any(map(_is_moment, labels.values()))) or any(map(words.YEAR.make_up, record))


def _holds_list(record: Record, depth: int) -> bool:
    return any(isinstance(value, list) and len(value) > 1 for _, value in _leaves(record, "", depth))


def _leaves(node: Record, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    limits.refuse_past(limits.NESTING, depth, "levels of nesting")
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, value


def _flat(record: Record, depth: int) -> Record:
    """Plain values by their dotted keys. A short list of named values, as some services give, counts too."""
    flat = {}
    for key, value in _leaves(record, "", depth):
        if not isinstance(value, list):
            flat[key] = value
        elif len(value) == 1 and not isinstance(value[0], dict | list):
            flat[key] = value[0]
        else:
            flat.update(_named_items(value))
    return flat


def _named_items(items: list[Any]) -> Iterator[tuple[str, Any]]:
    for item in items[:100]:
        if isinstance(item, dict) and isinstance(item.get("name"), str):
            value = item.get("value", item.get("values"))
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
            if isinstance(value, int | float):
                yield item["name"], value


def _columns_of(records: list[Record], depth: int) -> dict[str, list[Any]]:
    if any(isinstance(value, dict | list) for record in records for value in record.values()):
        records = [_flat(record, depth) for record in records]
    keys = dict.fromkeys(key for record in records for key in record)
    limits.refuse_past(limits.COLUMNS, len(keys), "columns")
    limits.refuse_past(limits.CELLS, len(keys) * len(records), "cells")
    return {key: [record.get(key) for record in records] for key in keys}


def _arrays_within(node: Record, prefix: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    for key, value in _leaves(node, prefix, depth):
        if _is_array(value):
            yield key, value
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            for at, item in enumerate(value, 1):
                label = next((str(text) for name, text in item.items() if LABEL.make_up(name)), f"{key} {at}")
                arrays = list(_arrays_within(item, "", depth + 1))
                yield from (
                    (label if len(arrays) == 1 else f"{label} {name}", array) for name, array in arrays
                )


def _are_rows(node: list[Any]) -> bool:
    last = node[-1]
    is_row = isinstance(last, list) and len(last) > 1 and not any(isinstance(c, dict | list) for c in last)
    return is_row and any(map(_is_moment, last[:3])) and all(isinstance(row, list) for row in node)


def _columns_of_rows(rows: list[list[Any]], names: list[Any] | None) -> dict[str, list[Any]]:
    if names is None and len(rows) > 1 and all(isinstance(c, str) and not _is_moment(c) for c in rows[0]):
        names, rows = rows[0], rows[1:]
    if names is None:
        time = next(at for at, cell in enumerate(rows[-1]) if _is_moment(cell))
        values = ["value"] if len(rows[-1]) == 2 else [f"value {at}" for at in range(1, len(rows[-1]))]
        names = [*values[:time], "time", *values[time:]]
    return _columns_of([dict(zip(map(str, names), row, strict=False)) for row in rows], 0)


def _named_rows(node: Record) -> dict[str, list[Any]] | None:
    """{"columns": […], "data": [[…], …]}, with the times in the rows or in an "index" beside them."""
    names = next(
        (value for key, value in node.items() if COLUMN_NAMES.make_up(key) and _is_array(value)), None
    )
    lists = (value for value in node.values() if isinstance(value, list) and value)
    rows = next((value for value in lists if all(isinstance(row, list) for row in value)), None)
    if names is None or rows is None or not rows[0]:
        return None
    index = node.get("index")
    has_index = isinstance(index, list) and len(index) == len(rows) and _is_moment(index[0])
    return {**({"index": node["index"]} if has_index else {}), **_columns_of_rows(rows, names)}


def _stepped_values(node: Record) -> dict[str, list[Any]] | None:
    """{"start": T, "step": "15min", "values": […]}, with the step also as PT15M."""
    arrays = {key: value for key, value in node.items() if _is_array(value)}
    start = next((v for key, v in node.items() if words.START.occur_in(key) and _is_moment(v)), None)
    step = next((_step_seconds(value) for key, value in node.items() if STEP.occur_in(key)), None)
    if not arrays or start is None or not step:
        return None
    cells = as_cells([str(start)])
    stamps = read_stamps(cells, None)[0] if is_date(str(start)) else read_numeric_stamps(cells, ".")
    if stamps is None or not stamps.has_dates:
        return None
    length = max(map(len, arrays.values()))
    seconds = stamps.wall[0] - np.nan_to_num(stamps.offset[0]) + step * np.arange(length)
    times = np.strings.add(seconds.astype("M8[s]").astype(TEXT), "Z" if np.isfinite(stamps.offset[0]) else "")
    whole = {key: array for key, array in arrays.items() if len(array) == length}
    return {"start": times.tolist(), "step": [f"PT{step:.0f}S"] * length, **whole}


def _step_seconds(value: Any) -> float | None:
    try:
        return duration_seconds(str(value)) or parse_duration(value)
    except ValueError:
        return None


def _facts(node: Record) -> dict[str, str]:
    """Plain values, and those of small objects beside the data, such as "hourly_units" or "meta"."""
    if len(node) > 200:
        return {}
    facts = {key: _text(value) for key, value in node.items() if isinstance(value, str | int | float)}
    for key, child in node.items():
        if isinstance(child, dict) and len(child) <= 200:
            leaves = _leaves(child, f"{key}.", 0)
            facts = (
                dict(pair for path, text in leaves if isinstance(text, str) for pair in _fact(path, text))
                | facts
            )
    return facts


def _fact(path: str, text: str) -> Iterator[tuple[str, str]]:
    *_, parent, leaf = path.split(".")
    yield f"unit of {leaf}" if words.UNIT.occur_in(parent) else leaf, text
    if words.UNIT.make_up(leaf):
        yield f"unit of {parent}", text


def _text(value: Any) -> str:
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, str) and value.startswith("/Date("):  # .NET's milliseconds
        return re.sub(r"^/Date\((\d+).*", r"\1", value)
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.strip().encode(errors="replace").decode()
    return "" if value is None else "[…]" if isinstance(value, dict | list) else str(value)


def _table(path: Path, found: _Found) -> Table:
    leaves: dict[str, list[str]] = defaultdict(list)
    for key in found.columns:
        leaves[_leaf(key)].append(key)
    fields = []
    for key, values in found.columns.items():
        is_shortest = min(leaves[_leaf(key)], key=len) == key and (
            len(leaves[_leaf(key)]) == 1 or "." not in key
        )
        unit = found.facts.get(f"unit of {_leaf(key)}")
        name = _text(_leaf(key) if is_shortest else key)
        if "/P" in str(values[0]) and _is_moment(values[0]):  # a start and a duration in one
            values, durations = ([_text(value).partition("/")[part] for value in values] for part in (0, 2))
            fields.append(Field(f"{name} duration", as_cells(durations)))
        fields.append(
            Field(_text(key), as_cells(map(_text, values)), unit and (words.as_unit(unit) or unit), name)
        )
    title = _text(".".join(filter(None, path)))
    facts = {key: text for key, text in found.facts.items() if not key.startswith("unit of ")}
    return Table(
        fields, np.arange(1, found.length + 1), f"{quoted(title)}, item" if title else "item", title, facts
    )


def _leaf(key: str) -> str:
    """The last part of a dotted key, unless that says as little as "value" or "5"."""
    leaf = key.rpartition(".")[2]
    return key if words.VALUE.make_up(leaf) or not leaf[:1].isalpha() else leaf
