"""Each key of a converter, solved by hand. Every test also shows the answer without the key."""

import pytest

from stoker.controller.plan_inputs import Restriction
from tests.support.plants import MONDAY, SOLVERS, flow, plan_of, plant_of, running, shortfalls

HOUR = 3600
MARKET = {
    "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
}
ENGINE = {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}}  # 0.1 per kWh


@pytest.fixture(params=SOLVERS)
def engine(request):
    """Plans an engine that sells at `price`: an hour at full load earns 100 · (price − 0.1)."""

    def plan(price, step="1h", buses=None, others=None, given=None, **keys):
        plant = plant_of(MARKET | {"engine": ENGINE | keys} | (others or {}), step, buses)
        return plan_of(plant, request.param, price=price, **(given or {}))

    return plan


def power(plan, name="engine"):
    return flow(plan, name, "power")


def test_min_load(engine):
    island = {
        "grid": {"type": "grid", "bus": "power", "buy": 1},
        "load": {"type": "demand", "bus": "power", "power": 30},
    }
    keys = {"inputs": {"gas": 200}, "outputs": {"power": 100}, "others": island}
    assert power(engine([0], **keys)) == [30]
    assert power(engine([0], **keys, min_load=0.4)) == [0]


def test_a_machine_with_nothing_to_switch_runs_when_it_gives_something(engine):
    assert running(engine([0.2, 0], inputs={"gas": 200}, outputs={"power": 100}), "engine") == [1, 0]


def test_thirty_machines_on_one_bus_run_in_the_order_of_their_fuel(engine):
    others = {
        f"spare {n}": {"type": "chp", "inputs": {"gas": 300 + 10 * n}, "outputs": {"power": 100}}
        for n in range(29)
    }  # 0.15 per kWh, and each 0.005 dearer than the last
    plan = engine([0.162, 0.222], others=others)
    assert flow(plan, "grid", "power") == [-400, -1600]
    assert [power(plan, f"spare {n}") for n in (2, 3, 14, 15)] == [[100, 100], [0, 100], [0, 100], [0, 0]]


def test_one_column_is_on_or_off(engine):
    limited = {"grid": MARKET["grid"] | {"max_export": "limit"}}
    keys = {"inputs": {"gas": [200]}, "outputs": {"power": [100]}}
    assert power(engine([1, 1], others=limited, given={"limit": [100, 99]}, **keys)) == [100, 0]


def test_region_mixes_points_that_are_not_neighbours(engine):
    keys = {"inputs": {"gas": [100, 190, 200]}, "outputs": {"power": [50, 75, 100]}}
    limited = {"grid": MARKET["grid"] | {"max_export": 75}}
    assert flow(engine([1], others=limited, **keys), "engine", "gas") == [-190]
    assert flow(engine([1], others=limited, **keys, region=True), "engine", "gas") == [-150]


def test_min_up_is_rounded_up_to_whole_steps(engine):
    assert power(engine([1, 0, 0, 0])) == [100, 0, 0, 0]
    assert power(engine([1, 0, 0, 0], min_up="121min")) == [100, 50, 50, 0]


def test_min_down(engine):
    assert power(engine([1, 0, 1])) == [100, 0, 100]
    assert power(engine([1, 0, 1], min_down="2h")) == [100, 50, 100]


def test_min_down_counts_the_time_before_the_plan(engine):
    assert power(engine([1, 1, 1], min_down="3h", initial={"for": "1h"})) == [0, 0, 100]


def test_start_cost(engine):
    assert engine([0.2, 0, 0.2]).cost == pytest.approx(-20)
    plan = engine([0.2, 0, 0.2], start_cost=6)  # idling through the dip costs 5
    assert (power(plan), plan.cost) == ([100, 50, 100], pytest.approx(-9))


@pytest.mark.parametrize(("off_for", "cost"), [("119min", 1), ("2h", 4), ("5h", 2)])
def test_start_cost_by_time_off_before_the_plan(engine, off_for, cost):
    kinds = [{"after": "0h", "cost": 1}, {"after": "2h", "cost": 4}, {"after": "5h", "cost": 2}]
    assert engine([0.2], start_cost=kinds, initial={"for": off_for}).cost == pytest.approx(cost - 10)


def test_an_earlier_start_avoids_a_cold_one(engine):
    keys = {"initial": {"running": True}, "price": [0, 0, 0.01, 1]}
    assert power(engine(**keys, start_cost=1)) == [0, 0, 0, 100]
    kinds = [{"after": "0h", "cost": 1}, {"after": "3h", "cost": 25}]
    assert power(engine(**keys, start_cost=kinds)) == [0, 0, 50, 100]


def test_a_cold_start_has_a_delay_and_a_ramp_of_its_own(engine):
    kinds = [{"after": "0h"}, {"after": "8h", "delay": "1h", "ramp_up": 1}]
    assert power(engine([1, 1, 1], start_cost=kinds, initial={"for": "1h"})) == [100, 100, 100]
    cold = engine([1, 1, 1], start_cost=kinds)
    assert (power(cold), running(cold, "engine")) == ([0, 60, 100], [1, 1, 1])


def test_start_energy_is_drawn_in_the_step_of_the_start(engine):
    assert flow(engine([1, 1], "30min"), "engine", "gas") == [-200, -200]
    assert flow(engine([1, 1], "30min", start_energy={"gas": 20}), "engine", "gas") == [-240, -200]


def test_standby_power(engine):
    assert power(engine([0.05, 1])) == [0, 100]
    assert power(engine([0.05, 1], standby={"power": 3})) == [-3, 100]


def test_max_starts_per_day_go_by_the_sites_midnight(engine):
    keys = {"price": [0.2, -1, 0.3, -1, 0.2], "given": {"start": MONDAY - 4 * HOUR}}
    assert running(engine(**keys), "engine") == [1, 0, 1, 0, 1]
    assert running(engine(**keys, max_starts_per_day=1), "engine") == [0, 0, 1, 0, 1]
    assert running(engine(**keys, max_starts_per_day=1, initial={"starts_today": 1}), "engine") == [
        0,
        0,
        0,
        0,
        1,
    ]


def test_ramps_hold_only_between_running_steps(engine):
    at_half = {"running": True, "output": 50}
    assert power(engine([1, 1], "10min", initial=at_half)) == [100, 100]
    assert power(engine([1, 1, -9], "10min", initial=at_half, ramp_up=2)) == [70, 90, 0]
    assert power(engine([1, 1], "10min", ramp_up=2)) == [100, 100]
    assert power(engine([1, 0.09, 0.09], "10min", min_up="1h")) == [100, 50, 50]
    assert power(engine([1, 0.09, 0.09], "10min", min_up="1h", ramp_down=3)) == [100, 70, 50]


def test_start_output(engine):
    assert power(engine([1, 1], start_output=60)) == [60, 100]
    assert power(engine([1, 1], start_output=60, initial={"running": True, "for": "5min"})) == [100, 100]


@pytest.mark.parametrize("upkeep", [{"energy_cost": 0.06}, {"hourly_cost": 6}])
def test_upkeep(engine, upkeep):
    assert power(engine([0.15, 0.2])) == [100, 100]
    plan = engine([0.15, 0.2], **upkeep)
    assert (power(plan), plan.cost) == ([0, 100], pytest.approx(-4))


def test_must_run_waits_for_min_down_and_yields_to_available(engine):
    assert power(engine([0] * 4)) == [0] * 4
    keys = {"must_run": True, "min_down": "2h", "available": "free", "given": {"free": [1, 0, 1, 1]}}
    assert power(engine([0] * 4, **keys)) == [50, 0, 0, 50]


def test_available_beats_min_up(engine):
    keys = {"price": [0] * 3, "min_up": "3h", "initial": {"running": True, "for": "0s"}}
    assert power(engine(**keys)) == [50, 50, 50]
    assert power(engine(**keys, available="free", given={"free": [1, 0, 1]})) == [50, 0, 0]


def test_maintenance_takes_one_machine_out_of_every_step_that_it_touches(engine):
    window = {"from": "2026-01-12T00:45", "until": "2026-01-12T02:00", "machine": 2}
    plan = engine([1] * 3, count=2, maintenance=[window])
    assert (power(plan, "engine_1"), power(plan, "engine_2")) == ([100, 100, 100], [0, 0, 100])


def test_correction_is_linear_between_and_flat_outside(engine):
    correction = {"series": "air", "at": [0, 20], "scale": {"power": [1.0, 0.8]}}
    plan = engine([1] * 3, correction=correction, given={"air": [-10, 10, 35]})
    assert (power(plan), flow(plan, "engine", "gas")) == ([100, 90, 80], [-200] * 3)


def test_one_mode_at_a_time_and_a_change_is_no_start(engine):
    modes = {
        "heating": {"inputs": {"power": 10}, "outputs": {"heat": 40}},
        "cooling": {"inputs": {"power": 10}, "outputs": {"cold": 30}},
    }
    others = {
        "engine": {"type": "heat_pump", "modes": modes, "start_cost": 1},
        "heating": {"type": "demand", "bus": "heat", "power": 40, "unserved_cost": 0.2},
        "cooling": {"type": "demand", "bus": "cold", "power": "cold", "unserved_cost": 0.5},
    }
    plan = engine([0.1, 0.1], others=others, given={"cold": [0, 30]})
    assert (flow(plan, "engine", "heat"), flow(plan, "engine", "cold")) == ([40, 0], [0, 30])
    assert plan.cost == pytest.approx(1 + 2 + 40 * 0.2)


def test_identical_machines_take_turns(engine):
    limited = {"grid": MARKET["grid"] | {"max_export": "limit"}}
    plan = engine([1] * 6, count=2, others=limited, given={"limit": [90, 90, 0, 90, 0, 150]})
    assert power(plan, "engine_1") == [90, 90, 0, 0, 0, 75]
    assert power(plan, "engine_2") == [0, 0, 0, 90, 0, 75]


def test_identical_machines_keep_their_own_minimum_times(engine):
    initial = [{"running": True, "for": "9h"}, {"running": True, "for": "1h", "running_hours": 500}]
    plan = engine([0] * 3, count=2, min_up="3h", initial=initial)
    assert (running(plan, "engine_1"), running(plan, "engine_2")) == ([0, 0, 0], [1, 1, 0])


def test_identical_machines_may_sit_on_different_parts_of_the_curve(engine):
    keys = {"inputs": {"gas": [100, 190, 200]}, "outputs": {"power": [50, 75, 100]}, "count": 2}
    plan = engine([1], others={"grid": MARKET["grid"] | {"max_export": 150}}, **keys)
    assert sorted(power(plan, f"engine_{n}")[0] for n in (1, 2)) == [50, 100]


def test_reserve_keeps_a_second_machine_running(engine):
    island = {"grid": {"type": "demand", "bus": "power", "power": "price"}}
    keys = {
        "price": [100, 85],
        "others": island,
        "count": 2,
        "hourly_cost": 1,
        "outputs": {"power": [40, 100]},
    }
    assert power(engine(**keys), "engine_2") == [0, 0]
    plan = engine(**keys, buses={"power": {"reserve": 0.1}})
    assert sorted(sum(running(plan, f"engine_{n}")) for n in (1, 2)) == [1, 2]


def test_a_hold_off_beats_min_up_and_a_hold_on_waits_for_min_down(engine):
    off = {"holds": {"engine": Restriction(run=False, until=MONDAY + HOUR)}}
    assert power(engine([1, 1], min_up="5h", initial={"running": True, "for": "0s"}, given=off)) == [
        0,
        100,
    ]
    on = {"holds": {"engine": Restriction(run=True, until=MONDAY + 2 * HOUR)}}
    assert power(engine([0] * 3, min_down="1h", initial={"for": "0s"}, given=on)) == [0, 50, 0]


def test_a_held_setpoint_is_followed_as_fast_as_the_ramp_allows(engine):
    held = {"holds": {"engine": Restriction(setpoint=90, until=MONDAY + 1800)}}
    plan = engine([0] * 4, "10min", ramp_up=3, initial={"running": True, "output": 50}, given=held)
    assert power(plan) == [80, 90, 90, 0]


def test_a_machine_that_may_not_stop_reports_its_surplus_or_its_missing_fuel(engine):
    no_export = {"grid": {"type": "grid", "bus": "power", "buy": "price"}}
    assert shortfalls(engine([1], must_run=True, others=no_export)) == {"power": 50}
    little_gas = {"gas": MARKET["gas"] | {"max_import": 80}}
    assert shortfalls(engine([1], must_run=True, others=little_gas)) == {"gas": 20}
