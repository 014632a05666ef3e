"""Hand-solved. The grid sells at 0.10; the engine makes up to 100 kW, at 0.15 a kWh."""

from dataclasses import replace

import pytest
from pytest import approx

from stoker.controller.billing.books import Exchange, Interval, Promise, open_books
from stoker.controller.timeline import HOUR, Timeline
from tests.support.plants import MONDAY, SOLVERS, flow, plan_of, shortfalls, situation_of
from tests.support.tariffs import site, solved

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def declaring(keys, more=""):
    return site(market=f"{{grid: grid, declared: {{{keys}}}, {more}}}")


@pytest.mark.parametrize(("penalty", "imported", "paid"), [(0.08, 60, 0), (0.03, 100, 1.2)])
def test_a_declared_profile_is_kept_if_the_penalty_is_dearer(solver, penalty, imported, paid):
    plan = plan_of(declaring(f"profile: 50, tolerance: 10, penalty: {penalty}"), solver, load=[100])
    assert flow(plan, "grid", "power") == [imported]
    assert plan.bill["grid", "imbalance"] == approx([paid], abs=1e-6)


def test_too_little_import_has_its_own_penalty_and_the_wider_tolerance_holds(solver):
    plant = declaring("profile: told, tolerance: 10, tolerance_share: 0.1, penalty: 1, penalty_below: 0.02")
    plan = plan_of(plant, solver, load=[100, 30], told=[200, 50])
    assert plan.bill["grid", "imbalance"] == approx([0.02 * 80, 0.02 * 10])


def test_what_was_drawn_too_much_earlier_in_the_step_is_made_up_for(solver):
    plant, now = declaring("profile: 50, penalty: 1"), MONDAY + HOUR / 2
    books = replace(open_books(plant, now), settlement=Interval(MONDAY, {"over": 10, "imbalance": 10}))
    timeline = Timeline.ahead(now, 2 * HOUR, HOUR, plant.zone)
    plan = solved(
        plant, solver, replace(situation_of(plant, load=[100, 100]), timeline=timeline, books=books)
    )
    assert flow(plan, "grid", "power") == [30, 50]
    assert plan.bill["grid", "imbalance"] == approx([-10, 0], abs=1e-6)


def promising(plant, solver, kw, baseline):
    promise = Promise("a", Exchange(MONDAY + HOUR, HOUR, (baseline,)), kw, 0.3)
    books = replace(open_books(plant, MONDAY), promises=(promise,))
    return solved(plant, solver, replace(situation_of(plant, load=[150] * 3), books=books))


@pytest.mark.parametrize(
    ("kw", "imported", "reward", "missing"), [(60, 90, 18, {}), (130, 50, 30, {"grid": 30})]
)
def test_a_promise_is_kept_as_far_as_can_be_and_earns_for_that(solver, kw, imported, reward, missing):
    plan = promising(site(market="{grid: grid, requests: {}}"), solver, kw, 150)
    assert flow(plan, "grid", "power") == [150, imported, 150]
    assert plan.bill["grid", "flexibility"] == approx([0, -reward, 0])
    assert shortfalls(plan) == missing


def test_a_promise_moves_the_declared_profile(solver):
    plan = promising(declaring("profile: 80, penalty: 1", "requests: {}"), solver, -40, 80)
    assert flow(plan, "grid", "power") == [80, 120, 80]
    assert plan.as_json()["bill"]["grid"] == {"import": 28, "flexibility": -12}
