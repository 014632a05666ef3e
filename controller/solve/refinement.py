"""From the linear plan to ever better solutions on the exact curves."""

from collections.abc import Iterator

from stoker.controller.errors import PlanningError
from stoker.controller.solve.bonmin import branch_and_bound
from stoker.controller.solve.exact import ExactProblem
from stoker.controller.solve.request import Effort
from stoker.controller.solve.search import Solution
from stoker.controller.solve.slp import refine
from stoker.controller.timeline import Floats


def exact_solutions(problem: ExactProblem, linear: Floats, effort: Effort) -> Iterator[Solution]:
    """No bound is known for these: the linear one holds only for the straight pieces."""
    best = None
    for x in _tries(problem, linear, effort):
        found = None if x is None else problem.made_exact(x)
        if found and (best is None or problem.rank(found) < problem.rank(best)):
            yield (best := found)
    if best is None:
        raise PlanningError("no plan keeps to the exact curves")


def _tries(problem: ExactProblem, linear: Floats, effort: Effort) -> Iterator[Floats | None]:
    yield linear
    yield (refined := refine(problem, linear))
    if effort.solver == "bonmin":
        yield branch_and_bound(problem, refined, effort.gap)
