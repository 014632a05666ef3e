"""The problem in numbers: a mixed-integer linear program."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stoker.controller.timeline import Bools, Floats, Ints

TOLERANCE = 1e-8

# A label names a row or a column in a way that holds from one program to the next, so that a simplex basis
# can be carried over. It is family · FAMILY + step; negative if it belongs to no step; 0 for no name.
FAMILY = 1 << 20
EITHER_OR_LABELS = FAMILY << 20
STORE_CUT_LABELS = FAMILY << 22
CUT_LABELS = FAMILY << 24


def padded(labels: Ints, length: int) -> Ints:
    """The labels, with the rows or columns after them left unnamed."""
    return labels if len(labels) == length else np.append(labels, np.zeros(length - len(labels), np.int64))


def _no_labels() -> Ints:
    return np.zeros(0, np.int64)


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
        kept = np.flatnonzero(wanted[self.rows])
        renumbered = (np.cumsum(wanted) - 1)[self.rows[kept]]
        return type(self)(renumbered, self.columns[kept], self.values[kept], int(wanted.sum()))

    def by_column(self, width: int) -> tuple[Ints, Ints, Floats]:
        """The compressed-column form: where each column starts, and the entries' rows and values."""
        order = np.argsort(self.columns * self.height + self.rows, kind="stable")
        starts = np.zeros(width + 1, np.int64)
        np.cumsum(np.bincount(self.columns, minlength=width), out=starts[1:])
        return starts, self.rows[order], self.values[order]

    def merged(self) -> Self:
        """With entries in the same place added up, and zeros left out."""
        places, entry = np.unique(self.columns * self.height + self.rows, return_inverse=True)
        values = np.bincount(entry, self.values)
        columns, rows = np.divmod(places[values != 0], self.height)
        return type(self)(rows, columns, values[values != 0], self.height)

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
    column_labels: Ints = field(default_factory=_no_labels)
    row_labels: Ints = field(default_factory=_no_labels)

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def with_rows(
        self, matrix: Matrix, lower: Floats | float, upper: Floats | float, labels: Ints | None = None
    ) -> Self:
        if not matrix.height:
            return self
        return replace(
            self,
            row_labels=self.row_labels
            if labels is None
            else np.append(padded(self.row_labels, self.matrix.height), labels),
            matrix=self.matrix.above(matrix),
            row_lower=np.concatenate([self.row_lower, np.full(matrix.height, lower)]),
            row_upper=np.concatenate([self.row_upper, np.full(matrix.height, upper)]),
        )

    def with_columns(self, labels: Ints, upper: Floats | float, whole: bool) -> Self:
        """They cost nothing, and are at least 0."""
        count = len(labels)
        return replace(
            self,
            column_labels=np.append(padded(self.column_labels, len(self.cost)), labels),
            cost=np.concatenate([self.cost, np.zeros(count)]),
            lower=np.concatenate([self.lower, np.zeros(count)]),
            upper=np.concatenate([self.upper, np.full(count, upper)]),
            whole=np.concatenate([self.whole, np.full(count, whole)]),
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
    most: Floats  # the largest whole number
    leaning: Floats  # what it costs to lower low(x), against raising high(x) by as much
    steps: int  # the rules come in families of one for each step

    def ends(self, x: Floats) -> tuple[Floats, Floats]:
        return self.low.times(x) + self.low_offset, self.high.times(x) + self.high_offset

    def broken(self, x: Floats, tolerance: float = TOLERANCE) -> Bools:
        low, high = self.ends(x)
        return np.asarray(np.ceil(low - tolerance) > high + tolerance)

    def nearest(self, x: Floats) -> Floats:
        """The whole number that suits `x` best in each."""
        low, high = self.ends(x)
        below = np.floor((low + high) / 2)
        cheaper = below + (self.leaning * (low - below) > below + 1 - high)
        is_broken = np.ceil(low - TOLERANCE) > high + TOLERANCE
        return np.clip(np.where(is_broken, cheaper, np.floor(high + TOLERANCE)), 0, self.most)

    def families_of(self, which: Bools) -> Bools:
        return np.repeat(which.reshape(-1, self.steps).any(axis=1), self.steps)

    def rows_for(self, which: Bools, numbers: Floats) -> tuple[Matrix, Floats, Floats, Ints]:
        """The rows that settle these rules by `numbers`, with their bounds and labels."""
        (_, lows, highs), unlimited = self._labels(which), np.full(int(which.sum()), np.inf)
        return (
            self.low.only(which).above(self.high.only(which)),
            np.append(-unlimited, (numbers - self.high_offset)[which]),
            np.append((numbers - self.low_offset)[which], unlimited),
            np.append(lows, highs),
        )

    def enforced(self, program: Program, which: Bools) -> Program:
        """With an integer column, after the others, for each of these rules."""
        count, width = int(which.sum()), len(program.cost)
        if not count:
            return program
        places, (numbers, lows, highs) = np.arange(count), self._labels(which)

        def less_the_number(matrix: Matrix) -> Matrix:
            matrix = matrix.only(which)
            rows, columns = (
                np.concatenate([matrix.rows, places]),
                np.concatenate([matrix.columns, places + width]),
            )
            return Matrix(rows, columns, np.concatenate([matrix.values, -np.ones(count)]), count)

        program = program.with_columns(numbers, self.most[which], whole=True)
        program = program.with_rows(less_the_number(self.low), -np.inf, -self.low_offset[which], lows)
        return program.with_rows(less_the_number(self.high), -self.high_offset[which], np.inf, highs)

    def _labels(self, which: Bools) -> tuple[Ints, Ints, Ints]:
        """For each rule's whole number, and for its two rows."""
        family, step = np.divmod(np.flatnonzero(which), self.steps)
        first = EITHER_OR_LABELS + 3 * FAMILY * family + step
        return first, first + FAMILY, first + 2 * FAMILY
