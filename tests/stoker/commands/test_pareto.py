import json

import pytest

from stoker.controller.solve.pareto import pareto_front
from tests.support.command import refusal, stoker_here
from tests.support.plants import DATA, SOLVERS, plan_of
from tests.support.tariffs import green


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_front_has_each_corner_once(solver):
    """An hour of the engine costs 5 more, and saves 50, 20 or nothing."""
    front = pareto_front(green(), "co2", 9, lambda plant: plan_of(plant, solver, carbon=[0.6, 0.9, 0.3]))
    assert [(round(point.cost, 4), round(point.footprint, 4)) for point in front] == [
        (30, 180),
        (35, 130),
        (40, 110),
    ]


def test_the_command_gives_each_plan_with_the_objective_that_leads_to_it(tmp_path):
    (path := tmp_path / "plant.yaml").write_text(
        """
        version: 1
        control: {step: 1h, horizon: 1h}
        buses: {power: {carrier: electricity}}
        units:
          grey: {type: grid, bus: power, buy: 0.1, co2: 0.5}
          green: {type: grid, bus: power, buy: 0.15}
          battery: {type: battery, bus: power, capacity: 100}
          load: {type: demand, bus: power, power: 100}
        """
    )
    front = json.loads(stoker_here("pareto", path, "--json").stdout)
    assert [(point["cost"], point["co2"]) for point in front["points"]] == [(10, 50), (15, 0)]
    assert front["points"][1]["objective"] == {"cost": 0, "co2": 1, "primary_energy": 0}


def test_a_plant_without_factors_has_no_front():
    assert "no grid or supply has a factor" in refusal(stoker_here("pareto", DATA / "sites" / "hotel.yaml"))
