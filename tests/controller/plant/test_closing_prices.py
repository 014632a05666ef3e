"""What heat that a run leaves in a tank is counted at."""

import pytest
from pytest import approx

from stoker.controller.plant.prices import closing_prices
from tests.support.plants import plant_of, situation_of
from tests.support.simulated import BOILER, GAS, engine

SITE = """
grid: {type: grid, bus: power, buy: price, sell: price}
heating: {type: demand, bus: heat, power: heat}
tank: {type: tank, bus: heat, capacity: 1000}
"""


@pytest.mark.parametrize(
    ("price", "load", "worth"),
    [
        ([0.1, 0.1], 300, 0.0625),  # the engine has no hour to spare, so the boiler would replace it
        ([0.1, 0.1], 200, (25 - 200 * 0.1) / 250),
        ([0.1, 0.075], 100, (25 - 200 * 0.1) / 250),  # the dearer hour alone covers the load
        ([0.1, 0.075], 200, (25 - 200 * 0.075) / 250),
        ([0.0, 0.0], 100, 0.0625),  # the engine is the dearer
        ([0.5, 0.5], 100, 0.0),
    ],
)
def test_heat_counts_at_what_one_more_kwh_would_have_cost(price, load, worth):
    plant = plant_of(SITE + GAS + BOILER + engine())
    profiles = situation_of(plant, price=price, heat=[load] * 2).profiles
    assert closing_prices(plant, profiles)["heat"] == approx(worth)
