"""A series: values that are each the mean over an interval."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.timeline import INSTANT, Floats, Intervals


@dataclass(frozen=True, eq=False)
class Series(Intervals):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`. NaN is a gap, never a zero."""

    values: Floats

    @classmethod
    def regular(cls, start: float, step: float, values: ArrayLike) -> Self:
        numbers = np.asarray(values, dtype=float)
        return cls(start + step * np.arange(len(numbers) + 1, dtype=float), numbers)

    def between(self, start: float, end: float) -> Self:
        """The intervals that overlap `start` to `end`, whole."""
        first = min(len(self.values), max(0, int(np.searchsorted(self.edges, start, side="right")) - 1))
        last = max(first, int(np.searchsorted(self.edges, end, side="left")))
        return type(self)(self.edges[first : last + 1], self.values[first:last])

    def mean_over(self, edges: Floats) -> Floats:
        """The mean between each two `edges`; NaN where any part of that step is not covered."""
        part = self.between(edges[0], edges[-1])
        known, seconds = np.isfinite(part.values), np.diff(part.edges)

        def integral(rates: Floats) -> Floats:
            running_total = np.concatenate([[0.0], np.cumsum(rates * seconds)])
            at_edges: Floats = np.interp(edges, part.edges, running_total)
            return np.diff(at_edges)

        covered = integral(known.astype(float))
        whole = (covered >= np.diff(edges) - INSTANT) & (covered > 0)
        means = integral(np.where(known, part.values, 0.0)) / np.where(whole, covered, np.nan)
        return np.asarray(means.round(9))  # running totals leave dust, and a 0 must stay exactly 0
