"""Sequential linear programming with an l1 penalty and trust regions, after Vaccari et al.

The decisions stay those of the linear plan. Each round replaces the exact curves by their tangents, solves
within a region round the present point, and judges the step by

    merit = objective + penalty · Σ |deviation − exact deviation|
"""

from dataclasses import replace

import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.solve.exact import ExactProblem
from stoker.controller.solve.search import Search, Solution
from stoker.controller.timeline import Bools, Floats

ROUNDS = 60
PENALTIES = 6
ON_THE_CURVES = 1e-4  # kW
FIRST_RADIUS = 0.5  # of each variable's range
SMALLEST_RADIUS = 1e-5
WORTH_A_STEP = 1e-7  # of the merit
POOR, GOOD = 0.25, 0.75  # the real gain, against what the tangents promised
MARGIN = 2.0  # the penalty, against what one kW costs at most on any bus in any step


def refine(problem: ExactProblem, x: Floats) -> Floats:
    """The penalty is raised for as long as it pays to leave the curves."""
    for raised in range(PENALTIES):
        penalty = MARGIN * 10**raised * problem.dearest_kw
        x, off_the_tangents = _descend(problem, x, penalty)
        if off_the_tangents <= ON_THE_CURVES:
            break
    return x


def _descend(problem: ExactProblem, x: Floats, penalty: float) -> tuple[Floats, float]:
    """A point that no step improves, and the kW for which the last round paid the penalty."""
    program, columns, paid_for = problem.program, problem.curves.columns, 0.0
    ranges = np.where(problem.curves.arguments & ~program.whole, program.upper - program.lower, 0.0)
    radius, last_step = np.full(len(x), FIRST_RADIUS), np.zeros(len(x))

    def merit(point: Floats) -> float:
        return program.objective(point) + penalty * float(
            np.abs(point[columns] - problem.deviations(point)[0]).sum()
        )

    def tangent_step(through: Floats) -> Solution | None:
        search = Search(_tangent_program(problem, x, through, radius * ranges, penalty), problem.tools, 0.0)
        search.keep(np.pad(x, (0, 2 * len(columns))))
        return search.best

    for _ in range(ROUNDS):
        too_small = radius[ranges > 0].max(initial=0) < SMALLEST_RADIUS
        if too_small or problem.tools.seconds_left() <= 0 or (found := tangent_step(x)) is None:
            break
        trial, paid_for, present = found.x[: len(x)], float(found.x[len(x) :].sum()), merit(x)
        promised = present - found.objective
        if promised <= WORTH_A_STEP * max(abs(present), 1):
            break
        if present - merit(trial) < GOOD * promised and (corrected := tangent_step(trial)):
            trial = min(
                trial, corrected.x[: len(x)], key=merit
            )  # or the penalty on curvature bars long steps
        gained = present - merit(trial)
        step = trial - x
        radius = _resized(radius, gained / promised, step * last_step < 0)
        if gained > 0:
            x, last_step = trial, step
    return x, paid_for


def _resized(radius: Floats, agreement: float, turned_back: Bools) -> Floats:
    """A variable that swings to and fro is near its optimum, so its own region shrinks."""
    if agreement < POOR:
        return radius / 2
    return np.where(turned_back, radius / 2, np.minimum(radius * (1.5 if agreement > GOOD else 1), 1.0))


def _tangent_program(
    problem: ExactProblem, x: Floats, through: Floats, reach: Floats, penalty: float
) -> Program:
    """The slopes at `x`, laid `through` a point on the curves. Leaving them, above or below, is penalised."""
    program, exact, slopes = problem.program, problem.deviations(through)[0], problem.deviations(x)[1]
    count, width, places = len(exact), len(x), np.arange(len(exact))
    trusted = problem.curves.arguments & ~program.whole
    elastic = replace(
        program,
        cost=np.concatenate([program.cost, np.full(2 * count, penalty)]),
        lower=np.pad(np.where(trusted, np.maximum(program.lower, x - reach), program.lower), (0, 2 * count)),
        upper=np.pad(
            np.where(trusted, np.minimum(program.upper, x + reach), program.upper),
            (0, 2 * count),
            constant_values=np.inf,
        ),
        whole=np.pad(program.whole, (0, 2 * count)),
    )
    tangents = Matrix(
        np.concatenate([slopes.rows, places, places, places]),
        np.concatenate([slopes.columns, problem.curves.columns, width + places, width + count + places]),
        np.concatenate([-slopes.values, np.repeat([1.0, -1.0, 1.0], count)]),
        count,
    )
    right = exact - slopes.times(through)
    return elastic.with_rows(tangents, right, right)
