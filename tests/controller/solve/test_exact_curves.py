"""Polynomials and tank temperatures: the linear path keeps its error, and the engines find the optimum."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from pydantic import ValidationError

from tests.support.plants import flow, plan_of, plant_of, running, shortfalls

ENGINES = ("slp", "bonmin")
FUEL = [20, 1.0, 0.008]
MARKET = {
    "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
}


def engine(fuel=FUEL, **keys):
    return {
        "type": "chp",
        "inputs": {"gas": {"polynomial": fuel}},
        "outputs": {"power": 100},
        "min_load": 0.2,
    } | keys


@pytest.mark.parametrize("error", [0.02, 0.002, 0.0002])
def test_the_linear_path_keeps_the_stated_error(error):
    island = {"gas": MARKET["gas"], "load": {"type": "demand", "bus": "power", "power": "load"}}
    loads = np.linspace(20, 100, 41)
    plan = plan_of(plant_of(island | {"engine": engine(curve_error=error)}), load=loads)
    missed = np.abs(plan.units["engine"].flows["gas"] + polyval(loads, FUEL)).max()
    assert error / 4 < missed / polyval(100, FUEL) <= error


@pytest.mark.parametrize("solver", ENGINES)
def test_the_output_is_where_marginal_cost_meets_the_price(solver):
    """0.05 · (1 + 0.016 · P) = price. The two straight pieces have their corners at 20, 60 and 100 kW."""
    plant = plant_of(MARKET | {"engine": engine(curve_error=0.02)})
    assert flow(plan_of(plant, price=[0.106, 0.122, 0.01]), "engine", "power") == [60, 100, 0]
    plan = plan_of(plant, solver, price=[0.106, 0.122, 0.01])
    assert flow(plan, "engine", "power") == pytest.approx([70, 90, 0], abs=0.1)
    assert flow(plan, "engine", "gas")[:2] == pytest.approx(-polyval(plan.units["engine"].output[:2], FUEL))
    assert (plan.status, plan.gap) == ("feasible", None)


@pytest.mark.parametrize("solver", ENGINES)
def test_two_machines_share_a_load_as_a_grid_search_does(solver):
    cubic = [5, 1.6, -0.004, 0.00008]
    units = {"gas": MARKET["gas"], "load": {"type": "demand", "bus": "power", "power": 130}}
    plan = plan_of(
        plant_of(units | {"one": engine(curve_error=0.02), "other": engine(cubic, curve_error=0.02)}),
        solver,
        steps=1,
    )
    share = np.linspace(30, 100, 70_001)
    assert plan.cost == pytest.approx(
        0.05 * (polyval(share, FUEL) + polyval(130 - share, cubic)).min(), rel=1e-5
    )


@pytest.mark.parametrize("solver", ENGINES)
def test_identical_machines_are_each_on_the_exact_curve(solver):
    units = {"gas": MARKET["gas"], "load": {"type": "demand", "bus": "power", "power": 150}}
    plan = plan_of(plant_of(units | {"engine": engine(count=2, curve_error=0.02)}), solver, steps=1)
    assert plan.cost == pytest.approx(0.05 * 2 * polyval(75, FUEL), rel=1e-5)


def test_bonmin_finds_a_run_that_one_straight_piece_hides():
    plant = plant_of(MARKET | {"engine": engine(curve_error=0.5)})
    assert running(plan_of(plant, "slp", price=[0.096]), "engine") == [0]
    outputs = np.linspace(20, 100, 80_001)
    best = (0.05 * polyval(outputs, FUEL) - 0.096 * outputs).min()
    assert plan_of(plant, "bonmin", price=[0.096]).cost == pytest.approx(best, rel=1e-4) and best < 0


def pump_and_tank(**grid):
    follows = {"store": "tank", "at": [40, 60], "scale": {"power": [1, 2]}}
    vessel = {"volume": 18_000 / 4186, "usable_temperature": 40, "full_temperature": 60}  # 100 kWh
    return plant_of(
        {
            "grid": {"type": "grid", "bus": "power", "buy": "price"} | grid,
            "pump": {
                "type": "heat_pump",
                "inputs": {"power": 25},
                "outputs": {"heat": 100},
                "store_correction": follows,
            },
            "tank": {"type": "tank", "bus": "heat", "vessel": vessel, "initial": {"soc": 0}, "end_value": 0},
            "heating": {"type": "demand", "bus": "heat", "power": "heat"},
        }
    )


@pytest.mark.parametrize("solver", ["highs", "cbc", *ENGINES])
def test_a_warm_tank_costs_efficiency_so_nothing_is_made_ahead(solver):
    plan = plan_of(pump_and_tank(), solver, price=[0.1, 0.12, 0.13], heat=[0, 0, 90])
    first, second = np.meshgrid(np.linspace(0, 90, 901), np.linspace(0, 90, 901))
    stored = first + second
    cost = 0.1 * first * (1 + first / 200) + 0.12 * second * (1 + (first + stored) / 200)
    cost = (cost + 0.13 * (90 - stored) * (1 + stored / 200)) / 4
    assert plan.cost == pytest.approx(cost[stored <= 90].min(), rel=1e-4)
    assert flow(plan, "pump", "heat") == [0, 0, 90]  # at a fixed efficiency it would all be made first


@pytest.mark.parametrize("solver", ["highs", *ENGINES])
def test_a_limit_that_only_the_exact_curve_reaches_is_still_kept(solver):
    plan = plan_of(pump_and_tank(max_import=20), solver, price=[0.1, 9], heat=[0, 80])
    assert max(flow(plan, "grid", "power")) == pytest.approx(20, abs=1e-3) and shortfalls(plan) == {}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"outputs": {"power": {"polynomial": [0, 1]}}}, "give it as a number"),
        ({"inputs": {"gas": {"polynomial": [-50, 1]}}}, "falls below 0"),
        ({"curve_error": 1e-9}, "more than 64 points"),
        ({"region": True}, "made of points"),
        ({"store_correction": {"store": "tnak", "at": [0], "scale": {"gas": [1]}}}, "unknown store"),
        (
            {"store_correction": {"store": "tank", "at": [0], "scale": {"power": [1]}}},
            "cannot scale the first output",
        ),
    ],
)
def test_a_curve_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        plant_of(MARKET | {"engine": engine(**keys)})


@pytest.mark.parametrize("solver", ENGINES)
def test_a_peak_charge_bears_on_the_exact_optimum(solver):
    """A kW more saves 0.08 of energy and 0.026 of peak: 0.05 · (1 + 0.016 · P) = 0.106."""
    grid = {"type": "grid", "bus": "power", "buy": 0.08, "peak_charge": {"price": 0.026}}
    units = {"grid": grid, "gas": MARKET["gas"], "load": {"type": "demand", "bus": "power", "power": 150}}
    plan = plan_of(plant_of(units | {"engine": engine(curve_error=0.02)}), solver, steps=1)
    assert flow(plan, "engine", "power") == pytest.approx([70], abs=0.1)
