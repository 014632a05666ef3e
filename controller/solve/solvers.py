"""The mixed-integer solvers by name. Each program is reduced before a solver sees it."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan import Basis
from stoker.controller.solve.backend import NO_ANSWER, NO_SOLUTION, Backend, Limits, SolverResult, satisfies
from stoker.controller.solve.bases import Bases
from stoker.controller.solve.cbc import Cbc
from stoker.controller.solve.highs import Highs
from stoker.controller.solve.reduce import FEASIBLE, reduce
from stoker.controller.timeline import Floats, Ints

__all__ = ["SOLVERS", "Limits", "Relaxation", "Solver", "by_column", "satisfies"]


class Relaxation:
    """A program without its integrality, loaded into a solver. It can be narrowed and solved again."""

    def __init__(self, backend: Backend, program: Program, priced_rows: int, start: Basis | None) -> None:
        self._height = program.matrix.height
        self._reduction = reduction = reduce(program, priced_rows)
        self._solver = None
        self._plain_answer = NO_SOLUTION
        if reduction is None:
            return
        if np.isnan(reduction.program.cost).any():
            self._plain_answer = NO_ANSWER
        elif len(reduction.program.cost):
            self._solver = backend.linear(reduction.program.relaxed(), start)
        else:
            self._plain_answer = SolverResult(reduction.settled, reduction.program.offset)

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats, labels: Ints) -> None:
        if self._reduction is None or not matrix.height:
            return
        left, shift = self._reduction.narrowed(matrix)
        if self._solver:
            self._solver.add_rows(left, lower - shift, upper - shift, labels)
        elif ((shift < lower - FEASIBLE) | (shift > upper + FEASIBLE)).any():
            self._plain_answer = NO_SOLUTION

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Narrow these columns, in place of any earlier narrowing."""
        if self._solver and self._reduction:
            reduced, left = self._reduction.program, self._reduction.columns[columns]
            places, lowest, highest = (
                self._reduction.places[columns[left]],
                reduced.lower.copy(),
                reduced.upper.copy(),
            )
            lowest[places] = np.maximum(lowest[places], lower[left])
            highest[places] = np.minimum(highest[places], upper[left])
            self._solver.set_column_bounds(lowest, highest)

    def solve(self, seconds: float) -> SolverResult:
        if self._solver is None or self._reduction is None:
            return self._plain_answer
        answer = self._solver.solve(seconds)
        if answer.x is None or answer.prices is None:
            return answer
        prices, rows = np.full(self._height, np.nan), self._reduction.rows
        prices[rows] = answer.prices[: self._reduction.program.matrix.height]
        return SolverResult(self._reduction.restore(answer.x), answer.bound, prices)

    def basis(self) -> Basis | None:
        return self._solver.basis() if self._solver else None


@dataclass(frozen=True)
class Solver:
    """Solves programs with one back end. The first `priced_rows` rows get their dual prices."""

    backend: Backend
    bases: Bases | None = None
    kinds: tuple[str, ...] = ()

    def starting_from(self, bases: Bases, *kinds: str) -> "Solver":
        """Linear programs start from the first of these kinds of basis that is known, and renew the first."""
        return Solver(self.backend, bases, kinds)

    def relaxation(self, program: Program, priced_rows: int = 0) -> Relaxation:
        start = self.bases.first_of(*self.kinds) if self.bases else None
        return Relaxation(self.backend, program, priced_rows, start)

    def remember(self, relaxation: Relaxation) -> None:
        if self.bases and (basis := relaxation.basis()):
            self.bases.keep(self.kinds[0], basis)

    def solve(
        self, program: Program, limits: Limits, priced_rows: int = 0, incumbent: Floats | None = None
    ) -> SolverResult:
        """`incumbent` is a solution to improve on. It is ignored if the program rules it out."""
        reduction = reduce(program) if program.whole.any() else None
        if reduction is None or not reduction.program.whole.any():
            relaxation = self.relaxation(program, priced_rows)
            answer = relaxation.solve(limits.seconds)
            self.remember(relaxation)
            return answer
        if np.isnan(reduction.program.cost).any():
            return NO_ANSWER
        known = (
            incumbent[reduction.columns] if incumbent is not None and satisfies(program, incumbent) else None
        )
        answer = self.backend.mixed(reduction.program, limits, known)
        return answer if answer.x is None else SolverResult(reduction.restore(answer.x), answer.bound)


SOLVERS = {"highs": Solver(Highs()), "cbc": Solver(Cbc())}


def by_column(matrix: Matrix, width: int) -> tuple[Any, Floats]:
    """The matrix as CasADi takes it."""
    starts, rows, values = matrix.by_column(width)
    return ca.Sparsity(matrix.height, width, starts.tolist(), rows.tolist()), values
