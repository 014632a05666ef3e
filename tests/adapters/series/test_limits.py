"""Files past a limit are refused, and damaged ones never end in a traceback."""

import gzip
import io
import json
import random
import zipfile
from contextlib import suppress

import pytest

from stoker.adapters.series import limits, read_file
from stoker.controller.errors import InputError
from tests.support.series import market_document, only, outline, read, workbook

CSV = "Title\nDatum;von;bis;Wert [kWh];Status\n" + "".join(
    f"27.10.2024;0{hour}:00;0{hour + 1}:00;{hour},5;ok\n" for hour in (0, 1, 2, 2, 3)
)
ROWS = [("time", "x"), ("2024-01-31 00:00", 1)]
LAUGHS = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;">]><a>&c;</a>'


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook_with(change):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=ROWS))) as book:
        return zipped({n: change(book.read(n)) if "sheet1" in n else book.read(n) for n in book.namelist()})


REFUSED = {
    "deep lists": (lambda: "[" * 100_000, "nesting"),
    "deep objects": (lambda: '{"a":' * 40 + "1" + "}" * 40, "nesting"),
    "deep XML": (lambda: "<a>" * 100_000, "nesting"),
    "entities": (lambda: LAUGHS, "entities"),
    "entities in UTF-16": (lambda: LAUGHS.encode("utf-16"), "entities"),
    "entities in a sheet": (lambda: workbook_with(lambda sheet: b"<!DOCTYPE a []>" + sheet), "entities"),
    "gzip bomb": (lambda: gzip.compress(b" " * 30_000_000), "unpacks to more than"),
    "workbook bomb": (lambda: workbook_with(lambda sheet: sheet + b" " * 30_000_000), "unpacks to more than"),
    "a far cell": (lambda: workbook_with(lambda s: s.replace(b'"B2"', b'"XFD1048576"')), "farthest"),
    "a far row of cells": (
        lambda: workbook_with(
            lambda s: s.replace(
                b"</sheetData>", b'<row r="900000">' + b"<c><v>1</v></c>" * 99 + b"</row></sheetData>"
            )
        ),
        "farthest",
    ),
    "zip in zip": (lambda: zipped({"a.csv": zipped({"b.csv": CSV})}), "within another"),
    "cut workbook": (lambda: workbook(Data=ROWS)[:-200], "damaged"),
    "long line": (lambda: "1," * 1_500_000, "line longer"),
    "many columns": (lambda: "2024-01-31" + ",1" * 3000, "2,000 columns"),
    "open quote": (lambda: 'time,x\n"' + "2024-01-31,1\n" * 20_000, "line 2: a quote is never closed"),
    "endless period": (
        lambda: market_document(("2024-01-01T00:00Z", "2124-01-01T00:00Z", "PT1M", 1, {1: 1})),
        "points",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case):
    make, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(make())


def test_a_file_past_the_size_limit_is_not_opened(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"big\.csv: is larger than 400 MB"):
        read_file(tmp_path / "big.csv")


def test_a_zipped_export_is_read():
    assert outline(only(zipped({"readme.txt": "Hello", "data.csv": CSV})))[2] == [0.5, 1.5, 2.5, 2.5, 3.5]


SAMPLES = {
    "csv": CSV,
    "periods": "Year,Month,Day,Hour,x\n" + "".join(f"2024,3,31,{hour},1\n" for hour in range(1, 24)),
    "records": json.dumps({"a": [{"n": "x", "d": [{"t": 1706659200 + 900 * n, "v": n} for n in range(3)]}]}),
    "arrays": json.dumps({"start": "2024-01-31T00:00Z", "step": "1h", "v": [1, 2], "r": [["2024-01-31", 1]]}),
    "xml": market_document(("2024-01-31T00:00Z", "2024-01-31T03:00Z", "PT60M", 1, {1: 5, 2: 6})),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_in_order_or_refused(kind):
    chance, read_count = random.Random(1), 0
    for _ in range(100):
        text = SAMPLES[kind]
        for _ in range(chance.choice([1, 1, 2])):
            digits = [at for at, letter in enumerate(text) if letter.isdigit()]
            at = chance.choice(chance.choice([digits, digits, range(len(text))]))
            piece = chance.choice([*"0123456789", *',;:.-"\n []{}', "", "1e999", "null", "²"])
            text = text[:at] + piece + text[at + chance.choice([0, 1, 1, 12]) :]
        with suppress(InputError):
            columns = read(text).values()
            read_count += 1
            assert all((one.series().edges[1:] > one.series().edges[:-1]).all() for one in columns), text
    assert read_count > 10
