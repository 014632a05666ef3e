"""Learned values reach a plan through its profiles. Each plant is small enough to solve by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from stoker.controller.model.structure import Structures
from stoker.controller.plant.units.converter import MAX_LOAD, point_key
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from tests.support.plants import flow, plant_of, situation_of

ENGINE = """
grid: {type: grid, bus: power, buy: 0.2}
gas: {type: supply, bus: gas, buy: 0.05}
engine: {type: chp, inputs: {gas: [300, 500]}, outputs: {power: [100, 200]}, KEYS}
load: {type: demand, bus: power, power: 400}
"""
BATTERY = """
grid: {type: grid, bus: power, buy: price}
battery: {type: battery, bus: power, capacity: 100, end_value: 0, initial: {soc: 0.2}, KEYS}
load: {type: demand, bus: power, power: 200}
"""


def learned(inputs, name, values):
    constant = {key: np.full(len(inputs.timeline), value) for key, value in values.items()}
    return replace(inputs, profiles={**inputs.profiles, name: {**inputs.profiles[name], **constant}})


def planned(units, name, values, keys="", solver="highs"):
    plant = plant_of(units.replace("KEYS", keys))
    inputs = learned(situation_of(plant, price=[0.1, 0.5]), name, values)
    return Optimiser(plant).plan(PlanRequest(inputs, effort=Effort(solver, gap=0.0)))


def full_load_fuel(multiple):
    return {point_key(plant_of(ENGINE.replace("KEYS", "")).units["engine"].curves[0], "gas", 1): multiple}


def test_a_learned_point_changes_the_fuel_and_leaves_the_others():
    assert flow(planned(ENGINE, "engine", full_load_fuel(1.1)), "engine", "gas") == [-550, -550]
    # The last 100 kW would take 450 kW of gas, which costs more than the grid.
    assert flow(planned(ENGINE, "engine", full_load_fuel(1.5)), "engine", "gas") == [-300, -300]


@pytest.mark.parametrize("keys", ["", "region: true"])
def test_a_derated_engine_is_planned_at_what_it_gives(keys):
    plan = planned(ENGINE, "engine", {MAX_LOAD: 0.85}, keys)
    assert plan.units["engine"].output == approx([170, 170])
    assert flow(plan, "engine", "gas") == [-440, -440]


def test_identical_machines_are_told_apart_once_one_is_derated():
    plan = planned(ENGINE, "engine_2", {MAX_LOAD: 0.75}, "count: 2")
    assert (flow(plan, "engine_1", "power"), flow(plan, "engine_2", "power")) == ([200, 200], [150, 150])


@pytest.mark.parametrize(
    ("values", "flows"),
    [
        ({}, [-80, 100]),
        ({"capacity": 50}, [-40, 50]),
        ({"max_soc": 0.9}, [-70, 90]),
        ({"min_soc": 0.1}, [-80, 90]),
        ({"max_charge": 30}, [-30, 50]),
        ({"max_discharge": 30}, [-10, 30]),
        ({"loss_per_hour": 0.1}, [-82, 90]),
    ],
)
def test_a_store_is_planned_with_its_learned_values(values, flows):
    assert flow(planned(BATTERY, "battery", values), "battery", "power") == flows


def test_a_learned_efficiency_replaces_the_files():
    plan = planned(BATTERY, "battery", {"discharge_efficiency": 0.8}, "discharge_efficiency: 0.9")
    assert flow(plan, "battery", "power") == [-80, 80]


def test_new_values_do_not_rebuild_the_problem():
    plant = plant_of(BATTERY.replace("KEYS", ""))
    structures, inputs = Structures(plant), situation_of(plant, price=[0.1, 0.5])
    first, second = (structures.fitting(learned(inputs, "battery", {"capacity": kwh})) for kwh in (50, 60))
    assert first is second
