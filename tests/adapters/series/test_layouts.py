"""Each kind of export, as its real files vary. All the data here is synthetic."""

import csv
import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from stoker.adapters.series import read_file
from stoker.controller.errors import InputError
from tests.support.plants import DATA
from tests.support.series import only, outline, read, utc, values_of, workbook

SAMPLES = DATA / "series"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
MIDNIGHT = "2024-01-30T23:00"  # of 31 January in Berlin
HALF_HOURS = [f"{at // 2:02}:{at % 2 * 30:02}" for at in range(49)]


def text(*rows):
    return "\n".join(";".join(map(str, row)) for row in rows)


def holds(column, values):
    known = dict(zip(column.starts.tolist(), column.values.tolist(), strict=True))
    return all(known.get(utc(time)) == value for time, value in values.items())


def stamps(first, count, minutes=60):
    return [datetime.fromisoformat(first) + timedelta(minutes=minutes * at) for at in range(count)]


@pytest.mark.parametrize("file", EXPECTED)
def test_sample_gives_its_known_values(file):
    expected = EXPECTED[file]
    columns = read_file(SAMPLES / file, expected["timezone"]).values()
    column = next(one for one in columns if holds(one, expected["values"]))
    assert column.unit == expected.get("unit", column.unit) and not column.warnings
    assert all(word in column.name for word in expected.get("name_contains", []))
    assert "gaps" not in expected or np.isfinite(column.series().values).all()


@pytest.mark.parametrize("file", EXPECTED)
@pytest.mark.parametrize("style", ["numbers", "text", "a line in each cell"])
def test_sample_as_a_workbook(file, style):
    def cell(text):
        is_number = style == "numbers" and re.fullmatch(r" *\d+([.,]\d+)?", text)
        return float(text.replace(",", ".")) if is_number else text or None

    lines = (SAMPLES / file).read_text().splitlines()
    rows = [list(map(cell, row)) for row in csv.reader(lines, delimiter=";" if ";" in lines[0] else ",")]
    if style == "a line in each cell" or file == "mscons.txt":
        rows = [[line] for line in lines]
    columns = read(
        workbook(Sheet1=rows),
        timezone=EXPECTED[file]["timezone"],
        decimal="comma" if file.startswith("gas") else None,
    )
    assert any(holds(one, EXPECTED[file]["values"]) for one in columns.values())


@pytest.mark.parametrize(
    "headings",
    [
        HALF_HOURS[:48],
        [*HALF_HOURS[1:48], "00:00"],
        [*HALF_HOURS[1:48], "23:59"],
        [f"hr{clock.replace(':', '')}" for clock in [*HALF_HOURS[1:48], "00:00"]],
        [int(clock.replace(":", "")) for clock in HALF_HOURS[1:]],
        [f"{clock}:00" for clock in HALF_HOURS[1:]],
        [clock.replace(":", ".") for clock in HALF_HOURS[1:]],
        [f"{clock} (kWh)" for clock in HALF_HOURS[1:]],
        [f"{clock}-{clock[:3]}{int(clock[3:]) + 29}" for clock in HALF_HOURS[:48]],
        [f"HH{n:02}" for n in range(1, 49)],
        [f"Reading {n}" for n in range(1, 49)],
        [f"1.8.0_{n}" for n in range(1, 49)],
        list(range(30, 1441, 30)),
        None,
    ],
)
def test_ways_to_head_half_hours(headings):
    days = [[4711, "K02D", f"{day}/01/2024", *(n + day + 0.5 for n in range(48))] for day in (30, 31)]
    column = only(
        text(*([["Site Id", "Meter Number", "Reading Date", *headings]] if headings else []), *days)
    )
    assert outline(column) == ("2024-01-29T23:00", 30, [n + day + 0.5 for day in (30, 31) for n in range(48)])


def test_a_gas_day_runs_past_midnight():
    hours = [f"{(6 + at) % 24:02}:00" for at in range(24)]
    column = only(text(["Gastag", *hours], ["31.01.2024", *range(100, 124)]))
    assert outline(column) == ("2024-01-31T05:00", 60, list(range(100, 124)))


def test_blocks_across_the_columns():
    headings = [f"{side}_{hour:02}_{hour + 4:02}" for side in ("neg", "pos") for hour in range(0, 24, 4)]
    columns = read(text(["date", *headings], ["2024-01-31", *range(12)]))
    assert outline(columns["pos"]) == (MIDNIGHT, 240, list(range(6, 12)))


def test_quantities_named_in_a_merged_row_above():
    above = ["", "Import", *[""] * 23, "Export", *[""] * 23]
    columns = read(text(above, ["Date", *range(1, 25), *range(1, 25)], ["31.01.2024", *range(100, 148)]))
    assert outline(columns["Export"]) == (MIDNIGHT, 60, list(range(124, 148)))


def test_a_marker_after_each_value():
    headings = [cell for n in range(1, 49) for cell in (f"kWh_{n}", "Data Marker")]
    cells = [cell for n in range(48) for cell in ((0, "M") if n == 2 else (7, "A"))]
    assert outline(only(text(["Date", *headings], ["31.01.2024", *cells])))[2][:4] == [7, 7, None, 7]


def test_a_row_number_does_not_split_days_and_meters_on_other_days_stay_apart():
    rows = [
        [f"id{meter}x{day}", f"{day}.01.2024", "School", kind, *[meter] * 48, 2200000000000 + meter]
        for meter, kind in ((1, "Electricity"), (2, "Gas"))
        for day in range(13, 23)
    ]
    columns = read(text(["ID", "Date", "Location", "Type", *HALF_HOURS[1:], "M1_Code1"], *rows))
    assert {name: len(one.values) for name, one in columns.items()} == {"Electricity": 480, "Gas": 480}
    apart = text(
        ["MPAN", "time", "kWh"],
        *([11 + (at > 2), when, 5] for at, when in enumerate(stamps("2024-01-31", 6))),
    )
    assert list(read(apart)) == ["11", "12"]


def test_meters_that_keep_winter_time_all_year():
    rows = [
        [f"{day.date()}", *(n + at / 10 for n in range(1, 49))]
        for at, day in enumerate(stamps("2024-03-30", 3, 1440))
    ]
    column = only(text(["Date", *HALF_HOURS[1:]], *rows), timezone="Europe/London")
    assert outline(column)[:2] == ("2024-03-30T00:00", 30) and np.isfinite(column.values).sum() == 144
    assert "--skipped-hour drop" in column.warnings[0]


def test_a_filled_in_hour_never_shifts_the_summer():
    walls = stamps("2024-03-30", 24 * 215)
    walls.insert(
        walls.index(datetime.fromisoformat("2024-10-27 02:00")), datetime.fromisoformat("2024-10-27 02:00")
    )
    rows = [[wall, at + 1] for at, wall in enumerate(walls)]
    column = only(text(["time", "x"], *rows))
    noon = {"2024-07-01T10:00": walls.index(datetime.fromisoformat("2024-07-01 12:00")) + 1}
    assert holds(column, noon) and "UTC+01" not in column.warnings[0]
    with pytest.raises(InputError, match="--skipped-hour drop"):
        read(text(["time", "x"], *rows[:3000]))
    assert holds(only(text(["time", "x"], *rows[:3000]), skipped_hour="drop"), noon)


@pytest.mark.parametrize(
    ("day", "clocks", "start"),
    [
        ("2024-03-31", "01:30 01:45 02:00 03:15 03:30", "2024-03-31T00:15"),
        ("2024-10-27", "02:15 02:30 02:45 03:00 02:15 02:30 02:45 03:00 03:15", "2024-10-27T00:00"),
    ],
)
def test_a_clock_change_shows_that_stamps_are_ends(day, clocks, start):
    rows = [[f"{day} {clock}", at + 1] for at, clock in enumerate(clocks.split())]
    assert outline(only(text(["time", "x"], *rows))) == (start, 15, [row[1] for row in rows])


@pytest.mark.parametrize(
    ("heading", "labels", "start"),
    [
        ("Block", [f"{hour + 1:02}-{hour + 4:02}" for hour in range(0, 24, 4)], MIDNIGHT),
        ("Name", [f"FCR_{hour}_{hour + 4}" for hour in range(0, 24, 4)], MIDNIGHT),
        ("Zeitscheibe", [f"{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)], MIDNIGHT),
        ("EFA", list(range(1, 7)), "2024-01-30T22:00"),
    ],
)
def test_names_of_blocks(heading, labels, start):
    rows = [["2024-01-31", label, at + 0.5] for at, label in enumerate(labels)]
    assert outline(only(text(["date", heading, "price"], *rows))) == (
        start,
        240,
        [at + 0.5 for at in range(6)],
    )


def test_a_second_tender_does_not_displace_the_first():
    rows = [
        [f"2024-01-{day}", 1, f"NEGPOS_{h:02}_{h + 4:02}", 10]
        for day in range(13, 31)
        for h in range(0, 24, 4)
    ]
    rows.insert(8, ["2024-01-14", 2, "NEGPOS_00_04", 99])
    content = text(["DATE_FROM", "TENDER_NUMBER", "PRODUCTNAME", "PRICE_[(EUR/MW)/h]"], *rows)
    assert (set(only(content).values), only(content).unit) == ({10}, "EUR/MW/h")
    assert list(read(content)) == ["PRICE", "tender 2"]


def test_registers_that_both_count_are_summed():
    rows = [
        [f"2024-01-{day}", f"Afname {period}", kwh, "kWh"]
        for day in (13, 14)
        for period, kwh in (("Dag", 3), ("Nacht", 4))
    ]
    assert outline(only(text(["Datum", "Register", "Volume", "Eenheid"], *rows)))[2] == [7, 7]


def test_influx_sections_with_their_own_headings():
    def section(table, field, tag, value):
        head = "#group,false\n#datatype,string\n#default,_result\n"
        head += f",result,table,_start,_stop,_time,_value,_field,{tag}\n"
        span = "2024-01-31T00:00:00Z,2024-02-01T00:00:00Z"
        return head + "".join(
            f",,{table},{span},2024-01-31T0{h}:00:00Z,{value},{field},a{table}\n" for h in range(3)
        )

    columns = read(
        section(0, "power", "unit", 1.5)
        + "\n"
        + section(1, "mode", "unit", "auto")
        + "\n"
        + section(2, "level", "tank", 7)
    )
    assert {name: (one.values[0], one.warnings) for name, one in columns.items()} == {
        "power a0": (1.5, ()),
        "level a2": (7, ()),
    }


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Status", "{ok}", "{fault,stale}"),
        ("Status", "{ok}", "{down}"),
        ("Quality", "Good", "Bad_CommunicationError"),
        ("Quality", "192", "24"),
        ("StatusCode Quality", "0", "2147483648"),
        ("Status", "W", "F"),
        ("Reliability", "no-fault-detected", "open-loop"),
        ("valid", "true", "false"),
        ("x status", "", "invalid"),
    ],
)
def test_a_status_marks_a_bad_reading(heading, good, bad):
    rows = list(zip(stamps("2024-01-31", 4), [5, 6, 0, 8], [good, good, bad, good], strict=True))
    content = text(["time", "x", heading], *rows)
    assert values_of(only(content).series()) == [5, 6, None, 8]
    assert "line 4" in only(content).warnings[0] and "--bad-status none" in only(content).warnings[0]
    assert values_of(only(content, bad_status="none").series()) == [5, 6, 0, 8]


def test_a_status_belongs_to_its_own_column_and_a_machines_state_to_none():
    times = stamps("2024-01-31", 2)
    columns = read(
        text(
            ["time", "a", "Status", "b", "Status"],
            [times[0], 1, "ok", 2, "bad"],
            [times[1], 3, "ok", 4, "ok"],
        )
    )
    assert (outline(columns["a"])[2], outline(columns["b"])[2]) == ([1, 3], [None, 4])
    assert outline(only(text(["time", "kW", "Status"], [times[0], 400, "running"], [times[1], 0, "fault"])))[
        2
    ] == [400, 0]


def test_a_history_of_changes_holds_each_value_but_not_through_an_outage():
    rows = [
        ["sensor.power", 5, "2024-01-31T00:00:00.100Z"],
        ["sensor.power", 6, "2024-01-31T00:00:00.300Z"],
        ["sensor.power", "unavailable", "2024-01-31T09:00:00.000Z"],
        ["sensor.power", 7, "2024-01-31T10:00:00.000Z"],
        ["switch.pump", "on", "2024-01-31T01:00:00.000Z"],
        ["switch.pump", "off", "2024-01-31T20:00:00.000Z"],
        *(["sensor.mode", word, f"2024-01-31T0{at}:00:00.000Z"] for at, word in enumerate("abcdefgh")),
    ]
    columns = read(text(["entity_id", "state", "last_changed"], *rows))
    power = columns["sensor.power"]
    assert list(columns) == ["sensor.power", "switch.pump"] and outline(power)[2] == [6, None, 7]
    assert power.ends[0] == utc("2024-01-31T09:00") and power.ends[-1] > utc("2024-01-31T20:00")


def test_a_switch_logged_on_change_on_a_grid_of_quarter_hours():
    quarters = np.cumsum([1, 9, 2, 30, 1, 1, 14, 3, 50, 2, 7, 1, 22, 5])
    times = stamps("2024-01-31", 200, 15)
    column = only(
        text(["time", "engine.output"], *([times[q], at % 2 * 400] for at, q in enumerate(quarters)))
    )
    assert np.isfinite(column.series().values).all()


def test_columns_that_change_at_their_own_times():
    seconds = np.cumsum([0, 61, 700, 13, 4000, 5, 290, 20000, 33, 1500])
    start = datetime.fromisoformat("2024-01-31")
    rows = [
        [start + timedelta(seconds=int(s)), *(("", at) if at % 3 else (at, ""))]
        for at, s in enumerate(seconds)
    ]
    columns = read(text(["time", "a", "b"], *rows))
    assert (outline(columns["a"])[2], outline(columns["b"])[2]) == ([0, 3, 6, 9], [1, 2, 4, 5, 7, 8])


NEM_DAY = "300,20240131," + "1.5," * 48
NEM_TOP = "100,NEM12,202402010000,A,B\n200,N1,E1,E1,E1,,M1,kWh,30,\n"


def test_nem12_with_events_a_revision_and_a_new_interval_length():
    events = f"{NEM_DAY}V,,,,\n400,1,2,N,,\n400,3,48,S14,,\n500,O,X,20240201,\n"
    later = "200,N1,E1,E1,E1,,M2,kWh,15,\n300,20240201," + ".5," * 96 + "A,,,\n900\n"
    column = only(
        NEM_TOP + NEM_DAY.replace("1.5", "9") + "E52,,,,\n" + events + later, timezone="Australia/Sydney"
    )
    assert outline(column) == (
        "2024-01-30T14:00",
        [30] * 48 + [15] * 96,
        [None] * 2 + [1.5] * 46 + [0.5] * 96,
    )


EDI_TOP = "UNB+UNOC:3+1+2+240201:0600+R'UNH+1+MSCONS:D:04B:UN:2.4c'LOC+172+P1'"


def test_mscons_with_one_start_and_a_period():
    body = "DTM+163:202401310000?+01:303'DTM+672:15:806'LIN+1'PIA+5+1-1?:1.5.0:SRW'"
    body += "QTY+220:1.234'QTY+20:0'QTY+67:3'"
    column = only(EDI_TOP + body + "UNT+9+1'UNZ+1+R'")
    assert (column.name, column.unit, outline(column)) == (
        "P1 1-1:1.5.0",
        "kW",
        (MIDNIGHT, 15, [1.234, None, 3]),
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NEM_TOP + NEM_DAY[:-4] + "A,,,,\n900", "line 3: this NEM12 record has 47 values"),
        (NEM_TOP + NEM_DAY.replace("0131", "1331") + "A,,,,\n900", "line 3: this NEM12 record of type 300"),
        ("100,NEM13,202402010000,A,B\n250,1,2\n900", "NEM13"),
        (EDI_TOP + "QTY+220:1'DTM+163:202401310000?+01:303'", "cut short"),
        (EDI_TOP + "QTY+220:1'DTM+163:202413310000?+01:303'UNT+1+1'", "segment 5: '202413310000"),
        (EDI_TOP.replace("MSCONS", "INVOIC"), "only MSCONS"),
    ],
)
def test_a_damaged_meter_message_is_refused_with_its_place(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_many_daily_series_are_questioned_and_the_option_settles_it():
    content = text(
        ["Date", *(f"Meter {n}" for n in range(1, 25))], *([f"2024-01-{day}", *range(24)] for day in (30, 31))
    )
    assert (
        "24 series" in read(content)["Meter 1"].warnings[0]
        and "--across times" in read(content)["Meter 1"].warnings[0]
    )
    assert not read(content, across="series")["Meter 1"].warnings
    assert outline(only(content, across="times"))[1:] == (60, [*range(24)] * 2)


def test_numbered_labels_with_a_value_a_day_are_questioned():
    content = text(
        ["date", "part", "x"], *([f"2024-01-{day}", f"B{n}", n] for day in (30, 31) for n in range(1, 7))
    )
    assert "--time-column 'part'" in read(content)["B1"].warnings[0]
    assert outline(only(content, time_column="part"))[1:] == (240, [1, 2, 3, 4, 5, 6] * 2)


def test_series_that_nothing_tells_apart_do_not_blame_the_clocks():
    rows = [[when, height, at] for at, when in enumerate(stamps("2024-01-31", 24)) for height in (2.5, 10.5)]
    content = text(["time", "height", "x"], *rows)
    assert "--key-column" in read(content)["height"].doubt and "clocks" not in read(content)["height"].doubt
    assert list(read(content, key_column="height")) == ["2.5", "10.5"]


def test_what_is_left_unread_is_named():
    timed = [[when, 1.5] for when in stamps("2024-01-31", 5)]
    assert "30 rows of values from line 7" in only(text(["time", "x"], *timed, *[["", 2]] * 30)).warnings[0]
    sheets = workbook(Summary=[["time", "x"], *timed], Data=[["n", "x"], *([n, n / 7] for n in range(50))])
    assert "100 numbers from sheet 'Data'" in only(sheets).warnings[0]
    starred = text(["time", "x", "y"], *([*row, f"{at}.5 (est)"] for at, row in enumerate(timed)))
    assert "the column 'y' is not read" in only(starred).warnings[0]


def test_an_unknown_status_and_many_holes_name_their_options():
    rows = [
        [when, 0 if at == 4 else at + 1, 7 * (at == 4)] for at, when in enumerate(stamps("2024-01-31", 24))
    ]
    content = text(["time", "x", "status"], *rows)
    assert "--bad-status '7'" in only(content).warnings[0]
    assert outline(only(content, bad_status="7"))[2][4] is None
    holed = text(["time", "x"], *(row[:2] for at, row in enumerate(rows) if at % 5 < 3))
    assert "--logging on-change" in only(holed).warnings[0]
    assert None not in outline(only(holed, logging="on-change"))[2]


def test_quarters_of_numbered_hours():
    hours = [1, 2, "3A", "3B", *range(4, 25)]
    across = text(
        ["Day", *(f"Hour {h} Q{q}" for h in hours for q in range(1, 5))], ["27.10.2024", *range(500, 600)]
    )
    parts = [(int(str(hour).strip("AB")), quarter) for hour in hours for quarter in range(1, 5)]
    down = text(
        ["Date", "Hour", "Interval", "x"], *(["27.10.2024", *one, 500 + at] for at, one in enumerate(parts))
    )
    both = text(
        ["Data", "Ora", "Periodo", "x"], *(["27.10.2024", at // 4 + 1, at + 1, 500 + at] for at in range(100))
    )
    for content in (across, down, both):
        assert outline(only(content)) == ("2024-10-26T22:00", 15, list(range(500, 600)))


def test_a_table_for_each_day_under_its_own_title():
    def day(number):
        return [
            [f"Datum: {number}.01.2024"],
            ["Zeit", "x"],
            *([f"{h:02}:00", number] for h in range(24)),
            [""],
        ]

    assert outline(only(text(*day(30), *day(31)))) == ("2024-01-29T23:00", 60, [30] * 24 + [31] * 24)


def test_standard_time_that_is_spelled_out_holds_in_summer():
    title = [["07/14/2025"], ["All hours are Eastern Standard Time (EST)"]]
    content = text(*title, ["Node", *(f"HE {n}" for n in range(1, 25))], ["A", *range(50, 74)])
    assert outline(only(content))[0] == "2025-07-14T05:00"


def test_a_row_of_totals_is_no_day():
    content = text(["Site", "Date", *range(1, 25)], ["A", "31.01.2024", *[5] * 24], ["Total", "", *[9] * 24])
    assert outline(only(content)) == (MIDNIGHT, 60, [5] * 24)


def test_labels_that_were_typed_differently_are_one_series():
    labels = ["Boiler", "BOILER", "Boiler.", "Ｂoiler"]
    rows = [
        [when, name, 1]
        for when, label in zip(stamps("2024-01-31", 4), labels, strict=True)
        for name in (label, "Engine")
    ]
    assert list(read(text(["time", "unit name", "x"], *rows))) == ["Boiler", "Engine"]


@pytest.mark.parametrize(
    ("heading", "cells", "minutes"),
    [("sensor", [1.5, 2, 2.5], 60), ("channel", [1, 2, 3], 60), ("Tag", ["Mo", "Di", "Mi"], 1440)],
)
def test_an_ordinary_table_is_not_split(heading, cells, minutes):
    rows = [[when, cells[at % 3], at] for at, when in enumerate(stamps("2024-01-01", 30, minutes))]
    assert len(read(text(["time", heading, "x"], *rows))["x"].values) == 30


@pytest.mark.parametrize("spelling", ["{}.0", "{:,}", '="{}"'])
def test_a_meters_number_as_a_spreadsheet_writes_it(spelling):
    rows = [[spelling.format(10**12 + n), when, n + 0.5] for n in (1, 2) for when in stamps("2024-01-31", 3)]
    assert [one.values[0] for one in read(text(["MPR", "time", "x"], *rows)).values()] == [1.5, 2.5]


def test_a_few_nul_bytes_are_passed_over():
    content = text(["time", "x"], *([when, 5] for when in stamps("2024-01-31", 24)))
    assert outline(only(content.replace("03:00:00;5", "03:00:00;5\0\0")))[2] == [5] * 24


@pytest.mark.filterwarnings("error")
def test_two_numbers_whose_mean_would_be_a_date():
    with pytest.raises(InputError, match="no column of dates"):
        read("time,x\n100,1\n99999,2\n")


def test_period_numbers_that_no_day_has():
    assert only("date;period;x\n2024-01-31;9999;1\n2024-01-31;9999;1\n", key_column="period").values == [1]
