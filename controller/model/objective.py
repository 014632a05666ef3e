"""What is minimised.

    objective = β · money + Σ α · (reference cost / reference amount) · amount,   for primary energy and CO2

That is Bahlawan's weighted sum of normalised aims, times the reference cost, so that it is still in money.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.grid import Grid


def formulate_objective(problem: Problem) -> list[Vector]:
    """Its terms, each by step. Prices that the file puts on stored energy are weighed as money."""
    aims, money = problem.plant.objective, [problem.steering, *problem.payments.values()]
    if not aims.footprints:
        return [problem.tie_break, *money]
    problem.stocks = [
        replace(stock, worth=stock.worth and stock.worth * aims.money, wear=stock.wear * aims.money)
        for stock in problem.stocks
    ]
    prices = {aim: problem.given(partial(_price, problem.plant, aim), 1) for aim in aims.footprints}
    footprints = (price * problem.metered[aim] for aim, price in prices.items())
    return [problem.tie_break, *(aims.money * term for term in money), *footprints]


def _price(plant: Plant, aim: str, now: PlanInputs) -> float:
    return plant.objective.price_of(aim, plant, now.profiles)


def as_weighed(plant: Plant, now: PlanInputs) -> Mapping[str, Profiles]:
    """The profiles, with each grid's prices as the objective sees them."""
    aims, profiles = plant.objective, dict(now.profiles)
    for name in plant.of_kind(Grid) if aims.footprints else ():
        weighed = dict(own := profiles[name])
        for key, prefix in (("buy", ""), ("sell", "export_")):
            footprints = (_price(plant, aim, now) * own.get(prefix + aim, 0.0) for aim in aims.footprints)
            weighed[key] = aims.money * own[key] + sum(footprints)
        profiles[name] = weighed
    return profiles
