"""The kind in docs/design/adding-a-unit.md, added to a copy of Stoker with no other change."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support.pages import DOCS, code_by_heading

PAGE = "design/adding-a-unit.md"
OFFERS = "time,offer\n2026-01-12T00:00Z,0.09\n2026-01-12T01:00Z,0.06\n2026-01-12T02:00Z,0.08\n"


@pytest.fixture(scope="module")
def stoker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    for package in ("stoker", "sim", "adapters", "controller"):
        shutil.copytree(DOCS.parent / package, folder / package, symlinks=True)
    for code in code_by_heading(PAGE, "python").values():
        path = folder / code.splitlines()[0].removeprefix("# ")
        assert not path.exists()
        path.write_text(code, encoding="utf-8")
    (folder / "plant.yaml").write_text(code_by_heading(PAGE, "yaml")["A plant that uses it"])
    (folder / "offers.csv").write_text(OFFERS)

    def run(command, *options):
        words = [sys.executable, "-m", "stoker", command, "plant.yaml", "--series", "offers.csv", "--json"]
        done = subprocess.run([*words, *options], cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_it_is_planned(stoker):
    plan = stoker("plan")
    assert plan["flows"]["greenhouse"]["heat"] == pytest.approx([-60, 0, -40])
    assert plan["cost"] == pytest.approx(-3.6)


def test_the_closed_loop_remembers_what_it_has_sold(stoker):
    # A loop that forgot the first hour's 60 kWh would waste the other 40 on the second.
    assert stoker("backtest")["cost"] == pytest.approx(-3.6, abs=0.02)


def test_the_rules_do_what_it_says(stoker):
    assert stoker("backtest", "--policy", "heat-led")["cost"] == 0
