"""JSON, XML, workbooks and EPW. All the data here is synthetic."""

import json
from datetime import date, datetime, time

import pytest

from stoker.controller.errors import InputError
from tests.support.series import market_document, only, outline, read, workbook

TIMES = ["2024-01-31T00:00:00Z", "2024-01-31T01:00:00Z", "2024-01-31T02:00:00Z"]
SECONDS = [1706659200, 1706662800, 1706666400]
VALUES = [1.234, None, -3]
EXPECTED = ("2024-01-31T00:00", 60, VALUES)
PAIRS = list(zip(TIMES, VALUES, strict=True))
RECORDS = [{"time": when, "x": value} for when, value in PAIRS]
WALLS = [datetime.fromisoformat(f"2024-01-31 0{hour}:00") for hour in (1, 2, 3)]


@pytest.mark.parametrize(
    "tree",
    [
        RECORDS,
        {"a": {"b": [{"c": RECORDS}]}, "updated": TIMES[0]},
        {"tomorrow": RECORDS[2:], "today": RECORDS[:2]},
        {
            "days": [
                {"date": "2024-01-31", "hours": RECORDS[:1]},
                {"date": "2024-01-31", "hours": RECORDS[1:]},
            ]
        },
        [{"dt": when, "main": {"x": value}} for when, value in zip(SECONDS, VALUES, strict=True)],
        [{"startsAt": when, "x": value and str(value)} for when, value in PAIRS],
        [{"validTime": when, "parameters": [{"name": "t", "values": [value]}]} for when, value in PAIRS],
        {"t": SECONDS, "x": VALUES},
        {"unix_seconds": SECONDS, "kinds": [{"name": "x", "data": VALUES}]},
        {"timestamps": TIMES, "features": [{"parameters": {"x": {"unit": "kW", "data": VALUES}}}]},
        {"series": [[1000 * when, value] for when, value in zip(SECONDS, VALUES, strict=True)]},
        [["time", "x"], *PAIRS],
        {"results": [{"series": [{"columns": ["time", "x"], "values": PAIRS}]}]},
        {"columns": ["x"], "index": TIMES, "data": [[value] for value in VALUES]},
        {"result": {"watts": dict(PAIRS)}},
        {"x": {str(1000 * when): value for when, value in zip(SECONDS, VALUES, strict=True)}},
        [{"validTime": f"{when}/PT1H", "x": value} for when, value in PAIRS],
        [
            {"Timestamp": f"/Date({when}000)/", "x": value}
            for when, value in zip(SECONDS, VALUES, strict=True)
        ],
        {"time": dict(enumerate(SECONDS)), "x": dict(enumerate(VALUES))},
        {"start": TIMES[0], "step": "1h", "values": VALUES},
        {"from": "2024-01-31T01:00", "resolution": "PT60M", "x": VALUES},
        {"timezone": "Europe/London", "rows": [{"time": when[:-1], "x": value} for when, value in PAIRS]},
        [{"date": "2024-01-31", "hours": [{"hour": f"0{at}:00", "x": x} for at, x in enumerate(VALUES, 1)]}],
    ],
)
def test_shapes_of_json(tree):
    assert outline(only(json.dumps(tree))) == EXPECTED


def test_a_comment_above_json():
    assert outline(only("// prices\n" + json.dumps(RECORDS))) == EXPECTED


def test_xml_is_read_in_the_encoding_that_it_declares():
    xml = '<?xml version="1.0" encoding="cp1251"?><a>' + f'<b time="{TIMES[0]}" Цена="1"/>' * 2 + "</a>"
    assert list(read(xml.encode("cp1251"))) == ["Цена"]


def test_a_record_a_line():
    assert outline(only("\n".join(map(json.dumps, RECORDS)))) == EXPECTED


def test_lists_for_the_same_time_are_different_series():
    other = [{"time": when, "x": 7} for when in TIMES]
    named = read(json.dumps([{"name": "North", "data": RECORDS}, {"name": "South", "data": other}]))
    keyed = read(json.dumps({"North": RECORDS, "South": other}))
    assert outline(named["North"]) == outline(keyed["North x"]) == EXPECTED
    assert outline(named["South"])[2] == outline(keyed["South x"])[2] == [7, 7, 7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps({"time": TIMES, "x": [1, 2]}), "'time' has 3 items but 'x' has 2"),
        (json.dumps(RECORDS, indent=1)[:-30], r"line \d+: is not valid JSON"),
        ('{"data": []}', "no rows"),
    ],
)
def test_broken_json_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


HOURLY = ("2024-01-31T00:00Z", "2024-01-31T03:00Z", "PT60M")


def test_an_omitted_point_repeats_only_on_curve_a03():
    assert outline(only(market_document((*HOURLY, 1, {1: 5, 2: 6}))))[2] == [5, 6, 6]
    assert outline(only(market_document((*HOURLY, 1, {1: 5, 3: 6}), curve="A01")))[2] == [5, None, 6]


def test_the_first_auction_is_the_main_series_and_may_change_its_resolution():
    finer = ("2024-01-31T03:00Z", "2024-01-31T03:30Z", "PT15M", 1, {1: 8, 2: 9})
    price = only(market_document((*HOURLY, 2, {1: 1}), (*HOURLY, 1, {1: 5}), finer))
    assert (price.unit, *outline(price)[1:]) == ("EUR/MWh", [60, 60, 60, 15, 15], [5, 5, 5, 8, 9])


def test_other_xml_and_tables_in_web_pages():
    cells = [(when, "" if value is None else value) for when, value in PAIRS]
    xml = "<data>" + "".join(f'<row time="{when}"><x>{value}</x></row>' for when, value in cells) + "</data>"
    page = "<table>" + "".join(f"<tr><td>{a}<td><b>{b}</b>" for a, b in [("time", "x"), *cells]) + "</table>"
    assert outline(only(xml)) == outline(only(page)) == EXPECTED


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": [("time", "x"), *zip(WALLS, VALUES, strict=True)]},
        {
            "Notes": [("Made on", WALLS[0]), ("Rows", 3)],
            "Data": [(), (None, "time", "x"), *((None, *p) for p in PAIRS)],
        },
        {"Data": [("day", "at", "x"), *((date(2024, 1, 31), time(at), x) for at, x in enumerate(VALUES, 1))]},
        {"One": [("time", "x"), *PAIRS[:2]], "Two": [("time", "x"), PAIRS[2]]},
        {"Data": [("time", "x"), (WALLS[0], 1.234), (WALLS[1], "#N/A"), ("31.01.2024 03:00", "-3,0")]},
    ],
)
def test_workbooks(sheets):
    assert outline(read(workbook(**sheets))["x"]) == EXPECTED


def test_a_bad_cell_in_a_workbook_is_named_by_sheet_and_row():
    column = only(workbook(Data=[(), ("time", "x"), *zip(WALLS, [1, "high", 3], strict=True)]))
    assert column.explain(column.starts[1]) == "sheet 'Data', row 4: 'high' is not a number"


def test_a_typical_year_is_moved_into_one_year():
    days = [("1999,1,31,23", 1), ("1999,1,31,24", 99.9), ("1987,2,1,1", 3)]
    lines = [f"{when},60,flags,{air}" + ",0" * 25 for when, air in days]
    text = "\n".join(["LOCATION,Town,,,,,52,13,1.0,30", "DATA PERIODS,1,1,Data,Sunday,1/1,12/31", *lines])
    assert outline(read(text, year=2025)["dry_bulb"]) == ("2025-01-31T21:00", 60, [1, None, 3])
