"""The one reader. What a file is follows from its content, never from its name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from stoker.adapters.series import limits, review
from stoker.adapters.series.archives import gunzip, unzip
from stoker.adapters.series.assemble import SPOILT, table_columns
from stoker.adapters.series.column import Column, merge_columns
from stoker.adapters.series.delimited import as_utf8, delimited_tables
from stoker.adapters.series.epw import epw_tables
from stoker.adapters.series.layouts import mscons
from stoker.adapters.series.row_times import NoTimes
from stoker.adapters.series.table import Table
from stoker.adapters.series.trees import json_tables
from stoker.adapters.spelling import suggestion
from stoker.controller.errors import InputError
from stoker.controller.plant.series import FileOptions
from stoker.controller.timeline import HOUR

AS_IT_STANDS = FileOptions()
ZIP, GZIP, OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
NO_TABLE = "has no rows with a time and a value"


def read_file(path: Path, zone: str | None = None, options: FileOptions = AS_IT_STANDS) -> dict[str, Column]:
    """Every series in a file, which must be beyond doubt. `zone` is for times that name none."""
    with naming(path):
        columns = read_bytes(load_bytes(path), in_zone(options, zone))
        listed = {one.name: one for one in columns if one.standing != "aside"}
        for doubt in filter(None, (one.doubt for one in listed.values())):
            raise InputError(doubt)
        return listed


def read_bytes(data: bytes, options: FileOptions, lone_length: float = HOUR) -> list[Column]:
    """Every column, those without numbers too. Errors do not name the file; `naming` adds that."""
    columns: list[Column] = []
    failures: list[tuple[Table, InputError]] = []
    tables = _tables(data, options, packed=False)
    for table in tables:
        try:
            columns += table_columns(table, options, lone_length)
        except InputError as error:
            failures.append((table, error))
    has_series = any(one.standing != "aside" for one in columns)
    for table, failure in sorted(failures, key=lambda one: (isinstance(one[1], NoTimes), -len(one[0]))):
        if not has_series or not (isinstance(failure, NoTimes) or table.standing == "aside"):
            raise failure
    if not has_series:
        raise _nothing_to_read(tables, columns)
    unread = [(table, str(error)) for table, error in failures]
    if warnings := tuple(review.unread_tables(unread, columns)):
        columns = [replace(one, warnings=(*one.warnings, *warnings)) for one in columns]
    return sorted(merge_columns(columns), key=lambda one: one.standing != "main")


def load_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # a pipe has no size
            data = b"" if size > limits.FILE_BYTES else file.read(size or limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    limits.refuse_larger(limits.FILE_BYTES, max(size, len(data)), "a series file")
    return data


def in_zone(options: FileOptions, zone: str | None) -> FileOptions:
    """Only the keys that bear on reading, with `zone` if they give none."""
    given = {key: getattr(options, key) for key in FileOptions.model_fields}
    return file_options(**given | {"timezone": options.timezone or zone})


def file_options(**given: object) -> FileOptions:
    """From a command's options."""
    try:
        return FileOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        mistake = first.get("ctx", {}).get("error")
        cause = f"{mistake}{suggestion(mistake.word, mistake.choices)}" if mistake else first["msg"].lower()
        raise InputError(f"--{str(first['loc'][0]).replace('_', '-')}: {cause}") from None


@contextmanager
def naming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _nothing_to_read(tables: list[Table], columns: list[Column]) -> InputError:
    for table in (one for one in tables if one.spoilt):
        return InputError(f"{table.place} {min(table.spoilt)}: {SPOILT}")
    if not columns:
        return NoTimes(NO_TABLE)
    return NoTimes(f"has times but no column of numbers ({columns[-1].explain(columns[-1].starts[0])})")


def _tables(data: bytes, options: FileOptions, *, packed: bool) -> list[Table]:
    if data.startswith((ZIP, GZIP)) and packed:
        raise InputError("has one packed file within another; unpack it first")
    if data.startswith(GZIP):
        return _tables(gunzip(data), options, packed=True)
    if data.startswith(ZIP):
        return _zip_tables(data, options)
    if data.startswith(OLD_EXCEL):
        from stoker.adapters.series.workbook import workbook_tables

        return workbook_tables(data, _text_tables)
    return _text_tables(as_utf8(data, options.encoding))


def _zip_tables(data: bytes, options: FileOptions) -> list[Table]:
    parts = unzip(data)
    if "xl/workbook.xml" in parts:
        from stoker.adapters.series.workbook import check_parts, workbook_tables

        check_parts(parts)
        del parts
        return workbook_tables(data, _text_tables)
    if parts.keys() & {"mimetype", "[Content_Types].xml"}:
        raise InputError("is a kind of document that is not read; save it as .xlsx or .csv")
    tables = []
    for name, part in parts.items():
        if (
            name.lower().endswith((".csv", ".txt", ".tsv", ".json", ".xml", ".epw", ".edi"))
            and "__MACOSX" not in name
        ):
            with naming(repr(name)):
                found = _tables(part, options, packed=True)
            tables += [replace(one, place=f"{name!r}, {one.place}", title=one.title or name) for one in found]
    return tables


def _text_tables(data: bytes) -> list[Table]:
    if 0 < data.count(b"\0", 0, 1000) < 0.02 * min(len(data), 1000):
        data = data.replace(b"\0", b"")  # a logger that loses power leaves a few
    head = re.sub(rb"^(\s*(```|//)[^\r\n]*)*\s*", b"", data[:1000])
    if not head and not data.strip():
        raise NoTimes("is empty")
    if b"\0" in head or head.startswith(b"%PDF"):
        raise InputError("is not CSV, Excel, JSON, XML, EPW, NEM12 or MSCONS")
    if mscons.is_edifact(head):
        return mscons.tables(data)
    if re.match(rb'\{|\[\s*(?:[\[\]{"]|\d+(?![\d:]))', head):
        return json_tables(data if data.startswith(head) else re.sub(rb"(?m)^[ \t]*(```|//).*", b"", data))
    if re.match(rb"<[?!]|<[\w:.-]+(\s|>\s*<)", head):
        from stoker.adapters.series.markup import markup_tables

        return markup_tables(data)
    is_epw = head.upper().startswith(b"LOCATION,") and b"DATA PERIODS" in data[:50_000].upper()
    return epw_tables(data) if is_epw else delimited_tables(data)
