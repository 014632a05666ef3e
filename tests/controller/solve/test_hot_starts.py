"""A re-plan starts from the last plan's simplex basis, which may save time and must change nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from stoker.controller.model.program import FAMILY
from stoker.controller.model.structure import Structure
from stoker.controller.plan import Basis
from stoker.controller.solve import highs
from stoker.controller.solve.bases import shifted
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import Timeline
from tests.support.plants import MONDAY, plant_of, running, situation_of

PLANT = plant_of(
    {
        "grid": {"type": "grid", "bus": "power", "buy": "price"},
        "load": {"type": "demand", "bus": "power", "power": "load"},
        "battery": {"type": "battery", "bus": "power", "capacity": 100, "max_charge": 30, "end_value": 0.1},
    }
)
PRICE, LOAD = np.random.default_rng(1).uniform([0.05, 10], [0.3, 40], (49, 2)).T


def first_and_next():
    first = Optimiser(PLANT).plan(PlanRequest(situation_of(PLANT, price=PRICE[:48], load=LOAD[:48])))
    state = PLANT.advance(PLANT.initial_state(MONDAY), first.activities(0), MONDAY, MONDAY + 3600)
    return first, situation_of(PLANT, start=MONDAY + 3600, state=state, price=PRICE[1:], load=LOAD[1:])


def test_a_replan_needs_a_fraction_of_the_iterations(monkeypatch):
    (first, later), iterations, run = first_and_next(), [], highs._Simplex._run

    def counted(self):
        answer = run(self)
        iterations.append(self._highs.getInfo().simplex_iteration_count)
        return answer

    monkeypatch.setattr(highs._Simplex, "_run", counted)
    cold = Optimiser(PLANT).plan(PlanRequest(later))
    warm = Optimiser(PLANT).plan(PlanRequest(later, first))
    assert len(iterations) == 2 and iterations[1] < iterations[0] / 5
    assert warm.objective == pytest.approx(cold.objective)


@pytest.mark.parametrize("seed", range(5))
def test_a_nonsense_basis_gives_the_same_plan(seed):
    (first, later), rng = first_and_next(), np.random.default_rng(seed)
    scrambled = {
        kind: (timeline, Basis(basis.labels, rng.integers(0, 3, len(basis.labels)).astype(np.int8)))
        for kind, (timeline, basis) in first.seed.bases.items()
    }
    assert scrambled
    warm = Optimiser(PLANT).plan(
        PlanRequest(later, replace(first, seed=replace(first.seed, bases=scrambled)))
    )
    assert warm.objective == pytest.approx(Optimiser(PLANT).plan(PlanRequest(later)).objective)


def test_a_shifted_basis_drops_the_past_and_repeats_its_last_step():
    earlier, later = (Timeline.regular(MONDAY + hours * 3600, 3 * 3600, 3600, "UTC") for hours in (0, 1))
    basis = Basis(np.array([-FAMILY, FAMILY, FAMILY + 2, 2 * FAMILY + 1]), np.array([1, 1, 2, 1], np.int8))
    moved = shifted(basis, earlier, later)
    assert moved.labels.tolist() == [-FAMILY, FAMILY + 1, FAMILY + 2, 2 * FAMILY]
    assert moved.status.tolist() == [1, 2, 2, 1]


def engine_plant(step, **keys):
    engine = {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}} | keys
    grid = {"type": "grid", "bus": "power", "buy": "price", "sell": "price"}
    return plant_of(
        {"grid": grid, "gas": {"type": "supply", "bus": "gas", "buy": 0.05}, "engine": engine}, step
    )


def test_a_minimum_run_of_many_steps_holds_and_an_outage_ends_it():
    plant = engine_plant("1min", min_up="1h", available="available")
    price, available = np.zeros(150), np.ones(150)
    price[[0, 100]], available[[120, 121]] = 100, 0
    price[70:100] = price[140:] = -100
    plan = Optimiser(plant).plan(PlanRequest(situation_of(plant, price=price, available=available)))
    assert running(plan, "engine") == [1] * 60 + [0] * 40 + [1] * 20 + [0] * 30


def test_the_problem_grows_with_the_steps_and_not_with_their_square():
    def entries(step, steps):
        plant = engine_plant(step, min_up="2h", min_down="1h")
        now = situation_of(plant, price=np.ones(steps))
        return len(Structure(plant, now).instance(now).program.matrix.values)

    assert entries("30s", 480) < 2.1 * entries("1min", 240)


def test_a_quick_first_plan_is_a_checked_plan_with_a_true_gap():
    plant = engine_plant("1h", min_up="3h", start_cost=2)
    now = situation_of(plant, price=PRICE[:24])
    quick, best = (Optimiser(plant).plan(PlanRequest(now, quick=quick)) for quick in (True, False))
    assert quick.objective - quick.gap * abs(quick.objective) - 1e-6 <= best.objective
