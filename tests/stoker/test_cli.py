import re
import subprocess
import sys

from stoker.cli.main import app
from tests.support.command import CHECKOUT, stoker_here

HEAVY = {"numpy", "pandas", "pydantic", "casadi", "pvlib", "pymodbus", "paho", "influxdb_client", "rich"}


def test_help_loads_no_heavy_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "stoker", "--help"], capture_output=True, text=True
    )
    loaded = set(re.findall(r"\| +(\w+)", result.stderr))
    assert (result.returncode, "typer" in loaded, loaded & HEAVY) == (0, True, set())


def test_version():
    assert re.fullmatch(r"stoker \d+\.\d+\.\d+\n", stoker_here("--version").stdout)


def test_an_unknown_option_is_bad_input():
    result = stoker_here("plan", "plant.yaml", "--horizn", "2h")
    assert (result.returncode, result.stdout, "--horizon" in result.stderr) == (2, "", True)


def test_the_manual_lists_every_command():
    manual = (CHECKOUT / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert [c.name for c in app.registered_commands if f"`stoker {c.name}" not in manual] == []
