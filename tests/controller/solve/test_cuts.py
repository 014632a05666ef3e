"""Cuts raise the relaxation's bound, and never cut off a real plan."""

import numpy as np
import pytest

from stoker.controller.model.structure import Structure
from stoker.controller.solve.cuts import with_cuts
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.solvers import SOLVERS, Limits, satisfies
from stoker.controller.solve.store_cuts import StoreCuts
from tests.support.plants import plant_of, situation_of
from tests.support.random_plants import random_plant


def programs(plant, **series):
    now = situation_of(plant, **series)
    structure = Structure(plant, now)
    program = structure.instance(now).program
    priced = Slacks(structure.problem.slacks, now.timeline, len(program.cost)).priced(program, 2.0)
    return priced, with_cuts(priced, len(plant.buses) * len(now.timeline))


def least(program):
    return SOLVERS["highs"].solve(program, Limits(60)).bound


def test_an_engine_cannot_be_60_percent_on_to_match_a_load():
    plain, tightened = programs(
        plant_of(
            {
                "grid": {"type": "grid", "bus": "power", "buy": 0.2, "sell": 0},
                "load": {"type": "demand", "bus": "power", "power": "load"},
                "engine": {"type": "chp", "outputs": {"power": [50, 100]}, "hourly_cost": 10},
            }
        ),
        load=[60],
    )
    assert (least(plain.relaxed()), least(tightened.relaxed()), least(plain)) == pytest.approx((6, 10, 10))


def test_the_tie_break_on_curtailing_does_not_weaken_that_cut():
    """The roof's 20 kW leave the same 60 to the engine, and the tank switches the tie-breaks on."""
    _, tightened = programs(
        plant_of(
            {
                "grid": {"type": "grid", "bus": "power", "buy": 0.2, "sell": 0},
                "load": {"type": "demand", "bus": "power", "power": "load"},
                "roof": {"type": "source", "bus": "power", "power": 20},
                "engine": {"type": "chp", "outputs": {"power": [50, 100]}, "hourly_cost": 10},
                "tank": {"type": "tank", "bus": "heat", "capacity": 1},
            }
        ),
        load=[80, 80],
    )
    assert least(tightened.relaxed()) == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_the_same_with_them(seed):
    units, buses, step, series = random_plant(seed)
    plain, tightened = programs(plant_of(units, step, buses), **series)
    assert least(tightened) == pytest.approx(least(plain), abs=1e-3)


def relaxed_with_store_cuts(plant, **series):
    """The program, the same with its store cuts, and those cuts."""
    now = situation_of(plant, **series)
    structure = Structure(plant, now)
    instance = structure.instance(now)
    program = Slacks(structure.problem.slacks, now.timeline, len(instance.program.cost)).priced(
        instance.program, 2.0
    )
    cuts = StoreCuts(structure.problem, now, program)
    guide = SOLVERS["highs"].solve(program.relaxed(), Limits(60)).x
    return instance.brackets, program, cuts.tighten(program, guide), cuts


def test_a_machine_that_is_half_on_cannot_avoid_the_starts_that_a_small_tank_forces():
    """100 kW against a load of 50 and a tank of 50 kWh: on and off by turns, four starts in eight hours."""
    plant = plant_of(
        {
            "gas": {"type": "supply", "bus": "gas", "buy": 0},
            "boiler": {
                "type": "boiler",
                "inputs": {"gas": [100]},
                "outputs": {"heat": [100]},
                "start_cost": 1,
            },
            "tank": {"type": "tank", "bus": "heat", "capacity": 50, "initial": {"soc": 0}, "end_value": 0},
            "heating": {"type": "demand", "bus": "heat", "power": "heat"},
        }
    )
    _, plain, tightened, _ = relaxed_with_store_cuts(plant, heat=[50] * 8)
    assert (least(plain.relaxed()), least(tightened.relaxed()), least(plain)) == pytest.approx(
        (0.5, 4, 4), abs=1e-3
    )


def test_store_cuts_cut_off_no_real_plan():
    tightened_some = 0
    for seed in range(60):
        units, buses, step, series = random_plant(seed)
        units.setdefault("heat_store", {"type": "tank", "bus": "heat", "capacity": 60})
        if seed % 3 == 0:
            vessel = {"volume": 2, "usable_temperature": 60, "full_temperature": 90, "u_value": 8}
            units["heat_store"] = {"type": "tank", "bus": "heat", "vessel": vessel}
        brackets, plain, tightened, cuts = relaxed_with_store_cuts(plant_of(units, step, buses), **series)
        if tightened is not plain:
            exact = brackets.enforced(plain, np.ones_like(brackets.expected))
            x = SOLVERS["highs"].solve(exact, Limits(60, gap=0.05)).x[: len(plain.cost)]
            assert satisfies(tightened, cuts.completed(x)), seed
            tightened_some += 1
    assert tightened_some >= 10
