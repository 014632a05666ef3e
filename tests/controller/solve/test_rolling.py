"""A rolling run costs what the one-shot plan does, for each piece with memory."""

import json
from dataclasses import asdict

import pytest

from stoker.controller.plant.state import UnitState
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from tests.support.plants import MONDAY, plan_of, plant_of, situation_of

EVENING = MONDAY - 5 * 3600
PRICES = [0.3, -0.2, 0.25, 0.02, 0.02, -0.3, 0.4, 0.35, -0.1, 0.3]
ENGINE = {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}}
COLD = {"after": "2h", "cost": 9}
WITH_MEMORY = {
    "min_up": ({"min_up": "3h"}, {}),
    "min_down": ({"min_down": "3h"}, {}),
    "starts today": ({"max_starts_per_day": 1}, {}),
    "time off": ({"start_cost": [{"after": "0h", "cost": 1}, COLD]}, {}),
    "run-up": (
        {"start_cost": [{"after": "0h"}, COLD | {"delay": "1h", "ramp_up": 0.9}], "min_down": "2h"},
        {},
    ),
    "start_output": ({"start_output": 60}, {}),
    "ramps": ({"ramp_up": 0.3, "ramp_down": 0.2, "min_up": "4h"}, {}),
    "fleet": ({"count": 2, "min_up": "3h", "min_down": "2h"}, {}),
    "fuel today": ({}, {"max_daily_import": 300}),
}


def plant_with(engine, gas):
    return plant_of(
        {
            "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"},
            "gas": {"type": "supply", "bus": "gas", "buy": 0.05} | gas,
            "engine": ENGINE | engine,
        }
    )


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("piece", WITH_MEMORY)
def test_rolling_run_costs_what_one_plan_does(piece, restart):
    plant = plant_with(*WITH_MEMORY[piece])
    optimiser, state, plan, paid = Optimiser(plant), plant.initial_state(EVENING), None, 0.0
    for step in range(len(PRICES)):
        now = EVENING + step * 3600
        if restart:
            saved = json.dumps({name: asdict(unit) for name, unit in state.items()})
            state, plan = {name: UnitState(**unit) for name, unit in json.loads(saved).items()}, None
        inputs = situation_of(plant, start=now, state=state, price=PRICES[step:])
        plan = optimiser.plan(PlanRequest(inputs, plan, effort=Effort(gap=0)))
        paid += sum(money[0] for money in plan.bill.values())
        state = plant.advance(state, plan.activities(0), now, now + 3600)
    assert paid == pytest.approx(plan_of(plant, start=EVENING, price=PRICES).cost)
    assert paid != pytest.approx(plan_of(plant_with({}, {}), start=EVENING, price=PRICES).cost)
