"""The mixed-integer nonlinear problem, by Bonmin's branch and bound. For small plants."""

import casadi as ca
import numpy as np

from controller.model.program import Program
from controller.solve.exact import ExactProblem
from controller.solve.solvers import by_column, satisfies
from controller.timeline import Floats

SHARE_OF_THE_TIME = 0.6  # Bonmin overruns its limit by far


def branch_and_bound(problem: ExactProblem, x: Floats, gap: float) -> Floats | None:
    """Starts from `x`. Either-or rules join the problem as its solutions break them."""
    brackets, enforced = problem.tools.brackets, problem.tools.brackets.expected
    while problem.tools.seconds_left() > 0:
        start = np.concatenate([x, brackets.nearest(x)[enforced]])
        found = _solve(problem, brackets.enforced(problem.program, enforced), start, gap)
        if found is None:
            return None
        found = _without_dust(found[: len(x)], problem.program)
        if not (broken := brackets.broken(found, tolerance=1e-5) & ~enforced).any():
            return found
        enforced = enforced | brackets.families_of(broken)
    return None


def _without_dust(x: Floats, program: Program) -> Floats:
    """An interior point stops just short of the bounds that it presses on."""
    x = np.where(program.whole, np.rint(x), x)
    return np.where(
        x - program.lower < 1e-6, program.lower, np.where(program.upper - x < 1e-6, program.upper, x)
    )


def _solve(problem: ExactProblem, program: Program, start: Floats, gap: float) -> Floats | None:
    binding = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    binding &= (
        np.bincount(
            program.matrix.rows, (program.upper > program.lower)[program.matrix.columns], len(binding)
        )
        > 0
    )
    x, columns = ca.MX.sym("x", len(program.cost)), problem.curves.columns.tolist()
    linear = ca.DM(*by_column(program.matrix.only(binding), len(program.cost))) @ x
    curves = x[columns] - problem.curves.function(x[: len(problem.program.cost)], problem.parameters)
    posed = {"x": x, "f": ca.dot(program.cost, x) + program.offset, "g": ca.vertcat(linear, curves)}
    settings = {
        "algorithm": "B-BB",
        "allowable_fraction_gap": gap,
        "time_limit": SHARE_OF_THE_TIME * problem.tools.seconds_left(),
        "bound_relax_factor": 0.0,
        "bb_log_level": 0,
        "nlp_log_level": 0,
        "print_level": 0,
        "sb": "yes",
    }
    options = {"discrete": program.whole.tolist(), "expand": True, "print_time": False, "bonmin": settings}
    row_lower, row_upper = (
        np.pad(side[binding], (0, len(columns))) for side in (program.row_lower, program.row_upper)
    )
    try:
        solver = ca.nlpsol("plan", "bonmin", posed, options | {"error_on_fail": False, "calc_lam_p": False})
        answer = solver(x0=start, lbx=program.lower, ubx=program.upper, lbg=row_lower, ubg=row_upper)
    except RuntimeError:  # how CasADi reports that Bonmin gave up
        return None
    found: Floats = answer["x"].full().ravel()
    return found if satisfies(program, found) else None
