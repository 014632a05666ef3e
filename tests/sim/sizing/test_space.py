"""The `sizing` section: sizes, investment and mistakes."""

import pytest

from stoker.adapters.plant_file import load_plant, parse_plant
from stoker.controller.errors import InputError
from stoker.controller.plant.sizing import Choice
from stoker.sim.sizing.space import Space, annuity
from tests.support.command import CHECKOUT
from tests.support.sizing import HEAD

UNITS = """\
units:
  engine: {type: chp, inputs: {gas: 250}, outputs: {power: 100}, count: 2}
  tank: {type: tank, bus: heat, capacity: 100}
"""


def space_of(units, terms="interest: 0, lifetime: 10"):
    plant = parse_plant(f"{HEAD}{UNITS}sizing: {{{terms}, units: {{{units}}}}}")
    return Space(plant, plant.sizing)


def test_the_papers_school_costs_its_annual_investment():
    plant = load_plant(CHECKOUT / "config" / "plants" / "school.yaml")
    space = Space(plant, plant.sizing)
    assert space.as_filed() == (400, 1000, 12.5, 286.5, 408)
    assert space.annual_investment(space.as_filed()) == pytest.approx(80_200, abs=200)


@pytest.mark.parametrize(("interest", "years", "share"), [(0, 10, 0.1), (0.1, 1, 1.1), (0.1, 2, 1.21 / 2.1)])
def test_annuity(interest, years, share):
    assert annuity(interest, years) == pytest.approx(share)


@pytest.mark.parametrize(
    ("keys", "key", "sizes"),
    [
        ({"from": 10, "to": 35, "step": 10}, "output", (10, 20, 30, 35)),
        ({"from": 0.1, "to": 0.4, "step": 0.1, "optional": True}, "output", (0, 0.1, 0.2, 0.3, 0.4)),
        ({"from": 5, "to": 5}, "output", (5,)),
        ({"from": 0, "to": 40}, "output", tuple(range(0, 41, 2))),
        ({"from": 1, "to": 3}, "count", (1, 2, 3)),
        ({"sizes": [30, 0, 10], "optional": True}, "output", (0, 10, 30)),
    ],
)
def test_sizes_on_offer(keys, key, sizes):
    assert Choice.model_validate(keys).offered(key) == sizes


def test_each_machine_is_paid_for_by_the_power_law():
    law = "investment: {price: 10, exponent: 0.5, fixed: 7}"
    assert space_of(f"engine: {{output: {{sizes: [400], {law}}}}}").investment((400,)) == 2 * 207
    counted = space_of(f"engine: {{output: {{sizes: [400], {law}}}, count: {{sizes: [0, 3]}}}}")
    assert [counted.investment(counted.at((0, place))) for place in (0, 1)] == [0, 3 * 207]


def test_a_catalogue_has_its_own_prices_lifetime_and_upkeep():
    space = space_of("tank: {capacity: {sizes: [300, 200], prices: [900, 700], lifetime: 5, upkeep: 0.01}}")
    assert (space.annual_investment((200,)), space.upkeep((300,))) == (140, 9)
    assert space.as_filed() is None  # nobody has said what 100 kWh cost


def test_a_unit_that_is_not_built_costs_nothing_at_all():
    space = space_of("tank: {capacity: {sizes: [0, 5]}, max_charge: {sizes: [9], investment: {fixed: 50}}}")
    assert [space.investment(space.at((place, 0))) for place in (0, 1)] == [0, 50]


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("engin: {output: {sizes: [1]}}", "unknown unit 'engin'; did you mean 'engine'"),
        ("tank: {volume: {sizes: [1]}}", "sizing.units.tank.volume: 'volume' is no size of this unit"),
        ("engine: {count: {sizes: [1.5]}}", "takes whole numbers"),
        ("engine: {built: {sizes: [2]}}", "takes 0 and 1"),
        ("engine: {output: {from: 5}}", "needs either 'from' and 'to', or 'sizes'"),
        ("engine: {output: {from: 5, to: 4}}", "is below 'from'"),
        ("engine: {output: {sizes: [1], to: 4}}", "cannot go with 'sizes'"),
        ("engine: {output: {from: 0, to: 1e9, step: 1}}", "limit of 1,000 sizes"),
        ("engine: {output: {sizes: [1, 1]}}", "lists a size twice"),
        ("engine: {output: {sizes: [1, 2], prices: [3]}}", "1 prices for 2 sizes"),
        (
            "engine: {output: {sizes: [1], prices: [3], investment: {price: 1}}}",
            "cannot go with 'investment'",
        ),
    ],
)
def test_a_mistake_is_named_with_its_line(units, message):
    with pytest.raises(InputError, match=f"^plant:7: .*{message}"):
        space_of(units)


def test_interest_in_percent_is_refused():
    with pytest.raises(InputError, match=r"sizing\.interest"):
        space_of("engine: {output: {sizes: [1]}}", "interest: 5, lifetime: 10")
