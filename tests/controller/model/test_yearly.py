"""Yearly rules within one horizon."""

from dataclasses import replace

import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import InputError
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import HOUR
from tests.support.plants import plan_of, running, shortfalls, situation_of
from tests.support.yearly import NEW_YEAR, REFERENCES, budget, cogeneration, plant_text, plant_with

PAYS_ALWAYS = {"price": [0.2, 0.5, 0.3, 0.4], "heat": [0] * 4}


def guided(plant, guidance, **series):
    inputs = replace(situation_of(plant, **series), guidance=guidance)
    return Optimiser(plant).plan(PlanRequest(inputs, effort=Effort(gap=0)))


@pytest.mark.parametrize(
    ("per", "at_most", "expected"),
    [
        ("engine.hours", 4, [1, 1, 1, 1]),
        ("engine.hours", 2, [0, 1, 0, 1]),
        ("engine.fuel", 350, [0, 1, 1, 1]),
        ("co2", 40, [0, 1, 0, 0]),  # 16 kg from the grid alone, and 16 more for each hour of the engine
    ],
)
def test_a_budget_goes_to_the_best_hours(per, at_most, expected):
    assert running(plan_of(plant_with(budget(per, at_most)), **PAYS_ALWAYS), "engine") == expected


def test_the_last_start_is_spent_on_running_through():
    series = {"price": [0.5, 0.0, 0.4], "heat": [0] * 3}  # gains of 15, −5 and 11
    assert running(plan_of(plant_with(budget("engine.starts", 2)), **series), "engine") == [1, 0, 1]
    assert running(plan_of(plant_with(budget("engine.starts", 1)), **series), "engine") == [1, 1, 1]


def test_totals_entered_in_mid_year_count():
    plant = plant_with(budget("engine.hours", 5000) + "totals: {year: {engine.hours: 4999}}")
    assert running(plan_of(plant, **PAYS_ALWAYS), "engine") == [0, 1, 0, 0]


def test_a_spent_budget_does_not_bind_the_next_year():
    plan = plan_of(plant_with(budget("engine.hours", 0)), start=NEW_YEAR - 2 * HOUR, **PAYS_ALWAYS)
    assert running(plan, "engine") == [0, 0, 1, 1]


def test_demand_comes_before_a_budget():
    plan = plan_of(plant_with(budget("engine.hours", 0)), price=[0.5, 0.5], heat=[150, 100])
    assert (running(plan, "engine"), shortfalls(plan)) == ([1, 0], {"rule": 1})


def test_a_price_steers_the_plan_and_stays_out_of_the_bill():
    plan = guided(plant_with(budget("engine.hours", 100)), {"price/rule/total": 8}, **PAYS_ALWAYS)
    assert running(plan, "engine") == [0, 1, 0, 1]  # gains of 3, 15, 7 and 11
    assert plan.cost == pytest.approx(8 + 5 + 12 + 5)


def test_the_credit_is_paid_on_primary_energy_saved_unless_the_rule_is_lost():
    plant = plant_with(cogeneration(f"saving: 0.1, credit: 0.02, {REFERENCES}"))
    series = {"price": [0.05], "heat": [50]}  # a loss of 0.50; 100 + 50 − 100 kWh saved earn 1.00
    assert plan_of(plant, **series).bill["engine", "rule"].sum() == pytest.approx(-1)
    assert running(guided(plant, {"lost/rule": 1}, **series), "engine") == [0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cogeneration("credit: 0.02"), "yearly.cogeneration.rule: needs a threshold"),
        (cogeneration("saving: 0.1"), "need 'reference_power' and 'reference_heat'"),
        (cogeneration("efficiency: 75"), "efficiency: is a fraction"),
        (cogeneration("efficiency: 0.75").replace("engine", "engin"), "did you mean 'engine'"),
        (cogeneration("efficiency: 0.75").replace("engine", "boiler"), "boiler has no meter 'power'"),
        (cogeneration("efficiency: 0.75, earns: [bonus]"), "earns: unknown tariff 'bonus'"),
        (budget("engine.hour", 1), "yearly.budgets.rule.per: engine has no meter 'hour'"),
        (
            cogeneration(f"saving: 0, credit: 1, {REFERENCES}") + "tariffs: {rule: {per: co2, pay: 1}}",
            "a tariff has this name too",
        ),
    ],
)
def test_a_mistake_in_a_rule_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_plant(plant_text(text))
