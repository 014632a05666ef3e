"""The nonlinear problem: the linear program, with its deviations set free and tied to the exact curves."""

from dataclasses import replace
from functools import lru_cache
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.model.structure import Evaluator, Instance, Structure
from stoker.controller.solve.search import Search, Solution, Tools
from stoker.controller.solve.slacks import Slacks
from stoker.controller.timeline import Floats


class Curves:
    """The exact deviations and their derivatives, by CasADi."""

    def __init__(self, structure: Structure) -> None:
        (x, p), deviations = structure.symbols, structure.problem.deviations
        exact = ca.densify(ca.vertcat(*(deviation.exact for deviation in deviations)))
        slopes = ca.jacobian(exact, x)
        self.columns = np.concatenate([np.r_[deviation.variable.place] for deviation in deviations])
        self.function = ca.Function("exact", [x, p], [exact])
        self.evaluate = Evaluator([x, p], [exact, slopes])
        self.slope_rows, self.slope_columns = (
            np.array(at, dtype=np.int64) for at in slopes.sparsity().get_triplet()
        )
        self.arguments = np.isin(np.arange(x.numel()), self.slope_columns)


curves_of = lru_cache(maxsize=3)(Curves)


class ExactProblem:
    """The nonlinear program with the machines' exact curves."""

    def __init__(
        self, structure: Structure, instance: Instance, linear: Search, unrestricted: Program, slacks: Slacks
    ) -> None:
        """`linear` found the linear plan; `unrestricted` is its program with the slacks open."""
        self.curves, self.parameters = curves_of(structure), instance.parameters
        self._unrestricted, self._slacks = unrestricted, slacks
        lower, upper = linear.program.lower.copy(), linear.program.upper.copy()
        lower[self.curves.columns], upper[self.curves.columns] = -inf, inf
        self.program = replace(linear.program, lower=lower, upper=upper)
        approximate = np.repeat(
            [bracket.approximate for bracket in structure.problem.brackets], structure.problem.steps
        )
        brackets = instance.brackets
        lifted = replace(brackets, high_offset=brackets.high_offset + 2.0 * approximate)
        prices = linear.best.prices if linear.best else None
        on_buses = (
            np.abs(np.nan_to_num(prices[: linear.tools.priced_rows])) if prices is not None else np.ones(1)
        )
        self.dearest_kw = max(float(on_buses.max()), 1e-3)
        self.tools: Tools = replace(linear.tools, brackets=lifted)

    def deviations(self, x: Floats) -> tuple[Floats, Matrix]:
        """Their exact values at `x`, and how they change with it."""
        values, slopes = self.curves.evaluate(np.ascontiguousarray(x), self.parameters)
        return values, Matrix(self.curves.slope_rows, self.curves.slope_columns, slopes, len(values))

    def made_exact(self, x: Floats) -> Solution | None:
        """The machines as in `x` but on their exact curves. Grids, dumps and at last slacks make up."""
        columns, values = self.curves.columns, self.deviations(x)[0]
        for program in (self.program, self._slacks.priced_by_priority(self._unrestricted)):
            held = program.fixed(self.curves.arguments, x)
            held.lower[columns] = held.upper[columns] = values
            search = Search(held, self.tools, 0.0)
            search.keep(x)
            if search.best:
                return replace(search.best, objective=self.program.objective(search.best.x))
        return None

    def rank(self, solution: Solution) -> tuple[float, float]:
        """Lower is better: shortfalls first, then money."""
        return round(self._slacks.minimised(self.program).objective(solution.x), 1), solution.objective
