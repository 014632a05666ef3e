"""The order in which the ways of searching are tried."""

from collections.abc import Iterator

import numpy as np

from controller.solve.search import Search
from controller.solve.warm import switches, widened
from controller.timeline import Floats

T = {"reach": 1, "nodes": 50, "diff": 0.1, "creach": 1, "cnodes": 100, "rens": True}


def replan(search: Search, decisions: Floats, reopen: bool) -> Iterator[None]:
    """Keep the last plan's decisions, or repair them where the relaxation disagrees. Yields after each try."""
    whole, steps = search.program.whole, search.tools.brackets.steps
    if whole.any() and not reopen and not np.isnan(decisions[whole]).any():
        search.keep(decisions)
        if search.best:
            return
    guide = search.relax()
    if guide is None or search.over or (search.best and not whole.any()):
        return
    disputed = ~(np.abs(guide - decisions) <= T["diff"]) | switches(decisions, whole, steps)
    search.around(decisions, widened(disputed, whole, steps, T["reach"]), T["nodes"])
    if not search.best:
        yield from from_the_relaxation(search, guide, thorough=False)


def plan_cold(search: Search) -> Iterator[None]:
    guide = search.relax()
    yield
    if guide is not None:
        yield from from_the_relaxation(search, guide, thorough=True)
    else:
        yield from search.exhaust()


def from_the_relaxation(search: Search, guide: Floats, thorough: bool) -> Iterator[None]:
    whole, steps = search.program.whole, search.tools.brackets.steps
    if not search.over and T["rens"]:
        free = widened(
            search.fractional(guide) | switches(np.rint(guide), whole, steps), whole, steps, T["creach"]
        )
        search.around(guide, free, T["cnodes"], search.tools.seconds_left() / 2)
        yield
    if thorough or not search.best:
        yield from search.exhaust()
