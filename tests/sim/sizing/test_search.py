"""The outer search, against the full grid."""

from itertools import product

import pytest

from stoker.sim.sizing.search import search
from tests.support.sizing import MORNING_PEAK, hourly, sized


def valley(places):
    """Boiler and tank must cover a peak together, and an engine pays only from a certain size."""
    engine, boiler, tank = places
    cost = (30 + 0.4 * (engine - 13) ** 2 if engine else 36) + 3 * boiler**0.8 + 0.3 * tank**1.5
    return max(0, 24 - engine // 3 - boiler - tank), cost


@pytest.mark.parametrize("seed", range(5))
def test_among_several_valleys_it_comes_close_with_a_twentieth_of_the_work(seed):
    tried = []

    def judge(batch):
        tried.extend(batch)
        return [valley(places) for places in batch]

    unserved, cost = valley(search((20, 20, 20), judge, 200, seed))
    assert unserved == 0 and cost < 1.04 * min(map(valley, product(range(20), repeat=3)))[1]
    assert len(tried) == len(set(tried)) < 400


def test_a_choice_of_one_size_is_no_obstacle():
    best = search((1, 500), lambda batch: [(0, abs(places[1] - 123)) for places in batch], 20, 0)
    assert best == (0, 123)


PLANT = """\
units:
  grid: {type: grid, bus: power, buy: 0.2}
  gas: {type: supply, bus: gas, buy: 0.05}
  engine: {type: chp, inputs: {gas: 250}, outputs: {power: 100, heat: 120}}
  boiler: {type: boiler, inputs: {gas: 330}, outputs: {heat: 300}}
  tank: {type: tank, bus: heat, capacity: 100, loss_per_hour: 0.01}
  load: {type: demand, bus: power, power: 70}
  heating: {type: demand, bus: heat, power: heat}
sizing:
  interest: 0.05
  lifetime: 15
  candidates: CANDIDATES
  price_change: 0
  units:
    engine: {output: {from: 25, to: 100, step: 25, optional: true, investment: {price: 9000, exponent: 0.7}}}
    boiler: {output: {from: 50, to: 250, step: 50, investment: {price: 400, exponent: 0.8}}}
    tank: {capacity: {from: 0, to: 450, step: 150, investment: {price: 30}}}
"""


def test_on_a_small_plant_it_finds_the_optimum_of_the_full_grid(tmp_path):
    series = hourly(heat=MORNING_PEAK)
    efforts = "16", "100\n  finalists: 100"  # the second runs every design over the whole span
    found, grid = (sized(tmp_path, PLANT.replace("CANDIDATES", effort), series) for effort in efforts)
    assert len(found.candidates) < 70 < 100 <= len(grid.designs)
    optimum = grid.designs[grid.designs.unserved_kwh == 0].sort_values("annual_cost").iloc[0]
    assert found.sizes.to_dict() == optimum[found.sizes.index].to_dict()
    assert all(found.sizes > 0) and found.sizes["engine.output"] < 100
