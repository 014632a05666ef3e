"""HiGHS and CBC, as CasADi bundles them. Neither's word is taken: every answer is judged here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import casadi as ca
import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.solve.reduce import reduce
from stoker.controller.timeline import Floats

TOLERANCE = 1e-5
CHECKS_LENIENCY = 5.0  # times the tolerance: about what the check of a finished plan allows
MANY_ROWS = 3000
SHORTEST_LIMIT = 0.01  # seconds


@dataclass(frozen=True)
class Limits:
    """When a solve stops: its time limit and its gap."""

    seconds: float
    gap: float = 0.0
    cutoff: float = inf  # only an objective below this is of interest
    nodes: int | None = None
    long_search: bool = False  # worth the solver's whole arsenal


@dataclass(frozen=True, eq=False)
class SolverResult:
    """What a solver returned, after it has been checked."""

    x: Floats | None
    bound: float  # no solution has a lower objective: inf if there is none, -inf if nothing is known
    prices: Floats | None = None  # of a linear program: what a unit more on each row's right side would cost


NO_SOLUTION = SolverResult(None, inf)


@dataclass(frozen=True)
class Backend:
    """The interface of a mixed-integer solver."""

    plugin: str
    options: Callable[[Limits], dict[str, Any]]
    bound: Callable[[dict[str, Any], float, Limits], float]  # from the statistics and the objective found


# Our programs are small and come reduced, and a repair has a plan in hand: most of HiGHS's preparation and
# heuristics cost more here than they save.
HIGHS_LINEAR = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
HIGHS_MIXED = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}


def _highs_options(limits: Limits, tuning: Mapping[str, Any]) -> dict[str, Any]:
    options = {"output_flag": False, "threads": 1, "time_limit": limits.seconds, "mip_rel_gap": limits.gap}
    options |= {"objective_bound": limits.cutoff} if limits.cutoff < inf else {}
    options |= {"mip_max_nodes": limits.nodes} if limits.nodes else {}
    return {"highs": {**options, **tuning}}


def _highs_linear(limits: Limits) -> dict[str, Any]:
    return _highs_options(limits, {} if limits.long_search else HIGHS_LINEAR)


def _highs_mixed(limits: Limits) -> dict[str, Any]:
    return _highs_options(limits, {} if limits.long_search else HIGHS_MIXED)


def _linear_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    if "infeasible" in statistics["return_status"].lower():
        return inf
    return objective if statistics["success"] and objective < inf else -inf


def _highs_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    if "infeasible" in statistics["return_status"].lower():
        return limits.cutoff
    bound = float(statistics["mip_dual_bound"])
    return min(bound, limits.cutoff) if np.isfinite(bound) else -inf


def _cbc_options(limits: Limits) -> dict[str, Any]:
    options: dict[str, Any] = {"log": 0, "seconds": limits.seconds, "ratioGap": limits.gap}
    options |= {"cutoff": limits.cutoff} if limits.cutoff < inf else {}
    options |= {"maxNodes": limits.nodes} if limits.nodes else {}
    return {"cbc": options}


def _cbc_bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    """CBC gives no bound, but a search that ran to its end has proven the gap that it was asked for."""
    if statistics["return_status"] != "finished":
        return -inf
    return limits.cutoff if objective == inf else objective - limits.gap * abs(objective)


@dataclass(frozen=True)
class Solver:
    """Runs one of the mixed-integer solvers and checks its answer."""

    linear: Backend
    mixed: Backend

    def solve(self, program: Program, limits: Limits, priced_rows: int = 0) -> SolverResult:
        reduction = reduce(program, priced_rows)
        if reduction is None:
            return NO_SOLUTION
        left = reduction.program
        if not len(left.cost):
            return SolverResult(reduction.settled, left.offset)
        answer = _call(self.mixed if left.whole.any() else self.linear, left, limits)
        prices = np.full(program.matrix.height, np.nan)
        if answer.prices is not None:
            prices[reduction.rows] = answer.prices
        x = None if answer.x is None else reduction.restore(answer.x)
        return SolverResult(x, answer.bound, None if answer.prices is None else prices)


SOLVERS = {
    "highs": Solver(
        Backend("highs", _highs_linear, _linear_bound),
        Backend("highs", _highs_mixed, _highs_bound),
    ),
    "cbc": Solver(Backend("cbc", _cbc_options, _cbc_bound), Backend("cbc", _cbc_options, _cbc_bound)),
}


def load_solvers() -> None:
    """Ahead of the first plan, which would otherwise wait for the library."""
    ca.has_conic("highs")


def _call(backend: Backend, program: Program, limits: Limits) -> SolverResult:
    if np.isnan(program.cost).any():
        return SolverResult(None, -inf)
    posed, mixed = _with_offset_as_a_column(program), bool(program.whole.any())
    sparsity, entries = by_column(posed.matrix, len(posed.cost))
    limits = replace(
        limits if mixed else Limits(limits.seconds, long_search=program.matrix.height > MANY_ROWS),
        seconds=max(limits.seconds, SHORTEST_LIMIT),
    )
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
        buffer.set_arg(solver.index_in(name), values.data)
    for name, values in found.items():
        buffer.set_res(solver.index_out(name), values.data)
    run()
    if (x := within_bounds(program, found["x"][:-1])) is None:
        return SolverResult(None, backend.bound(buffer.stats(), inf, limits))
    bound = backend.bound(buffer.stats(), program.objective(x), limits)
    return SolverResult(x, bound, None if mixed else -found["lam_a"][:-1])


def within_bounds(program: Program, x: Floats) -> Floats | None:
    """A solver's `x` without its rounding. A millionth off a megawatt machine's load can unbalance a bus."""
    clipped = np.clip(x, program.lower, program.upper)
    return clipped if satisfies(program, x) and satisfies(program, clipped, CHECKS_LENIENCY) else None


def satisfies(program: Program, x: Floats, leniency: float = 1.0) -> bool:
    """Whether `x` keeps every bound, row and integrality. A solver fills `x` even when it has no solution."""
    if not np.isfinite(x).all():
        return False
    matrix, margin = program.matrix, leniency * TOLERANCE * (1 + 0.01 * np.abs(x))
    sums = matrix.times(x)
    row_margin = (
        leniency
        * TOLERANCE
        * (1 + 0.01 * np.bincount(matrix.rows, np.abs(matrix.values * x[matrix.columns]), matrix.height))
    )
    return bool(
        ((x >= program.lower - margin) & (x <= program.upper + margin)).all()
        and ((sums >= program.row_lower - row_margin) & (sums <= program.row_upper + row_margin)).all()
        and (np.abs(x - np.rint(x))[program.whole] <= TOLERANCE).all()
    )


def _with_offset_as_a_column(program: Program) -> Program:
    """So that the solver's gap is of the whole objective. Its row keeps the matrix from being empty."""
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


def by_column(matrix: Matrix, width: int) -> tuple[Any, Floats]:
    order = np.argsort(matrix.columns * matrix.height + matrix.rows, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(matrix.columns, minlength=width))])
    return ca.Sparsity(matrix.height, width, starts.tolist(), matrix.rows[order].tolist()), matrix.values[
        order
    ]
