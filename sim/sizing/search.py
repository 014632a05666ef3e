"""The outer search: SciPy's differential evolution, and then a descent until no neighbour is better."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice, product
from math import prod
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from stoker.controller.timeline import Floats

Places = tuple[int, ...]  # for each choice, the place of a size among those on offer
Rank = tuple[float, float]  # unserved kWh, and then money; lower is better
Judge = Callable[[Sequence[Places]], list[Rank]]

GENERATIONS = 8  # at least, within the budget
SMALLEST_POPULATION = 8
ABOVE_ANY_COST = 1e15


def search(shape: Places, judge: Judge, budget: int, seed: int) -> Places:
    """`judge` is given whole batches, so that the path does not depend on the number of workers."""
    trail = _Trail(shape, judge)
    if prod(shape) <= budget:
        trail.rank(product(*map(range, shape)))
    else:
        trail.evolve(budget, seed)
        trail.descend(budget)
    return trail.best


class _Trail:
    def __init__(self, shape: Places, judge: Judge) -> None:
        self._shape, self._judge = shape, judge
        self._ranks: dict[Places, Rank] = {}

    @property
    def best(self) -> Places:
        return min(self._ranks, key=lambda places: (self._ranks[places], places))

    def rank(self, batch: Iterable[Places]) -> None:
        new = [places for places in dict.fromkeys(batch) if places not in self._ranks]
        self._ranks.update(zip(new, self._judge(new), strict=True))

    def evolve(self, budget: int, seed: int) -> None:
        def spent(intermediate_result: Any) -> bool:
            return len(self._ranks) >= budget

        differential_evolution(
            self._scores,
            [(-0.499, length - 0.501) for length in self._shape],
            init=self._first_population(max(SMALLEST_POPULATION, budget // GENERATIONS), seed),
            callback=spent,
            maxiter=4 * GENERATIONS,
            tol=0,
            rng=seed,
            polish=False,
            updating="deferred",
            vectorized=True,
        )

    def descend(self, widest: int) -> None:
        """Two sizes move together when none can alone: a smaller boiler may need a larger tank."""
        before = None
        while before != self.best:
            before = self.best
            self.rank(self._single_moves(before))
            if self.best == before:
                self.rank(islice(self._double_moves(before), widest))

    def _first_population(self, size: int, seed: int) -> Floats:
        """Spread evenly, with the smallest and the largest design: that one serves demand if any does."""
        lengths = np.array(self._shape)
        spread = np.floor(qmc.LatinHypercube(len(lengths), rng=seed).random(size - 2) * lengths)
        return np.vstack([np.zeros_like(lengths), lengths - 1, spread])

    def _scores(self, columns: Floats) -> Floats:
        batch = [tuple(places) for places in np.rint(columns.T).astype(int).tolist()]
        self.rank(batch)
        unserved, money = np.array([self._ranks[places] for places in batch]).T
        last = ABOVE_ANY_COST * (1 + np.log1p(np.minimum(unserved, 1e30)))
        return np.asarray(np.where(unserved > 0, last, money))

    def _single_moves(self, places: Places) -> Iterator[Places]:
        """Also to the smallest size, since not building can be a valley of its own."""
        for axis, place in enumerate(places):
            for move in (-1, 1, -3, 3, -place):
                yield self._moved(places, {axis: move})

    def _double_moves(self, places: Places) -> Iterator[Places]:
        for moves in ((-1, 1), (1, -1), (1, 1), (-1, -1)):
            for axes in combinations(range(len(places)), 2):
                yield self._moved(places, dict(zip(axes, moves, strict=True)))

    def _moved(self, places: Places, moves: dict[int, int]) -> Places:
        return tuple(
            min(max(place + moves.get(axis, 0), 0), self._shape[axis] - 1)
            for axis, place in enumerate(places)
        )
