"""Each plant has many equally cheap plans, and one of them keeps the most options open."""

import pytest
from pytest import approx

from tests.support.plants import SOLVERS, flow, plan_of, plant_of

ROOF = "roof: {type: source, bus: power, power: sun}\n"
HOUSE = "house: {type: demand, bus: power, power: load}\n"


def battery(keys="end_value: 0.15"):
    return f"battery: {{type: battery, bus: power, capacity: 4, initial: {{soc: 0}}, {keys}}}\n"


def grid(keys="buy: 0.2"):
    return f"grid: {{type: grid, bus: power, {keys}}}\n"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("outlet", ["buy: 0.2", "buy: 0.2, sell: 0", "buy: 0.2, sell: 0.05"])
def test_sun_is_stored_before_it_is_curtailed_or_sold(solver, outlet):
    plan = plan_of(plant_of(ROOF + battery() + grid(outlet)), solver, sun=[2] * 5)
    assert flow(plan, "battery", "power")[:3] == [-2, -2, 0]


@pytest.mark.parametrize("outlet", ["buy: 0.2", "buy: 0.2, sell: 0"])
def test_a_battery_is_not_cycled_to_waste_sun_in_its_losses(outlet):
    lossy = battery("end_value: 0.1, charge_efficiency: 0.5")
    plan = plan_of(plant_of(ROOF + lossy + grid(outlet)), sun=[4] * 8)
    assert flow(plan, "battery", "power") == [-4, -4, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_power_is_bought_in_the_last_of_the_cheap_hours(solver):
    plant = plant_of(HOUSE + battery("end_value: 0") + grid("buy: price, max_import: 2"))
    plan = plan_of(plant, solver, price=[0.1] * 4 + [0.2], load=[0, 0, 0, 0, 3])
    assert flow(plan, "grid", "power") == [0, 0, 1, 2, 0]


@pytest.mark.parametrize("scale", [1e-2, 1.0, 1e3])
def test_a_cent_a_megawatt_hour_outweighs_the_tie_break(scale):
    plant = plant_of(HOUSE + battery("end_value: 0") + grid("buy: price"))
    prices = [scale * price for price in (0.10000, 0.10002, 0.10002, 0.2)]
    plan = plan_of(plant, price=prices, load=[0, 0, 0, 3])
    assert flow(plan, "grid", "power") == [3, 0, 0, 0]
    assert plan.cost == approx(0.3 * scale, rel=1e-9)
