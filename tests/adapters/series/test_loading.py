"""`--series` and the plant file's `series` section."""

import numpy as np
import pytest

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import common_span, load_series, require_series, with_history
from stoker.controller.errors import InputError
from stoker.studies.series import gather_series
from tests.support.series import plant_text, plant_with, utc, values_of

START = utc("2024-01-31T00:00")
HOUR = 3600


def table(header, *cells, minutes=60, first=0):
    times = (np.datetime64(int(START) + 60 * minutes * at, "s") for at in range(first, first + len(cells)))
    return "\n".join(
        [f"time,{header}", *(f"{time}Z,{cell}" for time, cell in zip(times, cells, strict=True))]
    )


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(*specs, series="{}", buy="0.2", hours=None, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        path = tmp_path / "plant.yaml"
        path.write_text(plant_text(series, buy))
        plant = load_plant(path)
        loaded = load_series(plant, path, specs)
        if hours:
            require_series(plant, path, loaded, START + hours[0] * HOUR, START + hours[1] * HOUR)
        return loaded

    return load


def test_a_coarser_series_is_held_its_last_row_too_and_a_finer_one_is_averaged(load):
    loaded = load("a.csv", "b.csv", a=table("load", 1, 2), b=table("fine", 1, 2, 6, minutes=5), hours=(0, 2))
    assert loaded["load"].mean_over(START + 900 * np.arange(9)).tolist() == [1] * 4 + [2] * 4
    assert loaded["fine"].mean_over(np.array([START, START + 900])).tolist() == [3]
    assert common_span(plant_with(), loaded) == (START, START + 2 * HOUR)


def test_a_single_row_covers_one_step(load):
    assert load("a.csv", a=table("load", 1))["load"].edges.tolist() == [START, START + 900]


@pytest.mark.parametrize("heading", ["load", "LOAD ", "Load [kW]"])
def test_a_column_is_found_whatever_its_case_and_unit(load, heading):
    assert list(load("a.csv", a=table(heading, 1, 2))) == ["load"]


def test_a_named_file_beats_a_column_which_beats_the_plant_file(load):
    files = {
        "a": table("load", 1),
        "b": table("meter id,kW", "7,2"),
        "c": table("x", 3),
        "series": "{load: {file: c.csv}}",
    }
    given = [("load=b.csv", "a.csv"), ("a.csv",), ()]
    assert [values_of(load(*specs, **files)["load"]) for specs in given] == [[2], [1], [3]]


def test_files_that_follow_on_are_joined_and_others_refused(load):
    files = {"a": table("load", 1, 2), "b": table("load", 3, 4, first=2), "c": table("load", 5, 6, first=1)}
    assert values_of(load("b.csv", "a.csv", **files)["load"]) == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"'load' is in both a\.csv and c\.csv"):
        load("a.csv", "c.csv")


def test_a_bad_cell_that_the_plan_does_not_use_is_no_obstacle(load):
    loaded = load("a.csv", a=table("load,other", "oops,1", "2,NaN", "3,x", ",4"), hours=(1, 3))
    assert values_of(loaded["load"]) == [None, 2, 3, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            table("load", 1, "NaN", 3),
            r"a\.csv: series 'load' has no value at 2024-01-31T02:00.*line 3: 'NaN'",
        ),
        (table("load", "NaN", 2, 3), r"line 2: 'NaN' is not a number"),
        (table("load", 1, 2, ""), r"line 4: the cell is empty"),
        (table("load,x", "a,1", "b,1", "c,1"), r"line 2: 'a' is not a number"),
        (
            table("load", 1, 2),
            r"a\.csv: series 'load' ends at 2024-01-31T03:00.*line 3.*until 2024-01-31T04:00",
        ),
        (table("load", 1, 2, 3, first=1), r"series 'load' begins at 2024-01-31T02:00"),
        (
            table("lood", 1, 2, 3),
            r"plant\.yaml:7: units\.load\.power: unknown series 'load'; did you mean 'lood'",
        ),
        (table("load,load", "1,2", "1,2", "1,2"), r"a\.csv: has 2 columns that could be 'load'"),
        (table("load", 1, 2, 3, 4, 5).replace("2024-01-31T01:00:00Z,2\n", ""), "between line 2 and line 3"),
    ],
)
def test_what_the_plan_lacks_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load("a.csv", a=text, hours=(0, 3))


def test_a_file_of_several_series_needs_a_column(load):
    text = table("North grid,South grid", "1,2")
    with pytest.raises(InputError, match=r"'North grid', 'South grid'.*column"):
        load("load=a.csv", a=text)
    assert values_of(load("load=a.csv", series="{load: {column: south}}")["load"]) == [2]


def test_an_entrys_keys_settle_the_file_that_has_its_column_and_no_other(load):
    files = {"a": "time,load,air\n02/01/2024 00:00,1,2", "b": table("spot", 0.1, 0.2)}
    keys = "{load: {dates: month-first, timezone: UTC}}"
    loaded = load("a.csv", "b.csv", series=keys, buy="spot", **files)
    assert [loaded[name].start for name in ("load", "air", "spot")] == [START + 24 * HOUR] * 2 + [START]


def test_a_missing_file_is_named_with_the_line_that_asks_for_it(load):
    with pytest.raises(InputError, match=r"plant\.yaml:8: .*gone\.csv: there is no such file"):
        load(series="{load: {file: gone.csv}}")


@pytest.mark.parametrize(
    ("heading", "unit", "expected"),
    [
        ("x", "MW", 50_000),
        ("x", "kWh", 200),
        ("x", "kWh per interval", 200),
        ("x", "EUR/MWh", 0.05),
        ("x", "ct/kWh", 0.5),
        ("x", "°F", 10),
        ("x [Wh]", "auto", 0.2),
        ("x [MW]", "kW", 50_000),
        ("x [€/MWh]", "EUR/MWh", 0.05),
        ("x [MW]", "null", 50),
    ],
)
def test_units_are_converted_when_asked(load, heading, unit, expected):
    loaded = load(a=table(heading, 50, 50, minutes=15), series=f"{{load: {{file: a.csv, unit: {unit}}}}}")
    assert values_of(loaded["load"]) == [expected] * 2


@pytest.mark.parametrize(
    ("heading", "unit", "cause"), [("x [kWh]", "MW", "in kWh, but"), ("x", "auto", "no unit")]
)
def test_a_unit_that_cannot_be_right_is_refused(load, heading, unit, cause):
    with pytest.raises(InputError, match=cause):
        load(a=table(heading, 1), series=f"{{load: {{file: a.csv, unit: {unit}}}}}")


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_counter_gives_the_power_between_its_readings(load, stamps):
    keys = f"{{load: {{file: a.csv, unit: kWh, counter: true, stamps: {stamps}}}}}"
    series = load(a=table("x", 100, 101, 104, 0, 2, minutes=30), series=keys)["load"]
    assert values_of(series.between(START, START + 2 * HOUR)) == [2, 6, None, 4]


@pytest.mark.parametrize(("gaps", "filled"), [("interpolate", [2, 3]), ("hold", [1, 1]), ("zero", [0, 0])])
def test_short_gaps_are_filled_as_asked(load, gaps, filled):
    text = table("load", 1, "", "", 4, "", "", "", 8, "")
    series = load("a.csv", a=text, series=f"{{load: {{gaps: {gaps}, max_gap: 2h}}}}")["load"]
    assert values_of(series) == [1, *filled, 4, None, None, None, 8, None]


@pytest.mark.parametrize(
    ("price", "buy", "warning"),
    [
        (85, "spot", "a thousand times too high"),
        (0.085, "{series: spot, scale: 0.001, offset: 0.1}", "a thousand times too low"),
        (85, "{series: spot, scale: 0.001}", None),
        (0.085, "spot", None),
    ],
)
def test_a_price_a_thousand_times_off_draws_a_warning(load, caplog, price, buy, warning):
    load("a.csv", a=table("spot", price, price), buy=buy)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_energy_taken_for_power_draws_a_warning(load, caplog):
    load("a.csv", a=table("load (kWh)", 1, 1, minutes=15))
    assert "is in kWh and is taken as it stands" in caplog.text


def test_history_lies_under_the_series(load, tmp_path):
    keys = "{load: {history: old.csv}}"
    loaded = load("a.csv", a=table("load", 7, 8), old=table("x", 1, 2, 3, first=-2), series=keys)
    assert values_of(with_history(plant_with(keys), tmp_path / "plant.yaml", loaded)["load"]) == [1, 2, 7, 8]


def test_synthetic_series_cover_the_time_asked_for_but_never_steer_a_real_plant(tmp_path):
    plant, path = plant_with("{load: {synthetic: true}}"), tmp_path / "plant.yaml"
    made = gather_series(plant, path, [], START, START + HOUR)["load"]
    assert np.isfinite(made.mean_over(np.array([START, START + 3 * HOUR]))).all()
    with pytest.raises(InputError, match="'load' is synthetic"):
        gather_series(plant, path, [], real_clock=True)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("unit: EUR/MWhh", "did you mean 'EUR/MWh'"),
        ("timezone: Europe/Berln", "did you mean 'Europe/Berlin'"),
        ("file: a.csv, synthetic: true", "cannot be synthetic"),
        ("feed: entsoe, area: DE-LU", "needs the key 'token'"),
        ("feed: entsoe, area: DE_LU, token: x", "did you mean 'DE-LU'"),
        ("feed: awattar, area: AT, every: 5min", "every 15min at most"),
        ("feed: url, url: 'file:///data.csv'", "http://"),
        ("area: AT", "is for a feed"),
    ],
)
def test_mistakes_in_the_section(keys, cause):
    with pytest.raises(InputError, match=f":8: .*{cause}"):
        plant_with(f"{{load: {{{keys}}}}}")
