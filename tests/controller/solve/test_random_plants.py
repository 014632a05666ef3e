"""Plans for random plants, replayed with plain arithmetic and compared with brute force."""

import os
import random
from itertools import pairwise, product
from math import inf

import pytest
from scipy.optimize import linprog

from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from tests.support.plants import MONDAY, SOLVERS, plan_of, plant_of, situation_of
from tests.support.random_plants import OTHER_KINDS, random_converter, random_plant, random_series
from tests.support.replay import points_of, replay, switching_cost

SEEDS = range(int(os.environ.get("RANDOM_PLANTS", "60")))
LATE_EVENING = MONDAY - 2 * 3600  # so that plans cross midnight


@pytest.mark.parametrize("seed", SEEDS)
def test_plan_replays_and_both_solvers_agree(seed):
    units, buses, step, series = random_plant(seed)
    for store in (unit for unit in units.values() if unit["type"] in ("tank", "battery")):
        if seed % 2:
            store.setdefault("end_value", 0.05)
    plans = [
        plan_of(plant_of(units, step, buses), solver, start=LATE_EVENING, **series) for solver in SOLVERS
    ]
    for plan in plans:
        assert plan.status == "optimal"
        replay(units, buses, step, series, plan.as_json())
    assert bool(plans[0].shortfalls) == bool(plans[1].shortfalls)
    if seed % 2 and not plans[0].shortfalls:
        assert plans[0].objective == pytest.approx(plans[1].objective, abs=1e-3)


def test_the_seeds_use_the_other_kinds_and_every_key_of_converters_and_stores():
    units = [unit for seed in SEEDS for unit in random_plant(seed)[0].values()]
    used = {key for unit in units for part in (unit, *unit.get("modes", {}).values()) for key in part}
    keys = {field.alias or name for kind in (Converter, Store) for name, field in kind.model_fields.items()}
    not_in_plans, with_tests_of_their_own = (
        {"sensors", "max_inlet_temperature"},
        {"season", "store_correction"},
    )
    assert keys - used == {"curve_error"} | not_in_plans | with_tests_of_their_own
    assert {unit["type"] for unit in OTHER_KINDS} <= {unit["type"] for unit in units}


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_replanning_in_the_middle_of_steps_always_gives_a_checked_plan(seed):
    units, buses, step, series = random_plant(seed)
    plant, rng = plant_of(units, step, buses), random.Random(seed)
    optimiser, state, plan = Optimiser(plant), plant.initial_state(LATE_EVENING), None
    for count in range(4):
        start = LATE_EVENING + count * plant.control.step
        series = random_series(rng, 6)
        inputs = situation_of(plant, start=start, state=state, **series)
        inputs.timeline.edges[0] += rng.choice([0, 1, 600, plant.control.step - 2])
        plan = optimiser.plan(PlanRequest(inputs, plan, effort=Effort(SOLVERS[seed // 2 % 2])))
        assert plan.timeline.start == inputs.timeline.start
        state = plant.advance(state, plan.activities(0), *plan.timeline.edges[:2])


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_fleet_costs_what_its_machines_cost_one_by_one(seed):
    units, buses, step, series = random_plant(seed)
    valued = ("tank", "battery", "shiftable")  # what they leave to later is in the objective, not in the cost
    units = {name: unit for name, unit in units.items() if unit["type"] not in valued}
    machine = random_converter(random.Random(seed), tiny=True)
    starts = [machine["initial"], {"running": False, "for": "30min"}, {"running": True, "for": "1h"}]
    fleet = {"machine0": machine | {"count": 3, "initial": starts}}
    singles = {f"machine0_{n}": machine | {"initial": start} for n, start in enumerate(starts, start=1)}
    del units["machine0"]
    together, apart = (plan_of(plant_of(units | more, step, buses), **series) for more in (fleet, singles))
    assert bool(together.shortfalls) == bool(apart.shortfalls)
    if not apart.shortfalls:
        assert together.cost == pytest.approx(apart.cost, abs=1e-3)


def cheapest_dispatch(unit, segments, on, series, with_tank):
    """With each step's segment chosen, a linear program in share, import, backup, dump and level."""
    steps, was_on = len(on), [unit["initial"]["running"], *on]
    cost, rows, sums, fixed = [0.0] * (5 * steps), [], [], 0.0
    for t, segment in enumerate(segments):
        base, rise = (
            dict.fromkeys(("power", "heat", "gas"), 0.0),
            dict.fromkeys(("power", "heat", "gas"), 0.0),
        )
        for bus, kw in points_of(unit, series, t).items() if on[t] else ():
            base[bus], rise[bus] = kw[segment], kw[min(segment + 1, len(kw) - 1)] - kw[segment]
        main = next(iter(unit["outputs"]))
        fixed += unit.get("energy_cost", 0) * base[main]
        for key, applies in (("start_energy", on[t] and not was_on[t]), ("standby", not on[t])):
            for bus, amount in unit.get(key, {}).items():
                base[bus] -= amount * applies
        fixed -= 0.05 * base["gas"]
        cost[5 * t : 5 * t + 3] = (
            unit.get("energy_cost", 0) * rise[main] - 0.05 * rise["gas"],
            series["buy"][t],
            0.1,
        )
        power, heat = [0.0] * (5 * steps), [0.0] * (5 * steps)
        power[5 * t : 5 * t + 2] = rise["power"], 1
        heat[5 * t : 5 * t + 5] = rise["heat"], 0, 1, -1, -1
        if t:
            heat[5 * t - 1] = 1
        rows += [power, heat]
        sums += [series["load"][t] - base["power"], series["heat"][t] - base["heat"]]
    bounds = [(0, 1), (-500, 500), (0, 300), (0, None), (0, 100 * with_tank)] * steps
    found = linprog(cost, A_eq=rows, b_eq=sums, bounds=bounds)
    return found.fun + fixed if found.success else inf


@pytest.mark.parametrize("seed", range(24))
def test_tiny_plant_costs_what_brute_force_finds(seed):
    rng = random.Random(seed)
    unit, series, with_tank = random_converter(rng, tiny=True), random_series(rng, 4), seed % 2
    units = {
        "grid": {
            "type": "grid",
            "bus": "power",
            "buy": "buy",
            "sell": "buy",
            "max_import": 500,
            "max_export": 500,
        },
        "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
        "load": {"type": "demand", "bus": "power", "power": "load"},
        "heating": {"type": "demand", "bus": "heat", "power": "heat"},
        "backup": {"type": "boiler", "inputs": {"gas": 600}, "outputs": {"heat": 300}},
        "machine": unit,
    }
    if with_tank:
        units["tank"] = {
            "type": "tank",
            "bus": "heat",
            "capacity": 100,
            "initial": {"soc": 0},
            "end_value": 0,
        }
    pieces = max(1, len(list(pairwise(next(iter(points_of(unit, series, 0).values()))))))
    best = inf
    for choice in product([None, *range(pieces)], repeat=4):
        on = [segment is not None for segment in choice]
        switching = switching_cost(unit, unit["initial"], on, series, 1, ["eve", "eve", "day", "day"])
        if switching is not None:
            best = min(best, switching + cheapest_dispatch(unit, choice, on, series, with_tank))
    plant = plant_of(units, buses={"heat": {"dump": True}})
    for solver in SOLVERS:
        assert plan_of(plant, solver, start=LATE_EVENING, **series).cost == pytest.approx(best, abs=1e-4)
