import json

import pytest

from tests.support.command import refusal, stoker_here

TEXT = "Zeit;Last [kW]\n31.01.2024 00:00;1,5\n31.01.2024 01:00;kaputt\n31.01.2024 03:00;4\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "load.csv").write_text(TEXT)
    return tmp_path / "load.csv"


def test_json_has_utc_times_the_files_numbers_and_null_for_gaps(file):
    result = stoker_here("series", file, "--timezone", "Europe/Berlin", "--json")
    times = ["2024-01-30T23:00:00Z", *(f"2024-01-31T0{hour}:00:00Z" for hour in range(3))]
    expected = {"time": times, "values": [1.5, None, None, 4], "unit": "kW"}
    assert json.loads(result.stdout) == {"series": {"Last": expected}}
    assert "line 3: 'kaputt' is not a number" in result.stderr


def test_the_table_says_what_was_read_and_warns_of_a_zone_that_was_assumed(file):
    result = stoker_here("series", file)
    expected = "Last kW 2024-01-31 00:00+00:00 2024-01-31 04:00+00:00 1h 2 2 1.5 2.75 4"
    assert result.stdout.splitlines()[1].split() == expected.split()
    assert "read as UTC; if not, give --timezone" in result.stderr


def test_a_heading_cannot_steer_the_terminal(file):
    file.write_text(TEXT.replace("Last", "\x1b[2JLast"))
    result = stoker_here("series", file)
    assert "Last" in result.stdout and "\x1b" not in result.stdout + result.stderr


def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(file):
    file.write_text("time;x\n2024-01-31T00:00Z;1.234\n")
    assert "--decimal point or comma" in refusal(stoker_here("series", file, "--json"))
    assert "[1234.0]" in stoker_here("series", file, "--json", "--decimal", "comma").stdout


@pytest.mark.parametrize("option", ["--timezone", "--stamps", "--dates", "--encoding"])
def test_a_bad_option_is_named(file, option):
    assert refusal(stoker_here("series", file, option, "nonsense")).startswith(f"stoker: {option}: ")
