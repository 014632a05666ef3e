import csv
import json
import os
import signal
import subprocess
import time
from datetime import datetime
from pathlib import Path

import psutil
import pytest

from tests.support.command import STOKER, refusal, stoker, stoker_here
from tests.support.plants import DATA
from tests.support.servers import wait_for

PLANT = """\
version: 1
site: {name: Works, timezone: Europe/Berlin}
control: {step: 1h, horizon: 3h}
buses:
  power: {carrier: electricity}
  gas: {carrier: fuel}
units:
  grid: {type: grid, bus: power, buy: price}
  gas: {type: supply, bus: gas, buy: 0.1}
  engine: {type: chp, inputs: {gas: [100, 200]}, outputs: {power: [50, 100]}}
  load: {type: demand, bus: power, power: 100}
"""
# The engine makes a kWh for 0.2, so it runs in the dear hour alone: 10 + 20 + 10.
PRICES = "time,price\n" + "".join(f"2026-01-05T0{h}:00,{p}\n" for h, p in enumerate([0.1, 0.5, 0.1, 0.15]))
PLAN = ("plan", "plant.yaml", "--series", "prices.csv")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(PLANT)
    Path("prices.csv").write_text(PRICES)


def change(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), encoding="utf-8")


def planned(*arguments):
    result = stoker_here(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("plant.yaml", "outputs", "outptus", ["plant.yaml:10", "outptus", "did you mean 'outputs'"]),
        ("plant.yaml", "bus: gas", "bus: gaz", ["plant.yaml:9", "unknown bus 'gaz'", "did you mean 'gas'"]),
        ("plant.yaml", "buy: price", "buy: prise", ["plant.yaml:8", "'prise'", "did you mean 'price'"]),
        ("plant.yaml", "[50, 100]", "[50, 75, 100]", ["plant.yaml:10", "engine", "unequal length"]),
        ("plant.yaml", "buy: 0.1", "buy: .nan", ["plant.yaml:9", "units.gas.buy", "nan"]),
        ("prices.csv", "0.5", "NaN", ["prices.csv", "'price'", "01:00"]),
        ("plant.yaml", "3h", "6h", ["prices.csv", "'price'", "ends"]),
    ],
)
def test_bad_input_ends_with_2_and_one_message_that_names_it(file, old, new, named):
    change(file, old, new)
    message = refusal(stoker(*PLAN, "--json"))
    assert [word for word in named if word not in message] == [], message


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--start", "tomorrow"], "--start: 'tomorrow' is not a time"),
        (["--start", "0001-01-01"], "--start: 0001-01-01 is not between"),
        (["--start", "2026-03-29T02:30"], "does not exist in Europe/Berlin"),
        (["--start", "2025-01-01"], "'price'"),
        (["--horizon", "24"], "--horizon: '24' is not a duration"),
        (["--horizon", "0h"], "--horizon: must be longer"),
        (["--horizon", "9999d"], "--horizon: 9999d has more than the limit"),
        (["--time-limit", "soon"], "--time-limit: 'soon' is not a duration"),
        (["--gap", "nan"], "--gap: nan is not a fraction"),
        (["--gap", "-1"], "--gap: -1.0 is not a fraction"),
        (["--solver", "hihgs"], "did you mean 'highs'"),
        (["--series", "absent.csv"], "absent.csv"),
        (["--out", "absent/plan.csv"], "there is no folder absent"),
        (["--out", "."], "it is a folder"),
        (["--out", "x" * 300], "cannot be written"),
        (["--out", "prices.csv"], "is an input of this command"),
        (["--out", "./plant.yaml"], "is an input of this command"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_lost(options, named):
    assert named in refusal(stoker_here(*PLAN, *options))
    assert (Path("plant.yaml").read_text(), Path("prices.csv").read_text()) == (PLANT, PRICES)


def test_an_unknown_solver_in_the_file_is_named_with_its_line():
    change("plant.yaml", "step: 1h", "step: 1h, solver: cbcc")
    assert "plant.yaml:3: control.solver: 'cbcc' is unknown" in refusal(stoker_here(*PLAN))


def test_the_table_shows_each_step_and_the_totals():
    rows = [line.split() for line in stoker_here(*PLAN).stdout.splitlines()]
    assert ["time", "grid", "grid", "gas", "engine", "load", "cost"] in rows
    assert ["Mon", "05", "00:00", "0.100", "100", "-", "off", "100", "10.00"] in rows
    assert ["Mon", "05", "01:00", "0.500", "-", "200", "100", "100", "20.00"] in rows
    assert ["engine", "100", "1.0", "1"] in rows
    assert ["total", "40.00"] in rows


def test_the_table_shows_a_shortfall():
    case = DATA / "cases" / "demand-beyond-the-plant"
    assert (
        "SHORTFALL heating: 200.0 kWh"
        in stoker_here("plan", f"{case}.yaml", "--series", f"{case}.csv").stdout
    )


def test_start_and_horizon_choose_the_steps():
    plan = planned(
        *PLAN, "--start", "2026-01-05T01:00Z", "--horizon", "2h", "--gap", "0", "--time-limit", "2min"
    )
    assert plan["time"] == ["2026-01-05T02:00:00+01:00", "2026-01-05T03:00:00+01:00"]
    assert plan["cost"] == pytest.approx(25)


def test_far_steps_are_coarse_if_the_file_says_so():
    change("plant.yaml", "horizon: 3h", "horizon: 4h, coarse: {after: 2h, step: 2h}")
    plan = planned(*PLAN)
    assert (len(plan["time"]), plan["cost"]) == (3, pytest.approx(55))


def test_a_plant_that_needs_no_series_plans_from_the_present_step():
    change("plant.yaml", "buy: price", "buy: 0.1")
    before = time.time()
    start = datetime.fromisoformat(planned("plan", "plant.yaml")["time"][0]).timestamp()
    assert before - 3600 < start <= time.time()


def test_a_series_file_is_found_beside_the_plant_file(tmp_path, monkeypatch):
    change("plant.yaml", "units:", "series:\n  price: {file: prices.csv}\nunits:")
    monkeypatch.chdir("/")
    assert planned("plan", tmp_path / "plant.yaml")["cost"] == pytest.approx(40)


def test_the_csv_has_every_step_and_a_name_stays_text():
    change("plant.yaml", "engine:", '"=1+[red]":')
    assert "=1+[red]" in stoker_here(*PLAN, "--out", "plan.csv").stdout
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    assert columns["'=1+[red].gas"] == ["0", "-200", "0"]
    assert columns["'=1+[red].running"] == ["0", "1", "0"]
    assert columns["cost"] == ["10", "20", "10"]


def test_an_ascii_terminal_can_show_any_name():
    change("plant.yaml", "Works", "Münster")
    result = stoker("check", "plant.yaml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (result.returncode, "M\\xfcnster" in result.stdout) == (0, True)


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = stoker(*PLAN, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, "")


def test_ctrl_c_ends_the_command_and_its_solver_quietly():
    def listen():  # a test run in the background inherits a shell's deafness to Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*STOKER, *PLAN], **pipes, start_new_session=True, preexec_fn=listen) as command:
        (solver,) = wait_for(psutil.Process(command.pid).children)
        os.killpg(command.pid, signal.SIGINT)
        _, said = command.communicate(timeout=60)
    assert (command.returncode, said.strip()) == (130, b"")
    wait_for(lambda: not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE)
