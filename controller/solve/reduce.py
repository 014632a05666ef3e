"""Takes out of a program what is already settled. With commitments fixed, that is most of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stoker.controller.model.program import Matrix, Program, padded
from stoker.controller.timeline import Bools, Floats, Ints

ROUNDS = 3
WORTH_A_ROUND = 0.1  # the share of the rows that a round must remove for there to be another
SETTLED = 1e-9
FEASIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Reduction:
    """A program with its fixed variables and settled rows removed."""

    program: Program
    columns: Bools  # which of the original's are left
    rows: Bools
    settled: Floats

    @cached_property
    def places(self) -> Ints:
        """Where each column that is left is in the reduced program."""
        return np.cumsum(self.columns) - 1

    def restore(self, x: Floats) -> Floats:
        whole = self.settled.copy()
        whole[self.columns] = x
        return whole

    def narrowed(self, matrix: Matrix) -> tuple[Matrix, Floats]:
        """Further rows on the columns that are left, and what the settled columns add to each."""
        left = _entries(matrix, self.columns[matrix.columns])
        return Matrix(left.rows, self.places[left.columns], left.values, left.height), matrix.times(
            self.settled
        )


def reduce(program: Program, keep_rows: int = 0) -> Reduction | None:
    """None if the program is plainly infeasible. The first `keep_rows` stay, for the sake of their prices."""
    lower, upper = program.lower.copy(), program.upper.copy()
    row_lower, row_upper, matrix = program.row_lower, program.row_upper, program.matrix
    wanted = np.isfinite(row_lower) | np.isfinite(row_upper)
    has_whole, goes_on = bool(program.whole.any()), True
    for remaining in reversed(range(ROUNDS + 1)):
        room = upper - lower
        if room.min(initial=0) < -FEASIBLE:
            return None
        free = room > SETTLED
        shift = matrix.times(np.where(free, 0.0, lower))
        row_lower, row_upper = row_lower - shift, row_upper - shift
        matrix = _entries(matrix, free[matrix.columns] & wanted[matrix.rows])
        lengths = np.bincount(matrix.rows, minlength=matrix.height)
        emptied = np.flatnonzero(wanted & (lengths == 0))
        if max(row_lower[emptied].max(initial=0), -row_upper[emptied].min(initial=0)) > FEASIBLE:
            return None
        wanted[emptied] = False
        if not (remaining and goes_on):
            break
        done = wanted & _become_bounds(matrix, row_lower, row_upper, lengths, keep_rows, lower, upper)
        if not done.any():
            break
        wanted &= ~done
        if has_whole:
            lower[program.whole] = np.ceil(lower[program.whole] - FEASIBLE)
            upper[program.whole] = np.floor(upper[program.whole] + FEASIBLE)
        goes_on = bool(np.count_nonzero(done) > WORTH_A_ROUND * np.count_nonzero(wanted))
    settled, matrix = np.where(free, 0.0, lower), matrix.only(wanted)
    matrix = Matrix(matrix.rows, (np.cumsum(free) - 1)[matrix.columns], matrix.values, matrix.height)
    bounds = lower[free], upper[free], program.whole[free]
    rows = matrix, row_lower[wanted], row_upper[wanted]
    labels = padded(program.column_labels, len(free))[free], padded(program.row_labels, len(wanted))[wanted]
    left = Program(program.cost[free], program.objective(settled), *bounds, *rows, *labels)
    return Reduction(left, free, wanted, settled)


def _entries(matrix: Matrix, kept: Bools) -> Matrix:
    places = np.flatnonzero(kept)  # three lookups by index are quicker than three by mask
    return Matrix(matrix.rows[places], matrix.columns[places], matrix.values[places], matrix.height)


def _become_bounds(
    matrix: Matrix,
    row_lower: Floats,
    row_upper: Floats,
    lengths: Ints,
    keep_rows: int,
    lower: Floats,
    upper: Floats,
) -> Bools:
    """Tighten `lower` and `upper` by the rows that are no more than bounds; returns the rows that can go."""
    rows, columns, values = matrix.rows, matrix.columns, matrix.values
    rising, lowest, highest = values > 0, lower[columns], upper[columns]
    least_at, most_at = np.where(rising, lowest, highest), np.where(rising, highest, lowest)
    least, most = (np.bincount(rows, values * at, matrix.height) for at in (least_at, most_at))
    open_to_change = np.arange(matrix.height) >= keep_rows
    single = open_to_change & (lengths == 1)
    forcing = open_to_change & ~single & (np.abs(least - np.minimum(row_upper, 1e30)) <= SETTLED)
    idle = open_to_change & (least >= row_lower - SETTLED) & (most <= row_upper + SETTLED)

    alone, forced = np.flatnonzero(single[rows]), np.flatnonzero(forcing[rows])
    ends = row_lower[rows[alone]] / values[alone], row_upper[rows[alone]] / values[alone]
    bounded = np.concatenate([columns[alone], columns[forced]])
    np.maximum.at(lower, bounded, np.concatenate([np.minimum(*ends), least_at[forced]]))
    np.minimum.at(upper, bounded, np.concatenate([np.maximum(*ends), least_at[forced]]))
    return np.asarray(single | forcing | idle)
