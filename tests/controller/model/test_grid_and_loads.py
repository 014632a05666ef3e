"""Grids, demands, sources and buses, solved by hand."""

import pytest

from stoker.controller.plan_inputs import Restriction
from tests.support.plants import MONDAY, SOLVERS, flow, plan_of, plant_of, shortfalls

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def site(solver, grid=None, load=None, roof=None, buses=None, **inputs):
    units = {
        "grid": {"type": "grid", "bus": "power", "buy": 0.2} | (grid or {}),
        "load": {"type": "demand", "bus": "power", "power": 50} | (load or {}),
        "roof": {"type": "source", "bus": "power", "power": 0} | (roof or {}),
    }
    return plan_of(plant_of(units, buses=buses), solver, **({"steps": 1} | inputs))


def test_export_needs_a_price_and_keeps_its_limit(solver):
    assert flow(site(solver, roof={"power": 80}), "grid", "power") == [0]
    assert site(solver, {"sell": 0.1}, roof={"power": 80}).cost == pytest.approx(-3)
    assert flow(site(solver, {"sell": 0.1, "max_export": 10}, roof={"power": 80}), "roof", "power") == [60]


def test_an_import_limit_may_vary_in_time(solver):
    plan = site(solver, {"max_import": "limit"}, steps=2, limit=[60, 20])
    assert (flow(plan, "grid", "power"), shortfalls(plan)) == ([50, 20], {"load": 30})


def test_a_daily_limit_begins_anew_at_midnight(solver):
    plan = site(solver, {"max_daily_import": 70}, steps=3, start=MONDAY - 7200)
    assert flow(plan, "grid", "power") == [50, 20, 50]


def test_a_load_is_shed_only_at_its_own_price(solver):
    assert site(solver, {"buy": 1e6}).cost == pytest.approx(5e7)
    plan = site(solver, {"buy": "price"}, {"unserved_cost": 0.3}, steps=2, price=[0.2, 0.4])
    assert (flow(plan, "load", "power"), plan.cost, shortfalls(plan)) == ([-50, 0], pytest.approx(25), {})


def test_a_source_that_cannot_be_curtailed_exports_at_a_loss_or_is_reported(solver):
    roof = {"power": 80, "curtailable": False}
    assert site(solver, {"sell": -1}, roof=roof).cost == pytest.approx(30)
    assert shortfalls(site(solver, roof=roof)) == {"power": 30}
    assert shortfalls(site(solver, roof=roof, buses={"power": {"dump": True}})) == {}


def test_at_a_negative_price_a_bus_that_may_dump_takes_all_that_the_grid_allows(solver):
    assert site(
        solver, {"buy": -1, "max_import": 800}, buses={"power": {"dump": True}}
    ).cost == pytest.approx(-800)


def test_an_unlimited_grid_at_a_negative_price_still_gives_a_plan(solver):
    plan = site(solver, {"buy": -1}, buses={"power": {"dump": True}})
    assert plan.cost == pytest.approx(-50)


def test_a_tiny_demand_is_served_whatever_the_start_costs(solver):
    units = {
        "boiler": {"type": "boiler", "outputs": {"heat": 100}, "start_cost": 1e6},
        "heating": {"type": "demand", "bus": "heat", "power": 0.01},
    }
    plan = plan_of(plant_of(units), solver, steps=1)
    assert (plan.cost, shortfalls(plan)) == (pytest.approx(1e6), {})


def test_a_source_that_ignores_its_limit_is_planned_with_all_it_gives(solver):
    plan = site(
        solver,
        {"sell": -1},
        roof={"power": 80},
        steps=2,
        holds={"roof": Restriction(run=True, until=MONDAY + 3600)},
    )
    assert flow(plan, "roof", "power") == [80, 50]


@pytest.mark.parametrize("limit", [65535, 1e7, 1e9, 1e12])
@pytest.mark.parametrize("second_feed", [False, True])
def test_a_vast_limit_plans_as_none_does(solver, limit, second_feed):
    """Power is free and export pays, so the engine's hour costs 20 and the grid's nothing."""
    limits = {"max_import": limit, "max_export": limit}
    units = {
        "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": 0.1} | limits,
        "gas": {"type": "supply", "bus": "gas", "buy": 0.05, "max_import": limit},
        "engine": {"type": "chp", "inputs": {"gas": [400]}, "outputs": {"power": [200]}},
        "load": {"type": "demand", "bus": "power", "power": 200},
    }
    if second_feed:
        units["spare"] = {"type": "supply", "bus": "power", "buy": 5, "max_import": limit}
    plan = plan_of(plant_of(units), solver, price=[0.2, 0.0])
    assert (flow(plan, "engine", "power"), plan.cost, plan.status) == ([200, 0], pytest.approx(20), "optimal")
