"""Hot starts: the simplex bases of earlier plans, shifted to the present horizon."""

from collections.abc import Mapping

import numpy as np

from stoker.controller.model.program import FAMILY
from stoker.controller.plan import Basis
from stoker.controller.solve.warm_start import same_steps
from stoker.controller.timeline import Timeline


class Bases:
    """The last optimal basis of each kind of linear program, during one request."""

    def __init__(self, timeline: Timeline, earlier: Mapping[str, tuple[Timeline, Basis]]) -> None:
        self._timeline, self._bases = timeline, dict(earlier)

    def first_of(self, *kinds: str) -> Basis | None:
        for kind in kinds:
            if kind in self._bases:
                timeline, basis = self._bases[kind]
                return basis if timeline is self._timeline else shifted(basis, timeline, self._timeline)
        return None

    def keep(self, kind: str, basis: Basis) -> None:
        self._bases[kind] = self._timeline, basis

    def to_hand_on(self) -> dict[str, tuple[Timeline, Basis]]:
        return {kind: kept for kind, kept in self._bases.items() if kept[0].end > self._timeline.start}


def shifted(basis: Basis, earlier: Timeline, later: Timeline) -> Basis:
    """Each step of `later` takes the statuses of the step of `earlier` in which it begins, or the nearest."""
    takers = np.bincount(same_steps(earlier, later), minlength=len(earlier))
    first_taker, timeless = np.cumsum(takers) - takers, int(np.searchsorted(basis.labels, 0))
    labels = basis.labels[timeless:]
    steps = labels % FAMILY
    copies = takers[steps]
    moved = np.repeat(labels - steps + first_taker[steps] - (np.cumsum(copies) - copies), copies)
    return Basis(
        np.append(basis.labels[:timeless], moved + np.arange(len(moved))),
        np.append(basis.status[:timeless], np.repeat(basis.status[timeless:], copies)),
    )
