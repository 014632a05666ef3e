"""The problem in numbers: a mixed-integer linear program."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stoker.controller.timeline import Bools, Floats, Ints

TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Matrix:
    """A sparse matrix, entry by entry."""

    rows: Ints
    columns: Ints
    values: Floats
    height: int

    def times(self, x: Floats) -> Floats:
        return np.bincount(self.rows, self.values * x[self.columns], self.height).astype(float, copy=False)

    def only(self, wanted: Bools) -> Self:
        kept = wanted[self.rows]
        renumbered = (np.cumsum(wanted) - 1)[self.rows[kept]]
        return type(self)(renumbered, self.columns[kept], self.values[kept], int(wanted.sum()))

    def above(self, other: "Matrix") -> Self:
        rows = np.concatenate([self.rows, other.rows + self.height])
        columns, values = (
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
        )
        return type(self)(rows, columns, values, self.height + other.height)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset, with lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    whole: Bools
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def with_rows(self, matrix: Matrix, lower: Floats | float, upper: Floats | float) -> Self:
        return replace(
            self,
            matrix=self.matrix.above(matrix),
            row_lower=np.concatenate([self.row_lower, np.full(matrix.height, lower)]),
            row_upper=np.concatenate([self.row_upper, np.full(matrix.height, upper)]),
        )

    def with_whole_columns(self, count: int) -> Self:
        return replace(
            self,
            cost=np.concatenate([self.cost, np.zeros(count)]),
            lower=np.concatenate([self.lower, np.zeros(count)]),
            upper=np.concatenate([self.upper, np.full(count, np.inf)]),
            whole=np.concatenate([self.whole, np.ones(count, dtype=bool)]),
        )

    def fixed(self, which: Bools, values: Floats) -> Self:
        """With these columns held at `values`, or at the nearest that their bounds allow."""
        allowed = np.clip(values, self.lower, self.upper)
        return replace(
            self, lower=np.where(which, allowed, self.lower), upper=np.where(which, allowed, self.upper)
        )

    def relaxed(self) -> Self:
        return replace(self, whole=np.zeros_like(self.whole))


@dataclass(frozen=True, eq=False)
class Disjunctions:
    """Either-or rules: for each, a whole number ≥ 0 must lie between low(x) and high(x)."""

    low: Matrix
    low_offset: Floats
    high: Matrix
    high_offset: Floats
    expected: Bools
    steps: int  # the rules come in families of one for each step

    def ends(self, x: Floats) -> tuple[Floats, Floats]:
        return self.low.times(x) + self.low_offset, self.high.times(x) + self.high_offset

    def broken(self, x: Floats, tolerance: float = TOLERANCE) -> Bools:
        low, high = self.ends(x)
        return np.asarray(np.ceil(low - tolerance) > high + tolerance)

    def nearest(self, x: Floats) -> Floats:
        """The whole number that suits `x` best in each."""
        low, high = self.ends(x)
        return np.maximum(np.where(self.broken(x), np.rint((low + high) / 2), np.floor(high + TOLERANCE)), 0)

    def families_of(self, which: Bools) -> Bools:
        return np.repeat(which.reshape(-1, self.steps).any(axis=1), self.steps)

    def pinned(self, program: Program, which: Bools, numbers: Floats) -> Program:
        """With these rules settled by `numbers`."""
        program = program.with_rows(self.low.only(which), -np.inf, (numbers - self.low_offset)[which])
        return program.with_rows(self.high.only(which), (numbers - self.high_offset)[which], np.inf)

    def enforced(self, program: Program, which: Bools) -> Program:
        """With an integer column, after the others, for each of these rules."""
        count, width = int(which.sum()), len(program.cost)
        if not count:
            return program
        places = np.arange(count)

        def less_the_number(matrix: Matrix) -> Matrix:
            rows, columns = (
                np.concatenate([matrix.rows, places]),
                np.concatenate([matrix.columns, places + width]),
            )
            return Matrix(rows, columns, np.concatenate([matrix.values, -np.ones(count)]), count)

        program = program.with_whole_columns(count)
        program = program.with_rows(less_the_number(self.low.only(which)), -np.inf, -self.low_offset[which])
        return program.with_rows(less_the_number(self.high.only(which)), -self.high_offset[which], np.inf)
