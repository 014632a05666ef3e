"""Rounding a relaxation that stays in the solver, a part at a time.

A change of bounds costs a handful of simplex iterations, whereas starting the solver's own branch and bound
costs as much as fifty such changes, and often ten times more while it looks for cuts.
"""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from stoker.controller.model.program import Program
from stoker.controller.solve.backend import SolverResult
from stoker.controller.solve.solvers import Relaxation
from stoker.controller.timeline import Bools, Floats

WHOLE = 1e-6
REACHES = (0.2, 0.3, *(0.4,) * 6, *(0.45,) * 12)  # how far from a whole number each round rounds


def dive(
    program: Program,
    relaxation: Relaxation,
    root: SolverResult,
    cutoff: float,
    seconds_left: Callable[[], float],
) -> Floats | None:
    """A point below the cutoff, which may still have a few values that are not whole."""
    whole, answer = np.flatnonzero(program.whole), root
    lower, upper = program.lower[whole], program.upper[whole]
    for reach in REACHES:
        if answer.x is None or answer.bound >= cutoff or seconds_left() <= 0:
            return None
        floor = np.floor(answer.x[whole] + WHOLE)
        if (fraction := answer.x[whole] - floor).max(initial=0) <= WHOLE:
            break
        for raised, lowered in _roundings(fraction, reach):
            narrowed = np.where(raised, floor + 1, lower), np.where(lowered, floor, upper)
            relaxation.set_bounds(whole, *narrowed)
            if (answer := relaxation.solve(seconds_left())).x is not None:
                lower, upper = narrowed
                break
    return answer.x if answer.bound < cutoff else None


def _roundings(fraction: Floats, reach: float) -> Iterator[tuple[Bools, Bools]]:
    """Which values to round up and which down; then what to try if that leaves no solution."""
    distance = np.where(fraction > WHOLE, np.minimum(fraction, 1 - fraction), inf)
    near, places = distance <= max(reach, distance.min() + WHOLE), np.arange(len(fraction))
    yield near & (fraction >= 0.5), near & (fraction < 0.5)
    highest, none = places == fraction.argmax(), np.zeros_like(near)
    yield highest, none
    yield none, highest
