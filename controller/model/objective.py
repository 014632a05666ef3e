"""What is minimised.

    objective = β · money + Σ α · (reference cost / reference amount) · amount,   for primary energy and CO2

That is Bahlawan's weighted sum of normalised aims, times the reference cost, so that it is still in money.

Only a plan's first step is carried out, and the rest rests on a forecast. So where money does not decide, a
plan stores what is free now, and buys, sells and curtails as late as it can:

    tie-break = ε · Σ h · [(1 − late) · (bought + sold) − late · (curtailed + given away)]

`late` rises from 0 in the first step towards 1, most steeply at first. Energy that earns nothing is rewarded
for going late, and is not charged for going early: a charge would make plans cycle a battery to waste energy
in its losses. ε is below the smallest step in which power is traded, 0.01 a MWh, and shrinks with the prices.
Starts are whole numbers, and a search would not see so small a weight: see `solve/fewest_starts.py`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store

LARGEST_WEIGHT = 3e-6  # ε, per kWh
SHARE_OF_PRICE = 3e-5


def formulate_objective(problem: Problem) -> list[Vector]:
    """Its terms, each by step. Prices that the file puts on stored energy are weighed as money."""
    _add_tie_breaks(problem)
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


def _add_tie_breaks(problem: Problem) -> None:
    plant, steps = problem.plant, np.arange(problem.steps)
    if not plant.of_kind(Store):
        return
    late = ca.DM((steps / (steps + 1) + steps / problem.steps) / 2)
    total: Vector = 0.0
    for name, grid in plant.of_kind(Grid).items():
        usage = problem.usages[name]
        total += (1 - late) * usage.gives[grid.bus]
        if grid.sell is not None:
            # Where selling earns nothing, buying must weigh more, or doing both at once would pay.
            is_unpaid = problem.profile(name, "sell") == 0
            total += (1 - late - is_unpaid) * usage.takes[grid.bus] + is_unpaid * usage.gives[grid.bus]
    for name, source in plant.of_kind(AnySource).items():
        if source.curtailable:
            total -= late * (problem.profile(name, "power") - problem.usages[name].output)
    problem.tie_break += problem.given(lambda now: _weight(plant, now), 1) * total * problem.hours


def _weight(plant: Plant, now: PlanInputs) -> float:
    prices = (now.profiles[name][key] for name in plant.of_kind(Grid) for key in ("buy", "sell"))
    dearest = max((float(np.abs(steps).max()) for steps in prices), default=0.0)
    return min(LARGEST_WEIGHT, SHARE_OF_PRICE * dearest) or LARGEST_WEIGHT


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
