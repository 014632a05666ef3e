"""Cuts raise the relaxation's bound, and never cut off a real plan."""

import pytest

from stoker.controller.model.structure import Structure
from stoker.controller.solve.cuts import with_cuts
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.solvers import SOLVERS, Limits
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


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_the_same_with_them(seed):
    units, buses, step, series = random_plant(seed)
    plain, tightened = programs(plant_of(units, step, buses), **series)
    assert least(tightened) == pytest.approx(least(plain), abs=1e-3)
