"""CasADi's wheel for Arm has no HiGHS, CBC or Bonmin. Stoker plans without them, and says what is missing."""

import json
import os
import re
from pathlib import Path

import casadi
import pytest

from tests.support.command import refusal, stoker
from tests.support.rig import PREFIX
from tests.support.servers import wait_for

PLANT = """\
version: 1
control: {step: 1h, horizon: 4h, solver: SOLVER}
buses: {power: {carrier: electricity}, gas: {carrier: fuel}}
units:
  grid: {type: grid, bus: power, buy: 0.2}
  gas: {type: supply, bus: gas, buy: 0.05}
  engine: {type: chp, inputs: {gas: [100, 200]}, outputs: {power: [50, 100]}, start_cost: 1}
  load: {type: demand, bus: power, power: 60}
"""


@pytest.fixture
def plant_file(tmp_path, monkeypatch):
    """Writes the plant file. Every process started from here on finds a CasADi without those solvers."""
    (tmp_path / "casadi").mkdir()
    for file in Path(casadi.__file__).parent.iterdir():
        if not re.search("highs|cbc|bonmin", file.name, re.IGNORECASE):
            (tmp_path / "casadi" / file.name).symlink_to(file)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))

    def write(solver):
        (tmp_path / "plant.yaml").write_text(PLANT.replace("SOLVER", solver))
        return tmp_path / "plant.yaml"

    return write


def test_plans_and_backtests_work(plant_file):
    path, span = plant_file("highs"), ("--start", "2026-01-12", "--json")
    assert json.loads(stoker("plan", path, *span).stdout)["cost"] == pytest.approx(1 + 4 * 6)
    result = json.loads(stoker("backtest", path, *span, "--end", "2026-01-12T02:00").stdout)
    assert (result["failed_plans"], result["starts"]["engine"]) == (0, 1)


def test_the_daemon_plans(plant_file, rig):
    rig.run()
    wait_for(lambda: rig.heard.payloads(f"{PREFIX}/plan"))
    rig.await_write("engine.run", 1)


@pytest.mark.parametrize(("command", "solver"), [("check", "cbc"), ("run", "bonmin")])
def test_a_missing_solver_is_named_at_the_start_with_those_that_work(plant_file, tmp_path, command, solver):
    options = ("--state", tmp_path / "state") if command == "run" else ()
    message = refusal(stoker(command, plant_file(solver), *options))
    assert re.search(rf"plant.yaml.*control.solver: .*without {solver}.*work here: highs, slp, dp$", message)
