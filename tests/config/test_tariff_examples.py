import json

import pytest

from tests.support.command import CHECKOUT, stoker_here


@pytest.mark.parametrize(
    ("name", "earned", "paid"),
    [
        ("italy", {"white certificates", "gas excise relief"}, {"excise"}),
        ("germany", {"cogeneration bonus", "energy tax relief"}, {"carbon price"}),
    ],
)
def test_an_example_is_planned_with_an_itemised_bill(name, earned, paid):
    path = CHECKOUT / "config" / "tariffs" / f"{name}.yaml"
    plan = json.loads(stoker_here("plan", path, "--start", "2026-01-12", "--json").stdout)
    items = [pair for unit in plan["bill"].values() for pair in unit.items()]
    assert earned <= {item for item, money in items if money < 0}
    assert paid <= {item for item, money in items if money > 0}
    assert sum(money for _, money in items) == pytest.approx(plan["cost"])
