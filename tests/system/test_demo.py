"""`stoker demo`, as a user runs it."""

import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.support.rig import PATIENCE, STOKER

FAST = ("--speed", "1e6")
KEYS = {"cost", "unserved_kwh", "starts", "final_soc", "steps", "replan_seconds", "heat_led_cost"}


def run(*arguments):
    return subprocess.run(
        [*STOKER, *map(str, arguments)], capture_output=True, text=True, timeout=3 * PATIENCE
    )


def result_of(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


def test_the_bundled_plant_at_any_speed():
    result = result_of("demo", "--for", "3h", *FAST)

    assert result.keys() >= KEYS
    assert result["replan_seconds"].keys() == {"median", "mean", "p99", "max"}
    assert result["replans"] >= result["steps"] == 12
    assert result["unserved_kwh"] == result["failed_plans"] == sum(result["breaches"].values()) == 0
    assert result["synthetic"] == ["spot", "pv", "electricity", "heat"]


def test_the_district_on_measured_demand_costs_what_its_backtest_does(shared):
    site = (
        shared / "sites/district.yaml",
        "--series",
        shared / "sites/district.csv",
        "--start",
        "2024-01-15",
    )

    live = result_of("demo", *site, "--for", "12h", *FAST)
    backtest = result_of("backtest", *site, "--end", "2024-01-15T12:00")

    assert (live["steps"], live["unserved_kwh"], live["synthetic"]) == (12, 0, [])
    assert live["net_cost"] == pytest.approx(backtest["net_cost"], abs=0.05 * live["heat_led_net_cost"])


def test_in_a_terminal_it_draws_a_wired_plant_and_leaves_the_files_own_servers_alone(broker, rig_with):
    rig = rig_with(broker, mode="shadow", poll="5s").simulate()
    rig.edit("name: Rig", "name: '[bold]Rig'")
    ours, theirs = pty.openpty()
    command = [*STOKER, "demo", rig.path, "--series", rig.prices, "--for", "2h", "--speed", "7200"]
    screen, environment = b"", os.environ | {"TERM": "xterm", "COLUMNS": "100"}

    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as demo:
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(65536):
                screen += chunk

    assert demo.returncode == 0, screen.decode()
    for words in ("[bold]Rig", "the plan", "engine", "█", "than the best rule, "):
        assert words in screen.decode()
    assert rig.writes == []
    assert rig.messages("state") == []


@pytest.mark.parametrize(("option", "value"), [("--speed", "0"), ("--speed", "nan"), ("--for", "soon")])
def test_a_bad_option_is_named(option, value):
    done = run("demo", option, value)

    assert (done.returncode, done.stdout) == (2, "")
    assert option in done.stderr
