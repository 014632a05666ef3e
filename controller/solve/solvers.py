"""HiGHS and CBC, as CasADi bundles them. Neither's word is taken: every answer is judged here."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import casadi as ca
import numpy as np

from controller.model.program import Matrix, Program
from controller.solve.reduce import reduce
from controller.timeline import Floats

TOLERANCE = 1e-5
SHORTEST_LIMIT = 0.01  # seconds


@dataclass(frozen=True)
class Limits:
    seconds: float
    gap: float = 0.0
    cutoff: float = inf  # only an objective below this is of interest
    nodes: int | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    x: Floats | None
    bound: float  # no solution has a lower objective: inf if there is none, -inf if nothing is known
    prices: Floats | None = None  # of a linear program: what a unit more on each row's right side would cost


NO_SOLUTION = Answer(None, inf)


@dataclass(frozen=True)
class Backend:
    plugin: str
    options: Callable[[Limits], dict[str, Any]]
    bound: Callable[[dict[str, Any], float, Limits], float]  # from the statistics and the objective found


def _highs_linear(limits: Limits) -> dict[str, Any]:
    return {"highs": {"output_flag": False, "time_limit": limits.seconds, "threads": 1, **LPX}}


def _highs_mixed(limits: Limits) -> dict[str, Any]:
    options = {
        "output_flag": False,
        "time_limit": limits.seconds,
        "threads": 1,
        "mip_rel_gap": limits.gap,
        **MIPX,
    }
    if limits.cutoff < inf:
        options["objective_bound"] = limits.cutoff
    if limits.nodes is not None:
        options["mip_max_nodes"] = limits.nodes
    return {"highs": options}


LPX: dict[str, Any] = {}
MIPX: dict[str, Any] = {}
CBCX: dict[str, Any] = {}


def _linear_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    if "infeasible" in statistics["return_status"].lower():
        return inf
    return objective if statistics["success"] and objective < inf else -inf


def _highs_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    if "infeasible" in statistics["return_status"].lower():
        return limits.cutoff
    bound = float(statistics["mip_dual_bound"])
    return min(bound, limits.cutoff) if np.isfinite(bound) else -inf


def _cbc_mixed(limits: Limits) -> dict[str, Any]:
    options: dict[str, Any] = {"log": 0, "seconds": limits.seconds, "ratioGap": limits.gap, **CBCX}
    if limits.cutoff < inf:
        options["cutoff"] = limits.cutoff
    if limits.nodes is not None:
        options["maxNodes"] = limits.nodes
    return {"cbc": options}


def _cbc_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    """CBC gives no bound, but a search that ran to its end has proven the gap that it was asked for."""
    if statistics["return_status"] != "finished":
        return -inf
    return limits.cutoff if objective == inf else objective - limits.gap * abs(objective)


@dataclass(frozen=True)
class Solver:
    linear: Backend
    mixed: Backend

    def solve(self, program: Program, limits: Limits, priced_rows: int = 0) -> Answer:
        reduction = reduce(program, priced_rows)
        if reduction is None:
            return NO_SOLUTION
        left = reduction.program
        if not len(left.cost):
            return Answer(reduction.settled, left.offset)
        answer = _call(self.mixed if left.whole.any() else self.linear, left, limits)
        prices = np.full(program.matrix.height, np.nan)
        if answer.prices is not None:
            prices[reduction.rows] = answer.prices
        x = None if answer.x is None else reduction.restore(answer.x)
        return Answer(x, answer.bound, None if answer.prices is None else prices)


SOLVERS = {
    "highs": Solver(
        Backend("highs", _highs_linear, _linear_bound), Backend("highs", _highs_mixed, _highs_bound)
    ),
    "cbc": Solver(
        Backend("clp", lambda limits: {"clp": {"MaxWallSeconds": limits.seconds}}, _linear_bound),
        Backend("cbc", _cbc_mixed, _cbc_bound),
    ),
}


def _call(backend: Backend, program: Program, limits: Limits) -> Answer:
    if np.isnan(program.cost).any():
        return Answer(None, -inf)
    posed, mixed = _with_offset_as_a_column(program), bool(program.whole.any())
    sparsity, entries = _by_column(posed.matrix, len(posed.cost))
    limits = Limits(max(limits.seconds, SHORTEST_LIMIT), limits.gap, limits.cutoff, limits.nodes)
    options = {"error_on_fail": False, **backend.options(limits)}
    if mixed:
        options["discrete"] = posed.whole.tolist()
    solver = ca.conic("plan", backend.plugin, {"a": sparsity}, options)
    given = {
        "g": posed.cost,
        "a": entries,
        "lba": posed.row_lower,
        "uba": posed.row_upper,
        "lbx": posed.lower,
        "ubx": posed.upper,
    }
    found = {"x": np.full(len(posed.cost), np.nan), "lam_a": np.full(posed.matrix.height, np.nan)}
    buffer, run = solver.buffer()
    for name, values in given.items():
        buffer.set_arg(solver.index_in(name), memoryview(values))
    for name, values in found.items():
        buffer.set_res(solver.index_out(name), memoryview(values))
    run()
    x = found["x"][:-1]
    if not satisfies(program, x):
        return Answer(None, backend.bound(buffer.stats(), inf, limits))
    bound = backend.bound(buffer.stats(), program.objective(x), limits)
    return Answer(np.clip(x, program.lower, program.upper), bound, None if mixed else -found["lam_a"][:-1])


def satisfies(program: Program, x: Floats) -> bool:
    """Whether `x` keeps every bound, row and integrality. A solver fills `x` even when it has no solution."""
    if not np.isfinite(x).all():
        return False
    matrix, margin = program.matrix, TOLERANCE * (1 + 0.01 * np.abs(x))
    sums = matrix.times(x)
    row_margin = TOLERANCE * (
        1 + 0.01 * np.bincount(matrix.rows, np.abs(matrix.values * x[matrix.columns]), matrix.height)
    )
    return bool(
        ((x >= program.lower - margin) & (x <= program.upper + margin)).all()
        and ((sums >= program.row_lower - row_margin) & (sums <= program.row_upper + row_margin)).all()
        and (np.abs(x - np.rint(x))[program.whole] <= TOLERANCE).all()
    )


def _with_offset_as_a_column(program: Program) -> Program:
    """So that the solver's gap is relative to the whole objective. Its row keeps the matrix from being empty."""
    width = len(program.cost)
    wider = Program(
        np.append(program.cost, program.offset),
        0.0,
        np.append(program.lower, 1.0),
        np.append(program.upper, 1.0),
        np.append(program.whole, False),
        program.matrix,
        program.row_lower,
        program.row_upper,
    )
    return wider.with_rows(Matrix(np.array([0]), np.array([width]), np.ones(1), 1), 0.0, 2.0)


def _by_column(matrix: Matrix, width: int) -> tuple[Any, Floats]:
    order = np.argsort(matrix.columns * matrix.height + matrix.rows, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(matrix.columns, minlength=width))])
    return ca.Sparsity(matrix.height, width, starts.tolist(), matrix.rows[order].tolist()), matrix.values[
        order
    ]
