"""Kinds of variation in text files. All the data here is synthetic."""

import gzip

import pytest

from stoker.controller.errors import InputError
from tests.support.series import only, outline, read

MIDNIGHT = "2024-01-30T23:00"  # of 31 January in Berlin
THREE_HOURS = (MIDNIGHT, 60, [1.5, 2.25, -3])
PLAIN = "time,load\n2024-01-31 00:00,1.5\n2024-01-31 01:00,2.25\n2024-01-31 02:00,-3\n"


def rows(pattern, header="time;load"):
    lines = [pattern.format(h=h, n=h + 1, v=v) for h, v in enumerate(("1.5", "2.25", "-3"))]
    return "\n".join([header, *lines] if header else lines)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T0{h}:00:00+01:00",
        "2024-01-31T0{h}:00:00.0000000+0100",
        "2024-01-31 0{h}:00:00 +01",
        "2024-01-31T0{h}:00+01:00[Europe/Berlin]",
        "2024-01-31 0{h}:00 CET",
        "2024-01-31 0{h}",
        "2024/1/31 {h}:00",
        "31.01.2024 0{h}:00",
        "31.1.24, {h}:00 Uhr",
        "31. 1. 2024 {h}.00",
        "31/01/2024 0{h}h00",
        "31-01-2024 0{h}:00:00",
        "1/31/2024 {h}:00",
        "1/31/24 {h}:00:00 AM",
        "31-Jan-24 0{h}:00",
        "Wed, 31 Jan 2024 0{h}:00:00 +0100",
        "Mi 31.01.2024 0{h}:00",
        "January 31, 2024 {h}:00 am",
        "31 janvier 2024 0{h}:00",
        "0{h}:00 31.01.2024",
        "20240131T0{h}0000",
        "202401310{h}00",
        "202401310{h}",
        '="2024-01-31 0{h}:00"',
        "31.01.2024 0{h}:00 - 31.01.2024 0{n}:00",
        "31/01/2024 0{h}:00:00 (CET) - 31/01/2024 0{n}:00:00 (CET)",
        "2024-01-31 0{h}:00-0{n}:00",
        "2024-01-31 0{h}:00 to 0{h}:59",
        "2024-01-31T0{h}:00+01:00/2024-01-31T0{n}:00+01:00",
    ],
)
def test_spellings_of_a_time(stamp):
    assert outline(only(rows(stamp + ";{v}"))) == THREE_HOURS


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Datum;Uhrzeit;load", "31.01.2024;0{h}:00;{v}"),
        ("Datum;Uhrzeit;load", "31.01.2024;0{h}.00;{v}"),
        ("Datum;Zeit von;Zeit bis;load;;", "31.01.2024;0{h}:00:00;0{n}:00:00;{v};;"),
        ("Date;Hours;load", "31-01-2024;0{h} - 0{n};{v}"),
        ("Date;End time;load", "2024-01-31;0{n}:00;{v}"),
        ("Date;Hour Ending;load", "2024-01-31;{n};{v}"),
        ("Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;load", "31.01.2024;0{h}:00;31.01.2024;0{n}:00;{v}"),
        ("Year;Month;Day;Hour;Minute;load", "2024;1;31;{h};0;{v}"),
        ("YEAR;MO;DY;HR;load", "2024;1;31;{h};{v}"),
        ("load;time", "{v};2024-01-31 0{h}:00"),
        (";load", "2024-01-31 0{h}:00;{v}"),
        (";time;load", "{h};2024-01-31 0{h}:00;{v}"),
        ("", "2024-01-31 0{h}:00;{v}"),
        ("created;time;load", "2024-02-0{n} 12:00;2024-01-31 0{h}:00;{v}"),
        ("MPRN;Read Value;Read Date and End Time", "10001;{v};31-01-2024 0{n}:00"),
        ("TYPE,DATE,START TIME,END TIME,USAGE,UNITS", "Electric usage,2024-01-31,0{h}:00,0{h}:59,{v},kWh"),
        ("Start;Ende;load", "2024-01-31 0{h}:00;2024-01-31 0{n}:00;{v}"),
        ("time (UTC+1)|load", "2024-01-31 0{h}:00 | {v}"),
        ("date time load", "2024-01-31   0{h}:00   {v}"),
        ("Prices for 31.01.2024\nHour;load", "0{h}:00 - 0{n}:00;{v}"),
        ("time;4711", "2024-01-31 0{h}:00;{v}"),
    ],
)
def test_columns_that_tell_the_time(header, pattern):
    assert outline(only(rows(pattern, header))) == THREE_HOURS


@pytest.mark.parametrize(("first", "step"), [(1706655600, 3600), (1706655600000, 3600000), (45322, 1 / 24)])
def test_times_as_numbers(first, step):
    text = "time,load\n" + "".join(f"{first + at * step:.5f},{v}\n" for at, v in enumerate(THREE_HOURS[2]))
    assert outline(only(text)) == THREE_HOURS


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode(), mtime=0),  # its bytes name the test, so they must not vary
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=,\n" + PLAIN,
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
        "Valid from,Height\n1990-01-01,73\n2000-01-01,75\n2010-01-01,76\n\n" + PLAIN,
        PLAIN.replace("load", "load,zone").replace("5\n", "5,night\n").replace(",-3", ",-3,day"),
        f"```csv\n{PLAIN}```\n",
        f"Load report\n\nExported,2024-02-05 10:00\nMeter,4711\n\n{PLAIN}\nTotal,0.75\n(c) 2024\n",
        f"Meter,From,To,Step\n4711,2024-01-31,2024-02-01,60\n{PLAIN}",
        PLAIN.replace("load\n", "load\n,kW\n"),
        ",Plant room\n" + PLAIN,
        PLAIN.replace("2.25\n", "2.25\n\n,\ntime,load\n2024-01-31 01:00,2.25\n"),
        "time,load\n" + "\n".join(reversed(PLAIN.splitlines()[1:])),
        "time,2024-01-31 00:00,2024-01-31 01:00,2024-01-31 02:00\nload,1.5,2.25,-3\n",
        "date,time,load\n2024-01-31,00:00,1.5\n,01:00,2.25\n,02:00,-3\n",
    ],
)
def test_a_file_as_people_save_it(content):
    assert outline(read(content)["load"]) == THREE_HOURS


def test_a_large_load_is_not_taken_for_a_spreadsheets_days():
    text = "time,to_grid\n" + "".join(f"2024-01-31 0{at}:00,{50000 + at}\n" for at in range(3))
    assert outline(only(text))[2] == [50000, 50001, 50002]


def test_code_pages():
    assert list(read(PLAIN.replace("load", "Wa\u0308rme（kW）").encode() + b"\xa9 2024")) == ["Wärme"]
    assert list(read(PLAIN.replace("load", "Wärme").encode("cp1252"))) == ["Wärme"]
    assert list(read(PLAIN.replace("load", "Zużycie").encode("cp1250"), encoding="cp1250")) == ["Zużycie"]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1\xa0234,5", "1'234.5", "1E3"], [1234.5, 1234.5, 1000]),
        (["1,234", "2,345", "3"], [1.234, 2.345, 3]),
        (["−1.5", "(2.5)", "3.5-"], [-1.5, -2.5, -3.5]),
        (["$0.08", "0.1 €", "１２"], [0.08, 0.1, 12]),
        (["-", "n/e", "1"], [None, None, 1]),
        (["-999", "#DIV/0!", "1"], [None, None, 1]),
        (["-999", "-500", "1"], [-999, -500, 1]),
        (["inf", "2", "1"], [None, 2, 1]),
        (["1_000", "2", "1"], [None, 2, 1]),
        (["ca. 5", "2", "1"], [None, 2, 1]),
        (["5 k", "2", "1"], [None, 2, 1]),
        (["1.2.3", "2", "1"], [None, 2, 1]),
    ],
)
def test_spellings_of_a_number(cells, numbers):
    text = "time;x\n" + "".join(f"2024-01-31 0{hour}:00;{cell}\n" for hour, cell in enumerate(cells))
    assert outline(only(text))[2] == numbers


def test_a_mark_that_may_be_either_is_not_guessed():
    text = "time;x\n2024-01-31 00:00;45.123\n2024-01-31 01:00;46.001\n"
    assert "--decimal point or comma" in only(text).doubt and outline(only(text))[2] == [None, None]
    assert outline(only(text, decimal="comma"))[2] == [45123, 46001]
    assert outline(only(text, decimal="point"))[2] == [45.123, 46.001]
    assert outline(read(text.replace("x\n", "x;y\n").replace("123", "123;0,5"))["x"])[2] == [45123, 46001]


def test_a_decimal_comma_between_commas_is_not_cut_off():
    column = only(PLAIN.replace("2.25", "2,25"))
    assert outline(column)[2] == [1.5, None, -3] and "line 3: the row has more cells" in column.warnings[0]
    with pytest.raises(InputError, match="line 2: the row has more cells"):
        read("time,x\n2024-01-31 00:00,1,5\n2024-01-31 01:00,2,5\n")


def test_the_order_of_day_and_month():
    one_day = rows("02/03/2024 0{h}:00;{v}")
    with pytest.raises(InputError, match=r"02/03/2024.*--dates day-first or month-first"):
        read(one_day)
    assert outline(only(one_day, dates="month-first"))[0] == "2024-02-02T23:00"
    assert outline(only(one_day.replace("time", "time (DD/MM/YYYY)")))[0] == "2024-03-01T23:00"
    two_days = "time;x\n" + "".join(f"02/0{day}/2024 {hour}:00;1\n" for day in (3, 4) for hour in range(24))
    assert outline(only(two_days))[:2] == ("2024-02-02T23:00", 60)


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("Preis [€/MWh]", "Preis", "EUR/MWh"),
        ("Price (Eur / MWh)", "Price", "EUR/MWh"),
        ("Verbrauch (in kWh)", "Verbrauch", "kWh"),
        ("Energiemenge in kWh", "Energiemenge in kWh", "kWh"),
        ("price_eur_mwh", "price_eur_mwh", "EUR/MWh"),
        ("buy_mwh", "buy_mwh", None),
        ("Italy (North)", "Italy (North)", None),
        ("air (degC)", "air", "°C"),
    ],
)
def test_units_in_headings(heading, name, unit):
    column = only(rows("2024-01-31 0{h}:00;{v}", f"time;{heading}"))
    assert (column.name, column.unit) == (name, unit)


@pytest.mark.parametrize(
    ("header", "tail"),
    [("time;x\n;kWh", ""), ("time;x;Einheit", ";KWH"), ("Unit: kWh\n\ntime;x", ""), ("time;x", " kWh")],
)
def test_units_elsewhere(header, tail):
    assert read(rows("2024-01-31 0{h}:00;{v}" + tail, header))["x"].unit == "kWh"


def test_equal_headings_are_told_apart_by_the_row_above():
    assert list(read(rows("2024-01-31 0{h}:00;{v};7", ";North;South\ntime;x;x"))) == ["North x", "South x"]


def test_series_under_one_another_are_split():
    lines = [f"2024-01-31 0{h}:00;{area};{base + h}" for h in range(3) for area, base in (("A", 1), ("B", 7))]
    columns = read("\n".join(["time;where;price", *lines]))
    assert {name: outline(one)[2] for name, one in columns.items()} == {"A": [1, 2, 3], "B": [7, 8, 9]}


def test_tables_side_by_side_keep_their_own_times():
    columns = read(rows("2024-01-31 0{h}:00;{v};2024-01-31 0{n}:00;7", "time;load;time;air"))
    assert (outline(columns["load"]), outline(columns["air"])[0]) == (THREE_HOURS, "2024-01-31T00:00")


def test_times_without_a_year_ask_for_one():
    text = rows("01/31  0{h}:00:00;{v}")
    with pytest.raises(InputError, match="--year"):
        read(text)
    assert outline(only(text, year=2024)) == THREE_HOURS


def test_a_second_table_is_not_read_under_the_first_ones_headings():
    columns = read(PLAIN + "\ntime,daily\n2024-01-31,7\n2024-02-01,8\n")
    assert (outline(columns["load"]), outline(columns["daily"])) == (THREE_HOURS, (MIDNIGHT, 1440, [7, 8]))


@pytest.mark.parametrize(
    "slots",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
        [f"H{hour}" for hour in range(1, 25)],
        [str(hour) for hour in range(1, 25)],
    ],
)
def test_a_row_for_each_day(slots):
    days = [
        [day, *(str(first + at) for at in range(24)), "99"]
        for day, first in (("31.01.2024", 0), ("01.02.2024", 24))
    ]
    text = "\n".join(";".join(row) for row in [["Datum", *slots, "Summe"], *days])
    assert outline(only(text)) == (MIDNIGHT, 60, list(range(48)))


def test_a_damaged_time_leaves_a_gap_and_is_named():
    column = only(PLAIN.replace("2024-01-31 01", "2024-13-31 01") + "2024-01-31 03:00,4\n")
    assert outline(column)[2] == [1.5, None, -3, 4]
    assert column.explain(column.ends[0]) == "line 3: '2024-13-31 01:00' is not a date and time"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,load\n", "no rows"),
        ("a,b\n1,2\n3,4\n", "no column of dates and times"),
        ("time,state\n2024-01-31 00:00,good\n", "no column of numbers"),
        ("Updated 2024-01-31\ntime,x\n00:00,1\n01:00,2\n", "no dates"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not CSV"),
        ("<!DOCTYPE html><html><body>Please log in</body></html>", "web page"),
    ],
)
def test_what_is_no_series_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
