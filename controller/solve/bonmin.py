"""The mixed-integer nonlinear problem, by Bonmin's branch and bound. For small plants."""

from dataclasses import replace

import casadi as ca
import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.solve.exact import ExactProblem
from stoker.controller.solve.reduce import reduce
from stoker.controller.solve.search import Search
from stoker.controller.solve.solvers import by_column, satisfies
from stoker.controller.timeline import Floats

SHARE_OF_THE_TIME = 0.6  # Bonmin overruns its limit by far
NUDGE = 1e-5  # so small a move along a tangent leaves the curve by less than any tolerance
OPTIONS = {"expand": True, "print_time": False, "error_on_fail": False, "calc_lam_p": False}
SETTINGS = {
    "algorithm": "B-BB",
    "variable_selection": "osi-simple",  # strong branching is slow, and "most-fractional" crashes Bonmin
    "max_iter": 300,
    "nlp_failure_behavior": "fathom",
    "bb_log_level": 0,
    "nlp_log_level": 0,
    "print_level": 0,
    "sb": "yes",
}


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
            return _on_the_tangents(problem, found)
        enforced = enforced | brackets.families_of(broken)
    return None


def _without_dust(x: Floats, program: Program) -> Floats:
    """An interior point stops just short of the bounds that it presses on."""
    x = np.where(program.whole, np.rint(x), x)
    return np.where(
        x - program.lower < 1e-6, program.lower, np.where(program.upper - x < 1e-6, program.upper, x)
    )


def _on_the_tangents(problem: ExactProblem, x: Floats) -> Floats:
    """Ipopt meets rows only to its tolerance, which would show as a shortfall. A simplex meets them fully."""
    program, (exact, slopes) = problem.program, problem.deviations(x)
    reach = np.where(problem.curves.arguments, NUDGE * np.maximum(np.abs(x), 1.0), np.inf)
    near = replace(
        program, lower=np.maximum(program.lower, x - reach), upper=np.minimum(program.upper, x + reach)
    )
    places = np.arange(len(exact))
    tangents = Matrix(
        np.concatenate([slopes.rows, places]),
        np.concatenate([slopes.columns, problem.curves.columns]),
        np.concatenate([-slopes.values, np.ones(len(exact))]),
        len(exact),
    )
    right = exact - slopes.times(x)
    search = Search(near.with_rows(tangents, right, right), problem.tools, 0.0)
    search.keep(x)
    return search.best.x if search.best else x


def _solve(problem: ExactProblem, program: Program, start: Floats, gap: float) -> Floats | None:
    if (reduction := reduce(program)) is None:
        return None
    left, columns = reduction.program, problem.curves.columns.tolist()
    size = np.where(
        left.whole, 1.0, np.clip(np.nan_to_num(left.upper, posinf=1.0), 1.0, None)
    )  # Ipopt wants ones
    scaled = ca.MX.sym("x", len(left.cost))
    x = ca.MX(reduction.settled)
    x[np.flatnonzero(reduction.columns).tolist()] = scaled * size
    linear = ca.DM(*by_column(left.matrix, len(left.cost))) @ (scaled * size)
    curves = x[columns] - problem.curves.function(x[: len(problem.program.cost)], problem.parameters)
    posed = {
        "x": scaled,
        "f": ca.dot(left.cost * size, scaled) + left.offset,
        "g": ca.vertcat(linear, curves),
    }
    settings = SETTINGS | {
        "allowable_fraction_gap": gap,
        "time_limit": SHARE_OF_THE_TIME * problem.tools.seconds_left(),
    }
    row_lower, row_upper = (np.pad(side, (0, len(columns))) for side in (left.row_lower, left.row_upper))
    try:
        solver = ca.nlpsol(
            "plan", "bonmin", posed, OPTIONS | {"discrete": left.whole.tolist(), "bonmin": settings}
        )
        answer = solver(
            x0=start[reduction.columns] / size,
            lbx=left.lower / size,
            ubx=left.upper / size,
            lbg=row_lower,
            ubg=row_upper,
        )
    except RuntimeError:  # how CasADi reports that Bonmin gave up
        return None
    found = answer["x"].full().ravel() * size
    return reduction.restore(found) if satisfies(left, found, leniency=100) else None
