"""What a kWh that is still in a store at the horizon's end is worth.

If the days after the horizon are like those within it, that is the price that the relaxed problem puts on
energy carried round from its end to its beginning. It is drawn a little toward the middle between buying and
selling, so that ties go neither to dumping nor to hoarding.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from stoker.controller.model.objective import as_weighed
from stoker.controller.model.problem import Problem, Stock
from stoker.controller.model.program import Matrix, Program
from stoker.controller.model.structure import Instance
from stoker.controller.plant.prices import replacement_prices, salvage_prices
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.solvers import Limits, Solver
from stoker.controller.timeline import Floats

TOWARD_THE_MIDDLE = 0.05
SCARCITY = 3  # times the dearest energy: the price of a slack while worth is estimated
LEAST_WORTH = 1e-5  # enough that a store is not emptied for nothing


def estimate_worth(
    problem: Problem, instance: Instance, slacks: Slacks, solver: Solver, seconds: float
) -> dict[str, float]:
    stocks = [stock for stock in problem.stocks if stock.worth is None]
    if not stocks:
        return {}
    plant, profiles = problem.plant, as_weighed(problem.plant, instance.inputs)
    buying, selling = replacement_prices(plant, profiles), salvage_prices(plant, profiles)
    program = slacks.priced(instance.program, SCARCITY * max(LEAST_WORTH, *buying.values()))
    program = instance.brackets.enforced(_cyclic(program, stocks), instance.brackets.expected).relaxed()
    prices = solver.solve(program, Limits(seconds), priced_rows=len(plant.buses) * problem.steps).prices
    worth = {}
    for row, stock in enumerate(stocks, start=instance.program.matrix.height):
        middle = (buying[stock.bus] + selling[stock.bus]) / 2 * stock.delivered
        carried = (
            middle
            if prices is None
            else _carried(stock, prices[row], bus_prices(problem, instance, prices)[stock.bus], middle)
        )
        worth[stock.name] = max(carried + TOWARD_THE_MIDDLE * (middle - carried), LEAST_WORTH)
    return worth


def _cyclic(program: Program, stocks: list[Stock]) -> Program:
    """With each store beginning at any level, and ending at the same."""
    openings = np.array([stock.opening.place.start for stock in stocks])
    closings = np.array([stock.level.place.stop - 1 for stock in stocks])
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[openings], upper[openings] = -inf, inf
    rows, signs = np.tile(np.arange(len(stocks)), 2), np.repeat([1.0, -1.0], len(stocks))
    gain = Matrix(rows, np.concatenate([closings, openings]), signs, len(stocks))
    return replace(program, lower=lower, upper=upper).with_rows(gain, 0.0, 0.0)


def _carried(stock: Stock, price: float, on_the_bus: Floats, fallback: float) -> float:
    """An idle store's price is arbitrary, so it is kept to what the energy could fetch."""
    fetches = (on_the_bus[np.isfinite(on_the_bus)] - stock.wear) * stock.delivered
    if not (len(fetches) and np.isfinite(price)):
        return fallback
    return max(float(np.clip(price, fetches.min(), fetches.max())), 0.0)


def bus_prices(problem: Problem, instance: Instance, prices: Floats) -> dict[str, Floats]:
    """What one more kWh of demand would cost on each bus in each step; NaN where nothing could serve it."""
    rows = prices[: len(problem.balances) * problem.steps].reshape(-1, problem.steps)
    return dict(zip(problem.balances, -rows / instance.inputs.timeline.hours, strict=True))


def valued(program: Program, stocks: list[Stock], estimates: Mapping[str, float]) -> Program:
    """With the energy that each store gains counted as income."""
    cost = program.cost.copy()
    for stock in stocks:
        worth = estimates[stock.name] if stock.worth is None else stock.worth
        cost[stock.opening.place.start] += worth
        cost[stock.level.place.stop - 1] -= worth
    return replace(program, cost=cost)
