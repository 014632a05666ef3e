import random

import numpy as np
import pytest
from pydantic import ValidationError

from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.plant.state import Activity, UnitState
from stoker.controller.solve.check import faults
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import HOUR, MINUTE, Timeline
from tests.support.movable import at, drawn, on_a_grid, plan_from, rolled
from tests.support.plants import MONDAY, SOLVERS, plan_of, running, shortfalls, situation_of

ZONE = "Europe/Berlin"
NIGHT = {"from": "00:00", "until": "06:00"}
HOUR_LONG = [{"power": 10, "for": "1h"}]
TWO_HOURS = [{"power": 10, "for": "1h"}, {"power": 2, "for": "1h"}]
PRICES = [5, 1, 2, 9, 3, 4]


def washer(step="1h", grid=None, **keys):
    return on_a_grid({"type": "shiftable", "cycle": TWO_HOURS, "window": NIGHT, **keys}, step, **grid or {})


CASES = {
    "the cheapest start": ({}, PRICES, [0, 10, 2, 0, 0, 0]),
    "phases in their order": ({"cycle": TWO_HOURS[::-1]}, PRICES, [2, 10, 0, 0, 0, 0]),
    "a phase that ends inside a step": (
        {"cycle": [{"power": 10, "for": "90min"}]},
        PRICES,
        [0, 10, 5, 0, 0, 0],
    ),
    "not before the window": ({"window": {"from": "03:00", "until": "06:00"}}, PRICES, [0, 0, 0, 0, 10, 2]),
    "over by the window's end": ({"window": {"until": "02:30"}}, PRICES, [10, 2, 0, 0, 0, 0]),
    "not on other days": ({"window": NIGHT | {"days": ["tue"]}}, PRICES, [0] * 6),
    "runs, a step apart": ({"cycle": HOUR_LONG, "runs": 2}, PRICES, [0, 10, 0, 0, 10, 0]),
    "min_down": ({"cycle": HOUR_LONG, "runs": 2, "min_down": "3h"}, PRICES, [0, 10, 0, 0, 0, 10]),
    "never more than runs": ({"cycle": HOUR_LONG}, [-1, -2, -1, -3, -1, -1], [0, 0, 0, 10, 0, 0]),
    "already done": ({"initial": {"done": 1}}, PRICES, [0] * 6),
    "a rest that began before": ({"min_down": "3h", "initial": {"for": "1h"}}, PRICES, [0, 0, 10, 2, 0, 0]),
    "a cycle in progress": ({"initial": {"running": True, "for": "30min"}}, PRICES, [6, 1, 0, 0, 0, 0]),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("keys", "prices", "kw"), CASES.values(), ids=CASES)
def test_hand_solved(keys, prices, kw, solver):
    plan = plan_of(washer(**keys), solver, price=prices)
    assert drawn(plan) == kw
    assert running(plan, "it") == [int(load > 0) for load in kw]
    assert not plan.shortfalls


def test_a_window_crosses_midnight():
    plant = washer(window={"from": "22:00", "until": "02:00"})
    plan = plan_of(plant, start=MONDAY - 3 * HOUR, price=[0, 5, 1, 1, 5, 0, 0])
    assert drawn(plan) == [0, 0, 10, 2, 0, 0, 0]


def test_each_day_has_its_own_cycle():
    plan = plan_of(washer(), price=PRICES + [0] * 18 + PRICES[::-1])
    assert [step for step, kw in enumerate(drawn(plan)) if kw == 10] == [1, 28]


def test_the_autumn_night_is_an_hour_longer():
    plan = plan_of(washer(), start=at("2026-10-25T00:00+02:00"), price=[9, 9, 9, 9, 9, 1, 1, 0])
    assert drawn(plan) == [0, 0, 0, 0, 0, 10, 2, 0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cycle_that_the_spring_night_is_too_short_for_is_a_shortfall(solver):
    plant = washer(cycle=[{"power": 10, "for": "6h"}])
    plan = plan_of(plant, solver, start=at("2026-03-29T00:00+01:00"), price=PRICES)
    assert drawn(plan) == [0] * 6
    assert shortfalls(plan) == {"it": 60}


@pytest.mark.parametrize("solver", SOLVERS)
def test_only_the_cycles_that_do_not_fit_are_missed(solver):
    plan = plan_of(washer(runs=2), solver, start=MONDAY + 3 * HOUR, price=[1e3, 2e3, 3e3])
    assert drawn(plan) == [10, 2, 0]
    assert shortfalls(plan) == {"it": 12}


def test_a_cycle_that_the_grid_cannot_feed_is_a_shortfall():
    plan = plan_of(washer(grid={"max_import": 9}), price=PRICES)
    assert drawn(plan) == [0] * 6
    assert shortfalls(plan) == {"it": 12}


def test_a_window_that_outlasts_the_horizon_still_takes_a_cheap_hour():
    assert drawn(plan_of(washer(), price=[5, 1, 2])) == [0, 10, 2]


def test_the_horizons_end_is_no_way_to_be_rid_of_half_a_cycle():
    # A start in the last step costs 30 within the horizon, against 40; but its second hour is not free.
    plant = washer(cycle=[{"power": 10, "for": "2h"}])
    assert drawn(plan_of(plant, price=[2, 2, 9, 3])) == [10, 10, 0, 0]


def test_cycles_that_no_longer_fit_after_the_horizon_are_planned_within_it():
    plan = plan_of(washer(cycle=HOUR_LONG, runs=3), price=[9, 1, 9])
    assert drawn(plan) == [0, 10, 0]
    plan = plan_of(washer(cycle=HOUR_LONG, runs=3), price=[8, 9, 1])
    assert drawn(plan) == [10, 0, 10]  # after a start at 02:00 only one more fits


def test_coarse_steps_far_ahead_raise_no_false_shortfall():
    plant = washer(cycle=HOUR_LONG, runs=3)
    timeline = Timeline.regular(MONDAY - 4 * HOUR, 12 * HOUR, HOUR, ZONE).coarsened(4 * HOUR, 4 * HOUR)
    profiles = plant.profiles(timeline, {"price": timeline.hours})
    plan = Optimiser(plant).plan(
        PlanRequest(PlanInputs(timeline, profiles, plant.initial_state(timeline.start)))
    )
    assert not plan.shortfalls


def test_a_plan_made_seconds_late_still_catches_the_last_start():
    plan = plan_from(washer(), MONDAY + 4 * HOUR + 7, [*PRICES, 0])
    assert running(plan, "it") == [1, 1, 0]
    assert not plan.shortfalls


def test_a_cycle_begun_seconds_late_does_not_push_the_next_out():
    state = {"it": UnitState(running=True, since=MONDAY + HOUR + 7), "grid": UnitState()}
    plan = plan_from(washer(runs=2), MONDAY + 2 * HOUR, PRICES, state)
    assert running(plan, "it") == [1, 0, 1, 1]
    assert not plan.shortfalls


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("hold", "initial", "kw"),
    [
        (Restriction(run=False, until=MONDAY + 3 * HOUR), {}, [0, 0, 0, 0, 10, 2]),
        (Restriction(run=True, until=MONDAY + HOUR), {}, [10, 2, 0, 0, 0, 0]),
        (Restriction(run=True, until=MONDAY + 4 * HOUR), {}, [10, 2, 0, 10, 2, 0]),
        (Restriction(run=False, until=MONDAY + HOUR), {"running": True}, [0, 10, 2, 0, 0, 0]),
    ],
)
def test_overrides(hold, initial, kw, solver):
    assert drawn(plan_of(washer(initial=initial), solver, price=PRICES, holds={"it": hold})) == kw


@pytest.mark.parametrize(("keys", "owed"), [({}, 1), ({"done_after": 0.5}, 0)])
def test_a_cycle_that_stops_early_is_owed_again(keys, owed):
    unit = washer(**keys).units["it"]
    state = unit.advance(
        UnitState(running=True, since=MONDAY), Activity(running=False), MONDAY + HOUR, MONDAY + HOUR, ZONE
    )
    assert unit.owed(state, unit.window_day(MONDAY, ZONE), ZONE) == owed


@pytest.mark.parametrize("seed", range(6))
def test_rolling_costs_what_one_plan_does(seed):
    chance = random.Random(seed)
    cycle = [{"power": chance.randint(1, 9), "for": f"{chance.choice([20, 30, 45])}min"} for _ in range(2)]
    plant = washer("30min", cycle=cycle, runs=2, window={"from": "00:30", "until": "06:00"})
    prices = [chance.uniform(-1, 5) for _ in range(13)]
    assert rolled(plant, prices) == pytest.approx(drawn(plan_from(plant, MONDAY, prices)))


def test_between_plans_a_cycle_is_finished_and_then_rests():
    unit = washer().units["it"]
    in_progress, over = UnitState(running=True, since=MONDAY), UnitState(since=MONDAY + 2 * HOUR)
    assert unit.permitted(in_progress, False, MONDAY + 119 * MINUTE, HOUR, ZONE)
    assert not unit.permitted(in_progress, True, MONDAY + 2 * HOUR, HOUR, ZONE)
    assert not unit.permitted(over, True, MONDAY + 179 * MINUTE, HOUR, ZONE)
    assert unit.permitted(over, True, MONDAY + 3 * HOUR, HOUR, ZONE)


@pytest.mark.parametrize(
    ("on", "fault"),
    [
        ([0, 0, 0, 0, 0, 1, 1], "outside its window"),
        ([1, 1, 0, 1, 1, 0, 0], "more cycles than it owes"),
        ([1, 0, 1, 1, 0, 0, 0], "rests too briefly"),
    ],
)
def test_the_check_refuses_a_wrong_schedule(on, fault):

    plant = washer()
    plan = plan_of(plant, price=[*PRICES, 1])
    plan.units["it"] = Schedule(plan.units["it"].flows, running=np.array(on, dtype=bool))
    assert any(fault in found for found in faults(plant, situation_of(plant, price=[*PRICES, 1]), plan))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cycle": [{"power": 1, "for": "7h"}]}, "the cycle takes 7h, but the window lasts 6h"),
        ({"runs": 3}, "3 cycles and the rests between them take 8h"),
        ({"cycle": [{"power": 0, "for": "1h"}]}, "draws no power"),
        ({"window": {"from": 22}}, "not a time of day"),
        ({"window": {"from": "25:00"}}, "not a time of day"),
    ],
)
def test_an_impossible_cycle_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        washer(**keys)
