"""The cases with known answers, with both solvers."""

import csv
import json
from datetime import datetime

import pytest
from ruamel.yaml import YAML

from stoker.controller.plant.plant import Plant
from tests.support.plants import DATA, SOLVERS, flow, plan_of, shortfalls

EXPECTED = json.loads((DATA / "cases" / "expected.json").read_text())


def plan_case(name, solver):
    plant = Plant.model_validate(YAML(typ="safe").load(DATA / "cases" / f"{name}.yaml"))
    rows = list(csv.DictReader((DATA / "cases" / f"{name}.csv").read_text().splitlines()))
    series = {column: [float(row[column]) for row in rows] for column in rows[0] if column != "time"}
    steps = round(plant.control.horizon / plant.control.step)
    return plan_of(
        plant, solver, steps=steps, start=datetime.fromisoformat(rows[0]["time"]).timestamp(), **series
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", EXPECTED)
def test_case_gives_its_answer(name, solver):
    plan, expected = plan_case(name, solver), EXPECTED[name]
    assert plan.status == "optimal"
    assert shortfalls(plan) == expected.get("shortfalls", {})
    for key, kw in expected.get("flows", {}).items():
        assert flow(plan, *key.split(".")) == kw
    for store, soc in expected.get("final_soc", {}).items():
        assert plan.units[store].soc[-1] == pytest.approx(soc)
    for store, soc in expected.get("soc_at_least", {}).items():
        assert plan.units[store].soc.min() >= soc - 1e-9
    if "cost" in expected:
        assert plan.cost == pytest.approx(expected["cost"], abs=1e-5)
    if "steps" in expected:
        assert len(plan.timeline) == expected["steps"]
