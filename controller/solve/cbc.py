"""CBC, as CasADi bundles it on some platforms."""

from math import inf
from typing import Any

import casadi as ca
import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan import Basis
from stoker.controller.solve.backend import (
    SHORTEST_LIMIT,
    Backend,
    Limits,
    LinearSolver,
    SolverResult,
    within_bounds,
)
from stoker.controller.timeline import Floats


class Cbc(Backend):
    """A second opinion. CasADi's interface takes no basis, so every solve starts from nothing."""

    def linear(self, program: Program, start: Basis | None) -> LinearSolver:
        return _Linear(program)

    def mixed(self, program: Program, limits: Limits, incumbent: Floats | None) -> SolverResult:
        return _solve(program, limits)


class _Linear(LinearSolver):
    def solve(self, seconds: float) -> SolverResult:
        return _solve(self.program, Limits(seconds))


def _solve(program: Program, limits: Limits) -> SolverResult:
    posed, mixed = _with_offset_as_a_column(program), bool(program.whole.any())
    starts, rows, entries = posed.matrix.by_column(len(posed.cost))
    sparsity = ca.Sparsity(posed.matrix.height, len(posed.cost), starts.tolist(), rows.tolist())
    options = {"error_on_fail": False, "cbc": _options(limits)}
    if mixed:
        options["discrete"] = posed.whole.tolist()
    solver = ca.conic("plan", "cbc", {"a": sparsity}, options)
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
        return SolverResult(None, _bound(buffer.stats(), inf, limits))
    bound = _bound(buffer.stats(), program.objective(x), limits)
    return SolverResult(x, bound, None if mixed else -found["lam_a"][:-1])


def _options(limits: Limits) -> dict[str, Any]:
    options: dict[str, Any] = {
        "log": 0,
        "seconds": max(limits.seconds, SHORTEST_LIMIT),
        "ratioGap": limits.gap,
    }
    options |= {"cutoff": limits.cutoff} if limits.cutoff < inf else {}
    options |= {"maxNodes": limits.nodes} if limits.nodes else {}
    return options


def _bound(statistics: dict[str, Any], objective: float, limits: Limits) -> float:
    """CBC gives no bound, but a search that ran to its end has proven the gap that it was asked for."""
    if statistics["return_status"] != "finished":
        return -inf
    return limits.cutoff if objective == inf else objective - limits.gap * abs(objective)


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
