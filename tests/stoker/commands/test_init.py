import io
import itertools
import json
from pathlib import Path

import pytest

from stoker.adapters.plant_file import load_plant
from tests.support.command import refusal, stoker_here

EVERYTHING = ("--heat-pump", 200, "--battery", 100, "--pv", 150)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "options", [(), EVERYTHING, ("--heat-peak", 0, "--battery", 10, "--power-peak", 4.5)]
)
def test_the_file_runs_in_the_simulator_at_once(options):
    assert stoker_here("init", "--yes", "--timezone", "UTC", *options).returncode == 0
    result = stoker_here(
        "backtest", "plant.yaml", "--start", "2026-01-12T08:00", "--end", "2026-01-12T09:00", "--json"
    )
    outcome = json.loads(result.stdout)
    assert (outcome["steps"], outcome["unserved_kwh"], outcome["failed_plans"]) == (4, 0, 0)


def test_every_mix_of_units_is_wired_and_draws_no_warning():
    flags = {"--chp": "engine", "--boiler": "boiler", "--heat-pump": "heat_pump", "--tank": "tank"}
    for sizes in itertools.product((0, 333.33), repeat=len(flags)):
        if any(sizes[:3]):
            stoker_here("init", "--yes", "--force", *itertools.chain(*zip(flags, sizes, strict=True)))
            facts = json.loads(stoker_here("check", "plant.yaml", "--json").stdout)
            wired = {point["name"].partition(".")[0] for point in facts["points"]}
            assert [unit in wired for unit in flags.values()] == [bool(size) for size in sizes]
            assert (facts["warnings"], facts["control"]["mode"]) == ([], "shadow")


def test_in_a_terminal_it_asks_what_the_options_leave_open_and_asks_again(monkeypatch):
    answers = ["Europe/Berln", "Europe/Berlin", "", "lots", "80", "300", "", "", "", "0", "", "", "", "0.07"]
    keyboard = io.StringIO("\n".join(answers) + "\n")
    keyboard.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", keyboard)
    name = 'King\'s "A": #1 ${HOME}'
    assert "did you mean 'Europe/Berlin'" in stoker_here("init", "--name", name).stdout
    plant = load_plant("plant.yaml")
    assert (plant.site.name, plant.zone, plant.units["gas"].buy.offset) == (name, "Europe/Berlin", 0.07)
    assert (plant.units["engine"].setpoint_range(), "tank" in plant.units) == ((50, 100), False)


def test_an_existing_file_is_kept():
    Path("plant.yaml").write_text("mine")
    assert "exists already" in refusal(stoker_here("init", "--yes"))
    assert Path("plant.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (("--chp", "nan"), "--chp: expected a number"),
        (("--gas-price", "0,05"), "--gas-price: expected a number"),
        (("--timezone", "Berlin"), "did you mean 'Europe/Berlin'"),
        (("--chp", 0, "--boiler", 0), "nothing makes the heat"),
    ],
)
def test_a_bad_answer_writes_nothing(options, named):
    assert named in refusal(stoker_here("init", "--yes", *options))
    assert not Path("plant.yaml").exists()
