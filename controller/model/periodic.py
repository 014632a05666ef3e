"""A span that repeats, as one must that is to stand for a year. With `PERIODIC` in a plan's guidance:

    a store's opening level is free, and is its level at the end
    a machine that runs at the beginning pays for a start, unless it also runs at the end

So nothing is gained by filling or emptying a store once, and no first start is charged. Minimum times are
not carried round, and the start there is the cheapest kind.
"""

from functools import partial

import numpy as np

from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Problem
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store

PERIODIC = "periodic"


@site_rule
def formulate_periodic(problem: Problem) -> None:
    if not problem.assume(lambda now: PERIODIC in now.guidance):
        return
    stores = problem.plant.of_kind(Store)
    for stock in problem.stocks:
        if store := stores.get(stock.name):
            stock.opening.lower, stock.opening.upper = (
                store.capacity * store.min_soc,
                store.capacity * store.max_soc,
            )
            problem.equal(stock.opening.symbols, stock.level.symbols[-1])
    for name, unit in problem.plant.of_kind(Converter).items():
        if name in problem.usages and (unit.start_energy or any(kind.cost for kind in unit.start_kinds)):
            on, starts = problem.usages[name].running, problem.usages[name].starts
            carried_round = problem.variable(
                f"{name}/start round the end", upper=np.append(np.inf, np.zeros(problem.steps - 1))
            )
            problem.at_most(on[0] - starts[0] - on[-1], carried_round[0])
            price = problem.given(partial(_start_price, problem.plant, unit), 1)
            problem.pay(problem.plant.entries[name], "starts", price * carried_round)


def _start_price(plant: Plant, unit: Converter, now: PlanInputs) -> float:
    prices = replacement_prices(plant, now.profiles)
    energy = sum(kwh * prices[bus] for bus, kwh in unit.start_energy.items())
    return min(kind.cost for kind in unit.start_kinds) + energy
