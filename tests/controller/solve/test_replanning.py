"""Re-plans keep the last decisions while they can, and say honestly how good they are."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from stoker.controller.errors import InputError, PlanningError
from stoker.controller.model.structure import Structure
from stoker.controller.plan import WarmStart
from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import Timeline
from tests.support.plants import MONDAY, plant_of, running, situation_of

ENGINE = {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}, "start_cost": 1}
MARKET = {
    "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
}
PLANT = plant_of(MARKET | {"engine": ENGINE})
PRICES = [0.09] * 12 + [0.2] * 12


def replan(prices, thorough=False, holds=None):
    optimiser = Optimiser(PLANT)
    first = optimiser.plan(PlanRequest(situation_of(PLANT, price=PRICES)))
    later = situation_of(PLANT, start=MONDAY + 3600, price=prices, holds=holds)
    return optimiser.plan(PlanRequest(later, first, thorough))


def test_with_nothing_new_the_decisions_are_kept_and_no_gap_is_claimed():
    plan = replan([*PRICES[1:], 0.0])
    assert (running(plan, "engine"), plan.status, plan.gap) == ([0] * 11 + [1] * 13, "feasible", None)


def test_a_thorough_search_finds_what_the_quick_one_left():
    plan = replan([*PRICES[1:], 0.0], thorough=True)
    assert (running(plan, "engine"), plan.status) == ([0] * 11 + [1] * 12 + [0], "optimal")


def test_a_new_price_in_mid_horizon_is_acted_on_at_once():
    prices = [*PRICES[1:], 0.2]
    prices[5] = 0.5
    assert running(replan(prices), "engine")[4:7] == [0, 1, 0]


def test_an_override_is_planned_around():
    plan = replan([*PRICES[1:], 0.2], holds={"engine": Restriction(run=False, until=MONDAY + 15 * 3600)})
    assert running(plan, "engine") == [0] * 14 + [1] * 10


def test_the_structure_is_built_once(monkeypatch):
    built, compile_ = [], Structure._compile
    monkeypatch.setattr(Structure, "_compile", lambda self: built.append(compile_(self)))
    replan([0.3] * 24)
    assert len(built) == 1


def situation_on(plant, timeline, price):
    return PlanInputs(
        timeline, plant.profiles(timeline, {"price": np.array(price)}), plant.initial_state(MONDAY)
    )


def test_a_replan_in_mid_step_plans_what_is_left_and_keeps_min_up_in_real_time():
    plant = plant_of(MARKET | {"engine": ENGINE | {"min_up": "2h"}})
    timeline = Timeline.ahead(MONDAY + 45 * 60, 4 * 3600, 3600, plant.zone)
    plan = Optimiser(plant).plan(PlanRequest(situation_on(plant, timeline, [2.1, 0, 0, 0])))
    assert (running(plan, "engine"), plan.cost) == ([1, 1, 1, 0], pytest.approx(1 - 50 + 5 + 5))


def test_coarse_steps_far_ahead_count_for_their_length():
    timeline = Timeline.regular(MONDAY, 8 * 3600, 3600, PLANT.zone).coarsened(2 * 3600, 3 * 3600)
    plan = Optimiser(PLANT).plan(PlanRequest(situation_on(PLANT, timeline, [0, 0, 0, 0.2])))
    assert (timeline.hours.tolist(), plan.cost) == ([1, 1, 3, 3], pytest.approx(1 - 30))


def test_with_no_time_to_search_there_is_still_a_plan():
    load = {"load": {"type": "demand", "bus": "power", "power": "price"}}
    plant = plant_of({"gas": MARKET["gas"], "engine": ENGINE | {"min_up": "3h"}} | load)
    seconds = count(step=100)
    plan = Optimiser(plant, lambda: next(seconds)).plan(
        PlanRequest(situation_of(plant, price=[80, 60, 70, 0]))
    )
    assert running(plan, "engine")[:3] == [1, 1, 1]


def test_a_nan_is_refused_before_any_solver_sees_it():
    with pytest.raises(PlanningError, match="not a finite number"):
        Optimiser(PLANT).plan(PlanRequest(situation_of(PLANT, price=[0.1, np.nan])))


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(InputError, match="highs, cbc"):
        Optimiser(PLANT).plan(PlanRequest(situation_of(PLANT, price=[0.1]), effort=Effort("hihgs")))


def test_a_repair_is_not_stuck_on_the_wrong_side_of_an_either_or():
    vessel = {"volume": 3.6, "usable_temperature": 60, "full_temperature": 80, "u_value": 0.5}
    plant = plant_of(
        {
            "main": {"type": "supply", "bus": "heat", "buy": "price"},
            "heating": {"type": "demand", "bus": "heat", "power": "heat"},
            "tank": {"type": "tank", "bus": "heat", "vessel": vessel, "initial": {"soc": 0}, "end_value": 0},
        }
    )
    optimiser, inputs = Optimiser(plant), situation_of(plant, price=[0.01, 0.5], heat=[0, 50])
    cold = optimiser.plan(PlanRequest(inputs))
    forgetful = replace(cold, seed=WarmStart())
    assert optimiser.plan(PlanRequest(inputs, forgetful)).cost == pytest.approx(cold.cost) and cold.cost < 1
