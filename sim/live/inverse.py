"""Works an expression backwards: which inputs give a wanted result."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice, product
from math import inf, isclose
from typing import NamedTuple

from stoker.controller.plant.expression import Expression, Interval, Undefined

MOST_TRIES = 500  # combinations of starting values
MOST_STEPS = 30


class FreeInput(NamedTuple):
    """An input that may be chosen: one of `candidates`, or any number within `span`."""

    candidates: Sequence[float]
    span: Interval | None = (-inf, inf)


def solve(
    formula: Expression, wanted: float, known: Mapping[str, float], free: Mapping[str, FreeInput]
) -> dict[str, float] | None:
    """Values for the free inputs. All but one keep a candidate. None if the search finds none."""
    for choice in islice(product(*(one.candidates for one in free.values())), MOST_TRIES):
        chosen = dict(zip(free, choice, strict=True))
        for name, one in free.items():

            def error(number: float, name: str = name, chosen: Mapping[str, float] = chosen) -> float:
                return formula.value({**known, **chosen, name: number}) - wanted

            found = root(error, chosen[name], MOST_STEPS if one.span else 0)
            if found is not None and (one.span is None or one.span[0] - 1e-9 <= found <= one.span[1] + 1e-9):
                return chosen | {name: found}
    return None


def root(error: Callable[[float], float], start: float, steps: int = MOST_STEPS) -> float | None:
    """By the secant method."""
    try:
        before, miss_before = start, error(start)
        if isclose(miss_before, 0, abs_tol=1e-9):
            return start
        now = 0.99 * start or 1e-3
        for _ in range(steps):
            miss = error(now)
            if isclose(miss, 0, abs_tol=1e-7):
                return now
            before, now, miss_before = now, now - miss * (now - before) / (miss - miss_before), miss
    except (Undefined, ZeroDivisionError):
        pass
    return None
