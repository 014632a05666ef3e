"""Each mistake in a tariff gets one message with its line."""

import pytest

from stoker.adapters.plant_file import load_plant
from stoker.controller.errors import InputError

PLANT = """\
version: 1
buses: {power: {carrier: electricity}, gas: {carrier: fuel}}
units:
  gas: {type: supply, bus: gas, buy: 0.05}
  engine: {type: chp, inputs: {gas: 250}, outputs: {power: 100}}
  roof: {type: source, bus: power, power: 10}
  grid: {type: grid, bus: power, GRID}
"""


def refusal(tmp_path, text):
    (path := tmp_path / "plant.yaml").write_text(text)
    with pytest.raises(InputError) as error:
        load_plant(path)
    return str(error.value)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("buy: [{value: 1, days: [mon]}]", "a row for all other times"),
        ("buy: [{value: 1}, {value: 2}]", "those after it never would"),
        ("buy: []", "no rows"),
        ("buy: [{value: 1, days: [holiday]}, {value: 2}]", "needs site.country"),
        ("buy: [{value: 1, days: [monday]}, {value: 2}]", "'mon'"),
        ("buy: [{value: 1, season: [02-30, 03-01]}, {value: 2}]", "not a day of the year"),
        ("buy: 1, max_import: [{value: -1}]", "below 0"),
        ("buy: 1, peak_charge: {price: 9, period: week}", "month"),
        ("buy: 1, peak_charge: {price: 9, interval: 7min}", "divide a day"),
    ],
)
def test_mistakes_in_a_grid(tmp_path, keys, cause):
    message = refusal(tmp_path, PLANT.replace("GRID", keys))
    assert "plant.yaml:7" in message
    assert cause in message


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("tariffs: {a: {per: engin.output, earn: 1}}", "'engine.output'"),
        ("tariffs: {a: {per: engine.heat, earn: 1}}", "engine has no meter 'heat'"),
        ("tariffs: {a: {per: co2, pay: 1}}", "no grid or supply has the factor"),
        ("tariffs: {a: {per: 3, pay: 1}}", "expected a quantity"),
        ("tariffs: {a: {per: engine.output}}", "exactly one of"),
        ("tariffs: {a: {per: roof.output, earn: 1, full_load_hours: 9}}", "only converters"),
        ("tariffs: {a: {per: grid.import, tiers: [{above: 5, price: 1}]}}", "begins at 0"),
        ("tariffs: {a: {per: grid.import, tiers: [{price: 1}, {price: 2}]}}", "lowest 'above' first"),
        ("totals: {year: {engine.fule: 5}}", "no meter 'fule'"),
        ("objective: {cost: 0}", "at least one weight"),
        ("objective: {primary_energy: 1}", "no grid or supply has the factor"),
        ("market: {grid: gird}", "'grid'"),
        ("market: {grid: grid, declared: {penalty: 1}}", "exactly one of"),
        ("market: {grid: grid, declared: {penalty: 1, publish_at: '12:00'}}", "37h"),
    ],
)
def test_mistakes_in_the_sites_terms(tmp_path, section, cause):
    message = refusal(tmp_path, PLANT.replace("GRID", "buy: 0.1") + section)
    assert "plant.yaml:8" in message
    assert cause in message
