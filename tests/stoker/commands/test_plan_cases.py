"""Small plants with known answers, through the real command and with both solvers."""

import json

import numpy as np
import pytest

from tests.support.command import stoker
from tests.support.plants import DATA, SOLVERS

CASES = DATA / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def close(value):
    return pytest.approx(value, abs=1e-3)


def test_every_case_has_an_answer():
    assert {path.stem for path in CASES.glob("*.yaml")} == set(EXPECTED)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", EXPECTED)
def test_case(case, solver):
    files = (CASES / f"{case}.yaml", "--series", CASES / f"{case}.csv")
    result = stoker("plan", *files, "--solver", solver, "--json")
    assert result.returncode == 0, result.stderr
    plan, expected = json.loads(result.stdout), dict(EXPECTED[case])
    why = expected.pop("why")

    assert plan["status"] == "optimal"
    assert {s["what"]: s["kwh"] for s in plan["shortfalls"]} == close(expected.pop("shortfalls", {})), why
    for bus, dumped in plan["dumped"].items():
        assert np.sum([unit[bus] for unit in plan["flows"].values() if bus in unit], axis=0) == close(dumped)
    for key, kw in expected.pop("flows", {}).items():
        unit, bus = key.split(".")
        assert plan["flows"][unit][bus] == close(kw), why
    for store, soc in expected.pop("final_soc", {}).items():
        assert plan["soc"][store][-1] == close(soc), why
    for store, soc in expected.pop("soc_at_least", {}).items():
        assert min(plan["soc"][store]) >= soc - 1e-6, why
    figures = {"cost": plan["cost"], "steps": len(plan["time"])}
    assert {key: figures[key] for key in expected} == close(expected), why
