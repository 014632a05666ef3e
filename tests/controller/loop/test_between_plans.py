"""What a battery does when the sun or the load departs from the plan, in the middle of a step."""

import pytest
from pytest import approx

from stoker.controller.loop.dispatch.marginal_values import store_response
from stoker.controller.loop.topology import Topology
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import DAY, HOUR, MINUTE
from stoker.sim.backtest import backtest
from tests.support.plants import MONDAY, plant_of, situation_of

SITE = """
roof: {type: source, bus: power, power: sun}
house: {type: demand, bus: power, power: load}
grid: {type: grid, bus: power, buy: price, %s}
battery: {type: battery, bus: power, capacity: 10, %s}
"""


def discharge(error, price, load, sun=(0, 0), soc=0.5, grid="sell: 0.05", battery="end_value: 0.06"):
    """The battery's kW in the first step, as planned and when the site needs `error` kW more."""
    plant = plant_of(SITE % (grid, f"{battery}, initial: {{soc: {soc}}}"))
    inputs = situation_of(plant, price=price, load=load, sun=sun)
    plan = Optimiser(plant).plan(PlanRequest(inputs))
    response = store_response(Topology(plant), plan, inputs, 0, "power")
    planned = plan.units["battery"].flows["power"][0]
    return round(planned, 3), round(planned + response.extra_discharge(load[0] - sun[0] + error), 3)


def test_an_idle_battery_serves_a_load_that_nobody_foresaw():
    assert discharge(2, price=[0.2, 0.2], load=[0, 1]) == (0, 2)


def test_it_keeps_its_energy_for_a_dearer_hour():
    assert discharge(2, price=[0.2, 0.4], load=[0, 9], battery="end_value: 0, max_charge: 0") == (0, 0)


def test_of_two_equal_prices_it_buys_at_the_later():
    assert discharge(2, price=[0.2, 0.2], load=[0, 9]) == (0, 2)


def test_it_does_not_spend_more_on_wear_than_the_grid_asks():
    assert discharge(2, price=[0.2, 0.2], load=[0, 1], battery="end_value: 0.06, energy_cost: 0.15") == (0, 0)


def test_unforeseen_sun_first_saves_the_discharge_and_is_then_stored():
    assert discharge(-3, price=[0.2, 0.2], load=[1, 1]) == (1, -2)


def test_unforeseen_sun_is_sold_when_that_pays_more_than_it_could_later():
    keys = {"grid": "sell: 0.05", "battery": "end_value: 0.04, max_discharge: 0"}
    assert discharge(-3, price=[0.2, 0.2], load=[0, 1], **keys) == (0, 0)


def test_in_the_last_cheap_hour_it_goes_on_charging_and_the_grid_takes_the_load():
    assert discharge(2, price=[0.1, 0.3], load=[1, 8]) == (-3, -3)


def test_under_a_cloud_it_charges_less_rather_than_buy():
    assert discharge(2, price=[0.2, 0.2], load=[1, 1], sun=[4, 0]) == (-3, -1)


@pytest.mark.parametrize("policy", ["mpc", "self-consumption"])
@pytest.mark.parametrize("poll", [None, MINUTE])
def test_sun_beyond_the_forecast_is_not_thrown_away_while_the_battery_has_room(policy, poll):
    """Nothing may be exported, so the roof's limit hides what it could give. The last days were dull."""
    plant = plant_of(SITE.replace("capacity: 10", "capacity: 40") % ("max_import: 9", "initial: {soc: 0}"))
    dull, bright = ([0] * 8 + [kw] * 8 + [0] * 8 for kw in (1.5, 4))
    values = {"sun": dull * 3 + bright, "load": [1] * 96, "price": [0.2] * 96}
    series = {name: Series.regular(MONDAY, HOUR, hours) for name, hours in values.items()}
    span = MONDAY + 3 * DAY + 7 * HOUR, MONDAY + 3 * DAY + 12 * HOUR
    result = backtest(plant, series, *span, policy, "learned", Optimiser(plant), poll=poll)
    assert result.as_json()["curtailed_kwh"]["roof"] < 0.1
    assert result.cost == approx(0.2, abs=0.02)  # the hour before dawn, and a probe or two
