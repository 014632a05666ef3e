"""Very many tiny linear programs at once, each for every value of one right-hand side.

    minimise cost · x,   matrix · x + logicals = 0 − push · e,   lower ≤ (x, logicals) ≤ upper

The least cost is convex and piecewise linear in `push`. A dual simplex finds it at the lowest push, and then
follows it from corner to corner.
"""

from collections.abc import Iterator

import numpy as np

from stoker.controller.errors import PlanningError
from stoker.controller.timeline import Bools, Floats, Ints

TINY = 1e-9
FEASIBLE = 1e-7
MOST_PIVOTS = 200
GAVE_UP = "the solver dp gave up: the flows of one step were not settled after {} pivots. Use highs or cbc"


def _pivots() -> Iterator[int]:
    """A program that is still unsolved after these is not known to be infeasible, so that is an error."""
    yield from range(MOST_PIVOTS)
    raise PlanningError(GAVE_UP.format(MOST_PIVOTS))


class Batch:
    """Many small linear programs of one shape, solved together."""

    def __init__(self, matrix: Floats, cost: Floats, lower: Floats, upper: Floats) -> None:
        """`matrix` is by program, row and column. The bounds have the logicals after the columns."""
        count, rows, columns = matrix.shape
        self.table = np.concatenate([matrix, np.broadcast_to(np.eye(rows), (count, rows, rows))], axis=2)
        self.cost = np.pad(cost, ((0, 0), (0, rows)))
        self.reduced, self.lower, self.upper = self.cost.copy(), lower, upper
        self.basis = np.tile(np.arange(columns, columns + rows), (count, 1))
        self.x = np.where(self.cost < 0, upper, lower)
        self.x[:, columns:] = -np.einsum("prc,pc->pr", matrix, self.x[:, :columns])
        self._logicals = columns

    def corners(self, row: int, lowest: float, highest: float) -> tuple[Floats, Floats]:
        """The pushes on `row` at which the cost bends, and the cost there (inf if infeasible), by program."""
        self.x[:, self._logicals + row] -= lowest
        feasible, push = self._solve(), np.full(len(self.x), lowest)
        pushes, costs, going = [push.copy()], [self._objective()], np.flatnonzero(feasible)
        places = np.zeros(len(push), dtype=np.int64)
        for _ in _pivots():
            if not len(going):
                break
            moved, blocked, leaving, rises = self._push(going, row, highest - push[going])
            push[going] += moved
            places[going] += moved > FEASIBLE
            if places.max() == len(pushes):
                pushes, costs = [*pushes, pushes[-1].copy()], [*costs, costs[-1].copy()]
            objective = (self.cost[going] * self.x[going]).sum(axis=1)
            for place in range(int(places[going].min()), len(pushes)):
                later = places[going] <= place
                pushes[place][going[later]], costs[place][going[later]] = push[going[later]], objective[later]
            going = going[blocked][self._pivot(going[blocked], leaving[blocked], rises[blocked])]
        return np.array(pushes).T, np.where(feasible[:, None], np.array(costs).T, np.inf)

    def _objective(self) -> Floats:
        return np.asarray((self.cost * self.x).sum(axis=1))

    def _solve(self) -> Bools:
        feasible, going = np.zeros(len(self.x), dtype=bool), np.arange(len(self.x))
        for _ in _pivots():
            value, lower, upper = self._basics(going)
            excess = np.maximum(lower - value, value - upper)
            done = excess.max(axis=1) <= FEASIBLE
            feasible[going[done]] = True
            if done.all():
                break
            leaving = excess.argmax(axis=1)
            too_high = (value > upper)[np.arange(len(going)), leaving]
            going = going[~done][self._pivot(going[~done], leaving[~done], too_high[~done])]
        return feasible

    def _basics(self, which: Ints) -> tuple[Floats, Floats, Floats]:
        at = which[:, None], self.basis[which]
        return self.x[at], self.lower[at], self.upper[at]

    def _push(self, which: Ints, row: int, room: Floats) -> tuple[Floats, Bools, Ints, Bools]:
        """Push until a basic variable meets a bound: how far, whether one did, which, and whether it rose."""
        value, lower, upper = self._basics(which)
        rate = -self.table[which, :, self._logicals + row]
        distance = np.where(rate > 0, upper - value, value - lower).clip(min=0)
        reach = np.where(np.abs(rate) > TINY, distance / np.maximum(np.abs(rate), TINY), np.inf)
        leaving, nearest = reach.argmin(axis=1), reach.min(axis=1)
        moved = np.minimum(nearest, room)
        self.x[which[:, None], self.basis[which]] = value + rate * moved[:, None]
        return moved, nearest < room, leaving, rate[np.arange(len(which)), leaving] > 0

    def _pivot(self, which: Ints, leaving: Ints, to_upper: Bools) -> Bools:
        """Put the basic variable of row `leaving` on its bound. Returns where that was possible."""
        row, x = self.table[which, leaving], self.x[which]
        pull = np.where(to_upper[:, None], row, -row)
        able = ((pull > TINY) & (x < self.upper[which] - TINY)) | (
            (pull < -TINY) & (x > self.lower[which] + TINY)
        )
        np.put_along_axis(able, self.basis[which], False, axis=1)
        ratio = np.where(able, (np.abs(self.reduced[which]) + TINY) / np.maximum(np.abs(row), TINY), np.inf)
        possible = able.any(axis=1)
        which, leaving, entering, row = (
            which[possible],
            leaving[possible],
            ratio.argmin(axis=1)[possible],
            row[possible],
        )

        old, column = self.basis[which, leaving], self.table[which, :, entering]
        bound = np.where(to_upper[possible], self.upper[which, old], self.lower[which, old])
        pivot = self.table[which, leaving, entering]
        step = (self.x[which, old] - bound) / pivot
        self.x[which[:, None], self.basis[which]] -= column * step[:, None]
        self.x[which, entering] += step
        self.x[which, old] = bound
        row /= pivot[:, None]
        self.table[which] -= column[:, :, None] * row[:, None, :]
        self.table[which, leaving] = row
        self.reduced[which] -= self.reduced[which, entering][:, None] * row
        self.basis[which, leaving] = entering
        return np.asarray(possible)
