"""Each key of a store, solved by hand."""

from math import exp, pi

import pytest

from stoker.controller.plan_inputs import Restriction
from tests.support.plants import SOLVERS, flow, plan_of, plant_of, shortfalls

BATTERY = {"type": "battery", "bus": "power", "capacity": 100, "end_value": 0}
VESSEL = {
    "volume": 3.6,
    "usable_temperature": 60,
    "full_temperature": 80,
    "ambient_temperature": 20,
}  # 83.72 kWh


@pytest.fixture(params=SOLVERS)
def battery(request):
    """Plans a half-full battery that trades at `price`."""

    def plan(price, others=None, inputs=None, **keys):
        unit = {key: value for key, value in (BATTERY | keys).items() if value is not None}
        units = {"grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"}, "store": unit}
        return plan_of(plant_of(units | (others or {})), request.param, price=price, **(inputs or {}))

    return plan


def given(plan, bus="power"):
    return flow(plan, "store", bus)


@pytest.mark.parametrize(
    ("keys", "kw"),
    [
        ({}, [-50, 100]),
        ({"min_soc": 0.2}, [-50, 80]),
        ({"max_soc": 0.7}, [-20, 70]),
        ({"max_charge": 10}, [-10, 60]),
        ({"max_discharge": 60}, [-10, 60]),
        ({"charge_efficiency": 0.8}, [-62.5, 100]),
        ({"discharge_efficiency": 0.8}, [-50, 80]),
        ({"loss_per_hour": 0.1}, [-55, 90]),
        ({"energy_cost": 0.25}, [0, 50]),
        ({"initial": {"soc": 0.9}}, [-10, 100]),
        ({"final_soc": 0.3}, [-50, 70]),
        ({"end_value": 0.4}, [-50, 0]),
        ({"reserve_soc": 0.4}, [-50, 60]),
        ({"targets": [{"at": "2026-01-12T02:00", "soc": 0.25}]}, [-50, 75]),
        ({"max_charge": 60, "taper": {"charge_from": 0.5}}, [-37.5, 87.5]),  # c = 120 · (0.5 − c / 200)
        (
            {"max_discharge": 100, "taper": {"discharge_from": 0.75}},
            [-50, 80],
        ),  # d = 100 · (1 − d / 200) / 0.75
    ],
    ids=str,
)
def test_buys_cheap_and_sells_dear(battery, keys, kw):
    assert given(battery([0.1, 0.3], **keys)) == kw


def test_a_daily_target_is_met_before_its_time(battery):
    assert given(battery([0.3, 0.1])) == [50, 0]
    assert given(battery([0.3, 0.1], targets=[{"at": "01:30", "soc": 0.8}])) == [-30, 80]


def test_it_does_not_burn_power_at_a_negative_price(battery):
    plan = battery([-1], charge_efficiency=0.5, max_charge=500, max_discharge=500)
    assert (given(plan), plan.cost) == ([-100], pytest.approx(-100))


def test_one_that_starts_above_its_maximum_comes_back_as_fast_as_it_can(battery):
    plan = battery([-1, -1, -0.5], max_soc=0.7, max_discharge=20, initial={"soc": 1})
    assert given(plan) == [20, 10, 0]
    assert shortfalls(plan) == {"store": 10}


ISLAND = {"grid": {"type": "demand", "bus": "power", "power": "price"}}


def test_demand_may_draw_on_the_reserve_and_the_target_but_never_on_the_minimum(battery):
    plan = battery([40], ISLAND, min_soc=0.2, reserve_soc=0.5)
    assert (given(plan), shortfalls(plan)) == ([30], {"grid": 10, "store": 30})
    assert shortfalls(battery([40], ISLAND, final_soc=0.5)) == {"store": 40}


def test_of_two_equal_shortfalls_the_later_is_taken(battery):
    assert given(battery([40, 40], ISLAND)) == [40, 10]


def test_an_operators_setpoint_is_followed_until_the_store_is_empty(battery):
    assert given(battery([-1, -1], inputs={"holds": {"store": Restriction(setpoint=30)}})) == [30, 20]
    assert given(battery([0.1, 0.3], inputs={"holds": {"store": Restriction(run=False)}})) == [0, 0]


def test_estimated_worth_serves_the_load_and_neither_buys_nor_sells(battery):
    site = {
        "grid": {"type": "grid", "bus": "power", "buy": 0.3, "sell": 0.05},
        "load": {"type": "demand", "bus": "power", "power": "price"},
    }
    lossy = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    for keys in ({}, lossy):
        assert given(battery([5] * 4, site, end_value=None, **keys)) == [5] * 4
        assert min(flow(battery([0] * 4, site, end_value=None, **keys), "grid", "power")) == 0
    assert sum(given(battery([5] * 4, site))) == 50  # with no worth, it is sold off


def vessel_site(**keys):
    return {
        "store": {"type": "tank", "bus": "heat", "end_value": 0, **keys},
        "heating": {"type": "demand", "bus": "heat", "power": "heat", "unserved_cost": 1},
        "sun": {"type": "source", "bus": "heat", "power": "sun"},
    }


def test_a_vessel_loses_heat_even_when_it_is_empty(battery):
    site = vessel_site(vessel=VESSEL | {"u_value": 10}, initial={"soc": 0})
    kept = exp(-10 * 1.5 * pi * (4 * 3.6 / pi) ** (2 / 3) / 4186)  # U · A / (ρ · c · V) in an hour
    plan = battery([0], site, {"heat": [0], "sun": [0]})
    assert plan.units["store"].soc.tolist() == pytest.approx([(20 + 40 * kept - 60) / 20])
    assert shortfalls(plan) == {}


def test_a_cold_vessel_gives_nothing_until_it_is_reheated(battery):
    weather = {"heat": [0, 50, 0, 50], "sun": [20, 0, 30, 0]}
    warm = battery([0] * 2, vessel_site(vessel=VESSEL, initial={"temperature": 60}), weather)
    assert given(warm, "heat") == [-20, 20]
    cold = battery([0] * 4, vessel_site(vessel=VESSEL, initial={"temperature": 50}), weather)
    assert given(cold, "heat") == [-20, 0, -30, pytest.approx(50 - 41.86)]


def test_surplus_fills_the_tank_before_it_is_dumped():
    units = vessel_site(capacity=100) | {
        "sun": {"type": "source", "bus": "heat", "power": 50, "curtailable": False}
    }
    plan = plan_of(plant_of(units, buses={"heat": {"dump": True}}), heat=[0, 0, 0])
    assert plan.dumped["heat"].round(4).tolist() == [0, 50, 50]
