"""Clock changes, the two ends of an interval, and how long a value holds."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from stoker.controller.errors import InputError
from tests.support.series import only, outline, read

SPRING, AUTUMN = "2024-03-31", "2024-10-27"


def numbered(stamps, header="time;x"):
    return "\n".join([header, *(f"{stamp};{at}" for at, stamp in enumerate(stamps))])


def on(day, clocks, header="time;x"):
    return numbered([f"{day} {clock}" for clock in clocks.split()], header)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "America/Santiago"])
@pytest.mark.parametrize("style", ["start", "newest first", "end", "end by the old clock"])
def test_a_year_of_local_times_has_every_half_hour_once(zone, style):
    step, second = timedelta(minutes=30), timedelta(seconds=1)
    starts = [datetime(2024, 1, 1, tzinfo=UTC) + at * step for at in range(366 * 48)]
    before, after = {"end": (step, timedelta()), "end by the old clock": (step - second, second)}.get(
        style, (timedelta(), timedelta())
    )
    walls = [(start + before).astimezone(ZoneInfo(zone)).replace(tzinfo=None) + after for start in starts]
    header, *lines = numbered(walls, "end;x" if "end" in style else "time;x").splitlines()
    text = "\n".join([header, *(reversed(lines) if style == "newest first" else lines)])
    assert outline(only(text, timezone=zone)) == ("2024-01-01T00:00", 30, list(range(len(starts))))


def test_a_repeated_hour_that_a_spreadsheet_sorted():
    text = on(AUTUMN, "01:30 02:00 02:00 02:30 02:30 03:00")
    assert outline(only(text)) == ("2024-10-26T23:30", 30, [0, 1, 3, 2, 4, 5])


def test_a_repeated_hour_given_once_leaves_a_gap():
    assert outline(only(on(AUTUMN, "00:00 01:00 02:00 03:00 04:00")))[2] == [0, 1, 2, None, 3, 4]


def test_a_value_in_the_skipped_hour_asks_for_a_fixed_zone():
    text = on(SPRING, "01:00 02:00 03:00")
    with pytest.raises(InputError, match=r"line 3.*--timezone UTC\+01:00"):
        read(text)
    expected = ("2024-03-31T00:00", 60, [0, 1, 2])
    assert outline(only(text, timezone="+01:00")) == outline(only(text.replace("time", "MEZ"))) == expected


def test_two_values_for_one_time_are_none():
    column = only(on(AUTUMN, "01:00 02:00 02:00 03:00"), timezone="UTC")
    assert outline(column)[2] == [0, None, 3]
    assert "line 3 and line 4" in column.doubt and "--timezone" in column.doubt


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("time;x", "10:00"),
        ("time (UTC);x", "12:00"),
        ("datetime_utc;x", "12:00"),
        ("MTU (EET/EEST);x", "09:00"),
        ("All times are in UTC\ntime;x", "12:00"),
        ("Exported 2024-08-01 10:00 UTC\ntime;x", "10:00"),
        ("Time zone;Europe/London\n\ntime;x", "11:00"),
        ("Site West\ntime;x", "10:00"),
    ],
)
def test_a_zone_that_the_file_names_comes_first(header, start):
    assert outline(only(on("2024-07-01", "12:00 13:00", header)))[0] == f"2024-07-01T{start}"


def test_utc_is_preferred_to_local_time_and_the_choice_can_be_overruled():
    text = numbered(
        ["2024-07-01 12:00;2024-07-01 09:00", "2024-07-01 13:00;2024-07-01 10:00"], "HourDK;HourUTC;x"
    )
    assert outline(only(text))[0] == "2024-07-01T09:00"
    assert outline(only(text, time_column="HourDK"))[0] == "2024-07-01T10:00"


@pytest.mark.parametrize(
    ("day", "numbers", "heading", "start", "minutes"),
    [
        ("2024-01-31", range(1, 25), "Hora", "2024-01-30T23:00", 60),
        ("2024-01-31", range(24), "hour", "2024-01-30T23:00", 60),
        ("2024-01-31", range(100, 2500, 100), "Time", "2024-01-30T23:00", 60),
        (SPRING, range(1, 24), "Hora", "2024-03-30T23:00", 60),
        (SPRING, [1, 2, *range(4, 25)], "Hour Ending", "2024-03-30T23:00", 60),
        (AUTUMN, range(1, 26), "Ora", "2024-10-26T22:00", 60),
        (AUTUMN, [1, 2, 3, *range(3, 25)], "Hour Ending", "2024-10-26T22:00", 60),
        (AUTUMN, [1, 2, "2A", *range(3, 25)], "Godzina", "2024-10-26T22:00", 60),
        (SPRING, range(1, 47), "Settlement Period", "2024-03-30T23:00", 30),
        (AUTUMN, range(1, 101), "Periodo", "2024-10-26T22:00", 15),
    ],
)
def test_numbered_periods_of_a_day(day, numbers, heading, start, minutes):
    text = numbered([f"{day};{number}" for number in numbers], f"date;{heading};x")
    assert outline(only(text)) == (start, minutes, list(range(len(numbers))))


def test_year_month_day_and_hour_without_headings():
    text = numbered([f"2024;01;31;{hour}" for hour in range(1, 25)], "PRICES;") + "\n*"
    assert outline(only(text)) == ("2024-01-30T23:00", 60, list(range(24)))


def a_day_of_ends(header, minutes=15):
    midnight = datetime.fromisoformat("2024-01-31")
    return numbered([midnight + timedelta(minutes=at) for at in range(minutes, 1441, minutes)], header)


@pytest.mark.parametrize(
    ("text", "options", "start"),
    [
        (a_day_of_ends("Datum;Wert [kWh]"), {}, "2024-01-30T23:00"),
        (a_day_of_ends("Horodate;Valeur", 30), {}, "2024-01-30T23:00"),
        (a_day_of_ends("Datum;Wert [kWh]"), {"stamps": "start"}, "2024-01-30T23:15"),
        (a_day_of_ends("time;load"), {}, "2024-01-30T23:15"),
        (a_day_of_ends("time;load"), {"stamps": "end"}, "2024-01-30T23:00"),
        (a_day_of_ends("Datum;Preis", 60), {}, "2024-01-31T00:00"),
        (on("2024-01-31", "23:00 24:00"), {}, "2024-01-31T21:00"),
        (numbered(["31.01.2024;23:45", "31.01.2024;00:00"], "Datum;bis;x"), {}, "2024-01-31T22:30"),
    ],
)
def test_stamps_at_the_end(text, options, start):
    assert outline(only(text, **options))[0] == start


def test_a_meters_register_shows_that_stamps_are_ends():
    used = [3, 1, 4, 1, 5, 9]
    lines = [f"2024-01-31 1{at}:00;{100 + sum(used[: at + 1])};{one}" for at, one in enumerate(used)]
    assert outline(read("\n".join(["when;register;used", *lines]))["used"])[0] == "2024-01-31T08:00"


@pytest.mark.parametrize(
    ("clocks", "minutes", "values"),
    [
        ("00:00 01:00 03:00", 60, [0, 1, None, 2]),
        ("00:00 02:00 03:00 04:00", 60, [0, None, 1, 2, 3]),
        ("00:00 01:00 03:00 05:00 06:00 07:00", 60, [0, 1, None, 2, None, 3, 4, 5]),
        ("00:00 01:00 02:00 02:15 02:30 02:45", [60, 60, 15, 15, 15, 15], list(range(6))),
        ("00:00 01:00 02:00 03:00 04:00 04:15 04:30", [60] * 4 + [15] * 3, list(range(7))),
        ("00:00 00:16 00:30 00:46", [16, 14, 16, 16], list(range(4))),
        ("00:00 06:00 20:00 22:00", [360, 840, 120, 120], list(range(4))),
        ("00:00 01:00 04:00 06:00", 60, [0, 1, None, None, 2, None, 3]),
    ],
)
def test_how_long_each_row_holds(clocks, minutes, values):
    assert outline(only(on("2024-01-31", clocks)))[1:] == (minutes, values)


def test_days_and_months_follow_the_calendar():
    assert outline(only(numbered(["2024-03-29", "2024-03-30", SPRING])))[1] == [1440, 1440, 1380]
    assert outline(only(numbered(["2023-12", "2024-01", "2024-02"])))[1] == [44640, 44640, 41760]
    assert outline(only(numbered(["2024-01-31"])))[1] == 1440


def test_a_days_total_between_the_rows_is_left_out():
    spans = ["00:00;2024-02-01 00:00", "00:00;2024-01-31 00:15", "00:15;2024-01-31 00:30"]
    assert outline(only(numbered([f"2024-01-31 {span}" for span in spans], "from;to;x")))[1:] == (15, [1, 2])


def test_a_few_empty_cells_stay_gaps():
    text = "time;x\n" + "".join(f"2024-01-31 0{h}:00;{'' if h % 2 else h}\n" for h in range(7))
    assert outline(only(text))[2] == [0, None, 2, None, 4, None, 6]
