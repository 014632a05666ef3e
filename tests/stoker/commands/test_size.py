"""`stoker size`, as a user runs it."""

import json

import pytest

from stoker.adapters.plant_file import load_plant
from tests.support.command import refusal, stoker_here
from tests.support.sizing import BOILER_AND_TANK, MORNING_PEAK, hourly, plant_file

WITH_ITS_FILE = BOILER_AND_TANK + "series: {heat: {file: loads.csv}}\n"


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    hourly(heat=MORNING_PEAK).to_csv(tmp_path / "loads.csv")
    return plant_file(tmp_path, WITH_ITS_FILE)


def test_it_shows_the_designs_and_writes_a_plant_that_runs_from_another_folder(plant, tmp_path):
    (out := tmp_path / "elsewhere" / "best.yaml").parent.mkdir()
    result = stoker_here("size", plant, "--jobs", 1, "--out", out, "--report", tmp_path / "size.html")
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["best", "2", "as", "filed", "reference"] in rows
    assert ["boiler.output", "kW", "200", "300", "300", "200"] in rows
    assert "screening: " in result.stderr
    assert "boiler.output" in (tmp_path / "size.html").read_text(encoding="utf-8")
    assert load_plant(out).units["tank"].capacity == 200
    assert "# as built in 1990" in out.read_text()
    assert json.loads(stoker_here("plan", out, "--json").stdout)["shortfalls"] == []


def test_json_stands_alone_on_standard_output(plant):
    study = json.loads(stoker_here("size", plant, "--jobs", 1, "--json").stdout)
    assert study["designs"][0]["sizes"] == {"boiler.output": 200, "tank.capacity": 200}
    assert study["notes"][0] == "Costs are scaled to a year from the 1d that the series cover."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--jobs", 0], "--jobs: 0 is not a number from 1"),
        (["--jobs", 2, "--dask", "x"], "either --jobs or --dask"),
        (["--end", "2026-01-12T06:00"], "sizing needs 1 to 3,660 days of series, not 0.25 days"),
        (["--end", "2026-01-15"], "heat"),
        (["--out", "plant.yaml"], "would be overwritten"),
        (["--resume", "loads.csv"], "would be overwritten"),
    ],
)
def test_bad_options_are_refused(plant, monkeypatch, options, message):
    monkeypatch.chdir(plant.parent)
    assert message in refusal(stoker_here("size", plant, *options))


def test_a_plant_with_nothing_to_size_is_refused(tmp_path):
    path = plant_file(tmp_path, BOILER_AND_TANK.partition("sizing:")[0])
    assert "has no 'sizing' section" in refusal(stoker_here("size", path))


def test_a_size_that_the_unit_cannot_have_is_refused_before_the_search(plant, tmp_path):
    plant_file(
        tmp_path, WITH_ITS_FILE.replace("boiler: {output:", "boiler: {count: {sizes: [1, 900]}, output:")
    )
    message = refusal(stoker_here("size", plant))
    assert "plant.yaml:6: units.boiler: must be at most 200" in message and "boiler.count 900" in message


@pytest.mark.parametrize("replaced", [False, True])
def test_it_warns_of_synthetic_series_unless_real_ones_replace_them(plant, tmp_path, replaced):
    plant_file(tmp_path, BOILER_AND_TANK + "series: {heat: {synthetic: {shape: heat, low: 10, high: 90}}}\n")
    real = ["--series", tmp_path / "loads.csv"] * replaced
    result = stoker_here("size", plant, "--jobs", 1, "--end", "2026-01-13", *real)
    assert (result.returncode, "synthetic" in result.stdout) == (0, not replaced)
