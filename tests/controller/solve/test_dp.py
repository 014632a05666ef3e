"""Dynamic programming against the linear model, and the plants that it must refuse."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from stoker.controller.errors import InputError, PlanningError
from stoker.controller.solve.dp import simplex, stretches
from stoker.controller.solve.dp.simplex import Batch
from tests.controller.solve.test_cases import EXPECTED, plan_case
from tests.support.plants import flow, plan_of, plant_of, shortfalls
from tests.support.random_plants import random_converter, random_series
from tests.support.replay import replay

SITE = {
    "grid": {"type": "grid", "bus": "power", "buy": {"series": "buy", "offset": 0.15}, "sell": "buy"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
    "load": {"type": "demand", "bus": "power", "power": "load"},
    "heating": {"type": "demand", "bus": "heat", "power": "heat"},
    "backup": {"type": "boiler", "inputs": {"gas": 400}, "outputs": {"heat": 300}},
}
TANK = {"type": "tank", "bus": "heat", "capacity": 300, "end_value": 0.05}
ENGINE = {"type": "chp", "inputs": {"gas": [150, 280]}, "outputs": {"power": [50, 100], "heat": [70, 130]}}


@pytest.mark.parametrize("name", EXPECTED)
def test_it_gives_the_known_answers(name):
    plan, linear = plan_case(name, "dp"), plan_case(name, "highs")
    assert (plan.cost, shortfalls(plan)) == (pytest.approx(linear.cost, abs=1e-4), shortfalls(linear))


@pytest.mark.parametrize("seed", range(12))
def test_it_comes_close_to_the_linear_model_on_random_plants(seed, monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH", 10)
    rng = random.Random(seed)
    machine = random_converter(rng, tiny=True) | {"start_cost": 3, "max_starts_per_day": None}
    tank = TANK | rng.choice([{}, {"loss_per_hour": 0.02, "charge_efficiency": 0.9, "max_discharge": 80}])
    units = SITE | {
        "machine": {key: value for key, value in machine.items() if value is not None},
        "tank": tank,
    }
    units["engine"] = ENGINE | {"count": 2, "min_up": "2h", "initial": [{}, {"running": True, "for": "1h"}]}
    series, buses = random_series(rng, 24), {"heat": {"dump": bool(seed % 2) or "must_run" in machine}}
    plan, linear = (plan_of(plant_of(units, buses=buses), solver, **series) for solver in ("dp", "highs"))
    series["import"] = [price + 0.15 for price in series["buy"]]
    replay(units | {"grid": units["grid"] | {"buy": "import"}}, buses, "1h", series, plan.as_json())
    turnover = sum(abs(money).sum() for money in linear.bill.values())
    paid = [each.cost - 0.05 * 300 * each.units["tank"].soc[-1] for each in (plan, linear)]
    assert shortfalls(plan) == shortfalls(linear) and -1e-2 <= paid[0] - paid[1] <= 0.005 * turnover
    assert plan.gap is None


@pytest.mark.parametrize(
    "objective",
    [
        "{cost: 1}",
        "{cost: 0, primary_energy: 1}",
        "{cost: 0, co2: 1}",
        "{cost: 0.5, primary_energy: 0.3, co2: 0.2}",
        "{cost: 1, primary_energy: 1, reference: {cost: 100, primary_energy: 5000}}",
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_it_comes_close_to_the_linear_model_on_each_objective(objective, seed, monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH", 12)
    grid = {"primary_energy": 2.2, "export_primary_energy": 1.9, "co2": {"series": "load", "scale": 0.004}}
    units = SITE | {
        "grid": SITE["grid"] | grid,
        "gas": SITE["gas"] | {"primary_energy": 1, "co2": 0.2},
        "engine": ENGINE | {"start_cost": 4, "start_energy": {"gas": 30}, "min_up": "2h"},
        "pump": {"type": "heat_pump", "inputs": {"power": 25}, "outputs": {"heat": 70}},
        "tank": TANK | {"end_value": None, "final_soc": 0.5, "energy_cost": 0.004},
    }
    plant = plant_of(units, buses={"heat": {"dump": True}}, objective=objective)
    plan, linear = (plan_of(plant, s, **random_series(random.Random(seed), 36)) for s in ("dp", "highs"))
    assert plan.objective == pytest.approx(linear.objective, rel=0.005)
    assert plan.objective >= linear.objective - 1e-3
    assert len(plan.metered["co2"]) == 36


@pytest.mark.parametrize(("objective", "runs"), [("{cost: 1}", 1), ("{cost: 0, primary_energy: 1}", 0)])
def test_the_objective_decides_whether_an_engine_runs_for_power_alone(objective, runs):
    """280 kWh of gas cost 14 and replace power that costs 30, but only 220 kWh of primary energy."""
    units = {
        "grid": {"type": "grid", "bus": "power", "buy": 0.3, "primary_energy": 2.2},
        "gas": SITE["gas"] | {"primary_energy": 1},
        "load": {"type": "demand", "bus": "power", "power": 100},
        "engine": ENGINE,
    }
    plan = plan_of(plant_of(units, buses={"heat": {"dump": True}}, objective=objective), "dp", steps=1)
    assert plan.metered["primary_energy"].tolist() == pytest.approx([280 if runs else 220])


def test_the_simplex_says_when_it_gives_up(monkeypatch):
    """A step that it has not solved is not an infeasible one, whose commitment the plan would avoid."""
    monkeypatch.setattr(simplex, "MOST_PIVOTS", 1)
    with pytest.raises(PlanningError, match="the solver dp gave up"):
        plan_of(plant_of(SITE | {"engine": ENGINE}), "dp", **random_series(random.Random(0), 3))


def test_it_fills_the_store_for_a_peak_in_a_later_stretch(monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH", 2)
    units = {
        "main": {"type": "supply", "bus": "heat", "buy": "price"},
        "heating": {"type": "demand", "bus": "heat", "power": 100},
        "tank": TANK | {"capacity": 100, "initial": {"soc": 0}, "end_value": 0},
    }
    assert flow(plan_of(plant_of(units), "dp", price=[0.1, 0.2, 0.21, 0.22, 0.9]), "main", "heat") == [
        200,
        100,
        100,
        100,
        0,
    ]


@pytest.mark.parametrize(
    ("units", "reason"),
    [
        ({"one": TANK, "other": TANK}, r"one store, and there are 2 \(one, other\)"),
        ({"engine": ENGINE | {"ramp_up": 1}}, "the ramps of engine"),
        ({"engine": ENGINE | {"max_starts_per_day": 1}}, "max_starts_per_day of engine"),
        ({"engine": ENGINE | {"count": 4, "min_up": "9h"}}, "states, and the most is 300"),
        ({"grid": SITE["grid"] | {"peak_charge": {"price": 9}}}, "grid|bill|tariff"),
        ({"gas": SITE["gas"] | {"max_daily_import": 9}}, "gas: bought today ties the steps together"),
    ],
)
def test_it_says_why_a_plant_is_out_of_reach(units, reason):
    with pytest.raises(InputError, match=f"outside the reach of the solver dp: .*({reason})"):
        plan_of(plant_of(SITE | units), "dp", **random_series(random.Random(0), 3))


def test_the_batched_simplex_agrees_with_an_ordinary_solver():
    rng = np.random.default_rng(0)
    matrix = np.concatenate(
        [rng.normal(size=(20, 3, 6)), np.tile(np.hstack([np.eye(3), -np.eye(3)]), (20, 1, 1))], axis=2
    )
    cost = np.hstack([rng.normal(size=(20, 6)), np.full((20, 6), 5.0)])
    upper = np.hstack([np.ones((20, 6)), np.full((20, 6), np.inf), np.zeros((20, 3))])
    pushes, costs = Batch(matrix, cost, np.zeros_like(upper), upper).corners(1, -3.0, 3.0)
    for n in range(20):
        for push in (-3, -0.7, 0.2, 3):
            best = linprog(
                cost[n], A_eq=matrix[n], b_eq=[0, -push, 0], bounds=[(0, top) for top in upper[n, :12]]
            )
            assert np.interp(push, pushes[n], costs[n]) == pytest.approx(best.fun)
