import random
from itertools import groupby, product

import numpy as np
import pytest

from stoker.controller.plan_inputs import Restriction
from stoker.controller.plant.state import UnitState
from stoker.controller.solve.check import faults
from stoker.controller.timeline import HOUR, local_day
from tests.support.movable import at, drawn, on_a_grid, plan_from, rolled
from tests.support.plants import MONDAY, SOLVERS, plan_of, running, shortfalls, situation_of

ZONE = "Europe/Berlin"
PRICES = [6, 5, 1, 7, 4, 2]


def cold_room(step="1h", grid=None, **keys):
    return on_a_grid({"type": "interruptible", "power": 10, "max_pause": "2h", **keys}, step, **grid or {})


CASES = {
    "as much as it may": ({}, [0, 0, 1, 0, 0, 1]),
    "max_pause": ({"max_pause": "1h"}, [0, 1, 1, 0, 1, 0]),
    "a pause is whole steps": ({"max_pause": "119min"}, [0, 1, 1, 0, 1, 0]),
    "min_up": ({"min_up": "3h"}, [0, 0, 1, 1, 1, 0]),
    "max_paused": ({"max_paused": "2h"}, [0, 1, 1, 0, 1, 1]),
    "max_pauses": ({"max_pauses": 1, "max_pause": "1h"}, [1, 1, 1, 0, 1, 1]),
    "window": ({"window": {"from": "01:00", "until": "04:30"}}, [1, 0, 1, 0, 1, 1]),
    "pause_cost": ({"pause_cost": 5.5}, [0, 1, 1, 0, 1, 1]),
    "a pause in progress": ({"initial": {"running": False, "for": "2h"}}, [1, 0, 1, 0, 0, 1]),
    "a run in progress": ({"min_up": "3h", "initial": {"for": "1h"}}, [1, 1, 1, 0, 0, 1]),
    "time already paused": ({"max_paused": "2h", "initial": {"paused": "1h"}}, [1, 1, 1, 0, 1, 1]),
    "pauses already made": ({"max_pauses": 2, "initial": {"pauses": 2}}, [1] * 6),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("keys", "on"), CASES.values(), ids=CASES)
def test_hand_solved(keys, on, solver):
    plan = plan_of(cold_room(**keys), solver, price=PRICES)
    assert running(plan, "it") == on
    assert drawn(plan) == [10 * runs for runs in on]
    assert plan.cost == pytest.approx(10 * np.where(on, PRICES, keys.get("pause_cost", 0)).sum())


def test_the_allowance_begins_again_at_midnight_unless_the_window_crosses_it():
    night = {"from": "20:00", "until": "04:00"}
    by_day, by_night = (
        plan_of(cold_room(max_paused="1h", **keys), start=MONDAY - 3 * HOUR, price=PRICES)
        for keys in ({}, {"window": night})
    )
    assert running(by_day, "it") == [0, 1, 1, 0, 1, 1]
    assert running(by_night, "it") == [1, 1, 1, 0, 1, 1]


def test_a_window_follows_the_clock_change():
    plant = cold_room(max_pause="9h", window={"from": "01:00", "until": "04:00"})
    assert running(plan_of(plant, start=at("2026-03-29T00:00+01:00"), price=PRICES), "it") == [
        1,
        0,
        0,
        1,
        1,
        1,
    ]
    assert running(plan_of(plant, start=at("2026-10-25T00:00+02:00"), price=PRICES), "it") == [
        1,
        0,
        0,
        0,
        0,
        1,
    ]


def test_it_pauses_at_any_price_before_it_goes_short():
    plan = plan_of(
        cold_room(pause_cost=1e4, grid={"max_import": "limit"}), price=PRICES, limit=[10, 3, 4, 0, 10, 10]
    )
    assert running(plan, "it") == [1, 0, 1, 0, 1, 1]
    assert shortfalls(plan) == {"it": 6}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("keys", "hold", "on"),
    [
        ({}, Restriction(run=True, until=MONDAY + 4 * HOUR), [1, 1, 1, 1, 0, 0]),
        ({}, Restriction(run=False, until=MONDAY + 3 * HOUR), [0, 0, 0, 1, 0, 0]),
        (
            {"max_paused": "2h", "max_pauses": 0},
            Restriction(run=False, until=MONDAY + 3 * HOUR),
            [0, 0, 0, 1, 1, 1],
        ),
        ({"max_paused": "2h"}, Restriction(run=False, until=MONDAY + HOUR), [0, 1, 1, 0, 1, 1]),
        (
            {"min_up": "9h", "initial": {"for": "1h"}},
            Restriction(run=False, until=MONDAY + HOUR),
            [0, 0, 1, 1, 1, 1],
        ),
    ],
)
def test_overrides(keys, hold, on, solver):
    assert running(plan_of(cold_room(**keys), solver, price=PRICES, holds={"it": hold}), "it") == on


def test_switching_seconds_late_costs_no_step():
    today = {"paused": HOUR + 7, "pauses": 1}
    state = UnitState(running=True, since=MONDAY + HOUR + 7, day=local_day(MONDAY, ZONE), today=today)
    plan = plan_from(
        cold_room(max_paused="2h", min_up="2h"), MONDAY + 2 * HOUR, PRICES, {"it": state, "grid": UnitState()}
    )
    assert running(plan, "it") == [1, 0, 1, 1]


def keeps_limits(on, max_pause, min_up, max_paused, max_pauses):
    spells = [(runs, len(list(steps))) for runs, steps in groupby(on)]
    pauses = [length for runs, length in spells if not runs]
    rested = all(length >= min_up for runs, length in spells[1:-1] if runs)
    return (
        rested
        and max(pauses, default=0) <= max_pause
        and sum(pauses) <= max_paused
        and len(pauses) <= max_pauses
    )


@pytest.mark.parametrize("seed", range(8))
def test_one_plan_and_a_rolling_run_both_find_the_best_of_all_schedules(seed):
    chance = random.Random(seed)
    pause, up, paused, pauses = (
        chance.randint(1, 3),
        chance.randint(1, 3),
        chance.randint(2, 6),
        chance.randint(1, 3),
    )
    plant = cold_room(max_pause=f"{pause}h", min_up=f"{up}h", max_paused=f"{paused}h", max_pauses=pauses)
    prices = [chance.uniform(-1, 5) for _ in range(10)]
    allowed = (on for on in product((0, 10), repeat=10) if keeps_limits(on, pause, up, paused, pauses))
    best = list(min(allowed, key=lambda on: np.dot(on, prices)))
    assert drawn(plan_from(plant, MONDAY, prices)) == best
    assert rolled(plant, prices) == best


@pytest.mark.parametrize(
    ("keys", "state", "runs"),
    [
        ({}, UnitState(running=False, since=MONDAY - HOUR), False),
        ({}, UnitState(running=False, since=MONDAY - 2 * HOUR), True),
        ({"min_up": "2h"}, UnitState(running=True, since=MONDAY - HOUR), True),
        ({"max_pauses": 0}, UnitState(running=True), True),
        (
            {"max_paused": "1h"},
            UnitState(since=MONDAY, day=local_day(MONDAY, ZONE), today={"paused": HOUR}),
            True,
        ),
        ({"window": {"from": "08:00"}}, UnitState(running=True), True),
    ],
)
def test_between_plans_a_pause_keeps_its_limits(keys, state, runs):
    assert cold_room(**keys).units["it"].permitted(state, False, MONDAY, HOUR, ZONE) is runs


@pytest.mark.parametrize(
    "keys",
    [
        {"max_pause": "1h"},
        {"min_up": "2h"},
        {"max_paused": "3h"},
        {"max_pauses": 1},
        {"window": {"from": "01:00"}},
    ],
)
def test_the_check_refuses_a_plan_made_without_a_limit(keys):
    strict = cold_room(**keys)
    found = faults(strict, situation_of(strict, price=PRICES), plan_of(cold_room(), price=PRICES))
    assert any("paused beyond its limits" in fault for fault in found)
