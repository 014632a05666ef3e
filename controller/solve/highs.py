"""HiGHS through highspy, which has wheels for Arm and can start from a basis or from an incumbent."""

from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

import highspy
import numpy as np

from stoker.controller.model.program import Matrix, Program, padded
from stoker.controller.plan import Basis
from stoker.controller.solve.backend import (
    NO_ANSWER,
    NO_SOLUTION,
    SHORTEST_LIMIT,
    Backend,
    Limits,
    LinearSolver,
    SolverResult,
    within_bounds,
)
from stoker.controller.timeline import Floats, Ints

MANY_ROWS = 3000  # from here on, presolve pays in a linear program that has no basis to start from
AT_LOWER, BASIC, AT_UPPER = 0, 1, 2  # as HiGHS numbers them
STATUSES = np.array([highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)], dtype=object)
OPTIMAL, INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
OUT_OF_TIME = highspy.HighsModelStatus.kTimeLimit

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
    "mip_find_analytic_centre": False,
    "mip_pool_soft_limit": 20,
}


class Highs(Backend):
    """The default solver."""

    def linear(self, program: Program, start: Basis | None) -> LinearSolver:
        return _Simplex(program, start)

    def mixed(self, program: Program, limits: Limits, incumbent: Floats | None) -> SolverResult:
        options: dict[str, Any] = {
            "time_limit": max(limits.seconds, SHORTEST_LIMIT),
            "mip_rel_gap": limits.gap,
        }
        options |= {"objective_bound": limits.cutoff} if limits.cutoff < inf else {}
        options |= {"mip_max_nodes": limits.nodes} if limits.nodes else {}
        if (highs := _loaded(program, options | ({} if limits.long_search else HIGHS_MIXED))) is None:
            return NO_ANSWER
        if incumbent is not None:
            highs.setSolution(len(incumbent), np.arange(len(incumbent), dtype=np.int32), incumbent)
        highs.run()
        solution = highs.getSolution()
        x = within_bounds(program, np.array(solution.col_value)) if solution.value_valid else None
        if highs.getModelStatus() == INFEASIBLE:
            return SolverResult(x, limits.cutoff)
        bound = highs.getInfoValue("mip_dual_bound")[1]
        return SolverResult(x, min(bound, limits.cutoff) if isfinite(bound) else -inf)


class _Simplex(LinearSolver):
    """The program stays in HiGHS, so that a solve after a change needs only a few iterations."""

    def __init__(self, program: Program, start: Basis | None) -> None:
        super().__init__(program)
        self._is_hot = start is not None
        self._highs = _loaded(program, HIGHS_LINEAR if start or program.matrix.height <= MANY_ROWS else {})
        self._optimum: tuple[Program, Floats] | None = None
        if start and self._highs:
            self._highs.setBasis(_as_highs_basis(program, start))

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats, labels: Ints) -> None:
        super().add_rows(matrix, lower, upper, labels)
        if self._highs:
            order = np.argsort(matrix.rows, kind="stable")
            starts = np.searchsorted(matrix.rows[order], np.arange(matrix.height))
            entries = starts, matrix.columns[order], matrix.values[order]
            self._highs.addRows(matrix.height, lower, upper, len(order), *entries)

    def set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        moved = np.flatnonzero((lower != self.program.lower) | (upper != self.program.upper))
        super().set_column_bounds(lower, upper)
        if self._highs and len(moved):
            self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])

    def solve(self, seconds: float) -> SolverResult:
        if (highs := self._highs) is None:
            return NO_ANSWER
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, SHORTEST_LIMIT))
        answer = self._run()
        if answer is NO_ANSWER and self._is_hot and highs.getModelStatus() != OUT_OF_TIME:
            highs.clearSolver()  # a basis from another program can be too badly conditioned to start from
            answer = self._run()
        self._is_hot = True
        return answer

    def _run(self) -> SolverResult:
        self._optimum = None
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != OPTIMAL:
            return NO_SOLUTION if status == INFEASIBLE else NO_ANSWER
        solution = self._highs.getSolution()
        if (x := within_bounds(self.program, _floats(solution.col_value))) is None:
            return NO_ANSWER
        self._optimum = self.program, x
        return SolverResult(x, self.program.objective(x), _floats(solution.row_dual))

    def basis(self) -> Basis | None:
        if self._optimum is None or self._optimum[0] is not self.program or not len(self.program.matrix.rows):
            return None
        (program, x), basic = self._optimum, self._highs.getBasicVariables()[1]
        columns = np.where(x >= program.upper, AT_UPPER, AT_LOWER)
        rows = np.where(np.isfinite(program.row_upper), AT_UPPER, AT_LOWER)
        columns[basic[basic >= 0]], rows[-1 - basic[basic < 0]] = BASIC, BASIC
        labels = np.append(padded(program.column_labels, len(x)), padded(program.row_labels, len(rows)))
        telling = np.append(columns != AT_LOWER, rows != BASIC) & (labels != 0)
        order = np.argsort(labels[telling], kind="stable")
        return Basis(labels[telling][order], np.append(columns, rows)[telling][order].astype(np.int8))


def _as_highs_basis(program: Program, start: Basis) -> Any:
    """New columns start at a bound and new rows slack. HiGHS completes an "alien" basis that is singular."""
    basis = highspy.HighsBasis()
    columns = start.status_of(padded(program.column_labels, len(program.cost)), AT_LOWER)
    rows = start.status_of(padded(program.row_labels, program.matrix.height), BASIC)
    basis.col_status, basis.row_status = STATUSES[columns].tolist(), STATUSES[rows].tolist()
    basis.alien = basis.valid = True
    return basis


def _loaded(program: Program, options: Mapping[str, Any]) -> Any:
    """None if HiGHS refuses the program, as it does one with absurdly large numbers."""
    highs = highspy._core._Highs()  # highspy.Highs adds a modelling layer, which is slow to set up
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    width, height = len(program.cost), program.matrix.height
    starts, rows, values = program.matrix.by_column(width)
    status = highs.passModel(
        *(width, height, len(values), int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
        *(program.offset, program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(starts, rows, values, program.whole),
    )
    return None if status == highspy.HighsStatus.kError else highs


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
