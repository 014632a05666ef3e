"""The order in which the ways of searching are tried. Each function yields when it may have a better plan."""

from collections.abc import Iterator

import numpy as np

from stoker.controller.solve.search import REPAIR_NODES, Search
from stoker.controller.solve.warm_start import near_switches
from stoker.controller.timeline import Floats

DISAGREEMENT = 0.1  # between the relaxation and a decision, beyond which the decision is opened
WORTH_A_REPAIR = 5  # times the wanted gap: nearer to the relaxation, most of the gap is the relaxation's own
SUSPICIOUS_GAP = 0.1  # a repair this far from the relaxation has probably missed something
MANY_DECISIONS = 600  # from here on a full search may be long in finding its first plan
ROUND_UP_FROM = 0.2  # a machine too many is dear, but one too few leaves demand unserved
MOST_REPAIRS = 3
DECISIONS_IN_A_STRETCH = 200
SHORTEST_STRETCH = 24  # steps


def replan(search: Search, decisions: Floats, reopen: bool, sides: Floats | None = None) -> Iterator[None]:
    """Keep the last plan's decisions. If asked to, or if they no longer work, repair them."""
    whole = search.program.whole
    if whole.any() and not np.isnan(decisions[whole]).any():
        search.keep(decisions, None if reopen else sides)
        if search.best and not reopen:
            return
    guide = _relax_and_round(search)
    if guide is not None and _is_far_off(search):
        _repair(search, guide, search.best.x if search.best else decisions)
    if not search.best:
        yield from _from_the_relaxation(search, guide, patient=False)
    elif (search.gap or 0) > SUSPICIOUS_GAP and whole.sum() <= MANY_DECISIONS:
        yield
        yield from search.exhaust(patient=False)


def plan_cold(search: Search, hurried: bool = False, patient: bool = True) -> Iterator[None]:
    """`hurried`: some plan at once comes first. `patient`: go on until the gap is proven or time is up."""
    guide = _relax_and_round(search)
    yield
    if hurried and guide is not None and not search.best:
        search.round_off(guide, ROUND_UP_FROM)
    yield from _from_the_relaxation(search, guide, patient)
    if not patient:
        yield from search.exhaust(patient=False)


def _relax_and_round(search: Search) -> Floats | None:
    """Returns the tightest relaxed solution, as a guide to what follows."""
    guide = search.relax()
    search.dive()
    if guide is not None and _is_far_off(search) and (tighter := search.tighten(guide)) is not None:
        search.dive()
        return tighter
    return guide


def _is_far_off(search: Search) -> bool:
    return search.gap is None or search.gap > WORTH_A_REPAIR * search.wanted_gap


def _repair(search: Search, guide: Floats, decisions: Floats, switches: bool = True) -> None:
    """Branch and bound where the relaxation disagrees with the decisions, and near their switches."""
    free, decisions = ~(np.abs(guide - decisions) <= DISAGREEMENT), np.rint(decisions)
    if switches:
        free = near_switches(decisions, free, search.program.whole, search.tools.brackets.steps)
    search.around(decisions, free, REPAIR_NODES)


def _from_the_relaxation(search: Search, guide: Floats | None, patient: bool) -> Iterator[None]:
    if guide is not None and not search.proven and search.program.whole.sum() > MANY_DECISIONS:
        if not search.best:
            search.round_off(guide, ROUND_UP_FROM)
        yield
        for repairs in range(MOST_REPAIRS if patient else 1):
            before = search.best
            _repair(search, guide, before.x if before else guide, switches=repairs > 0 or not before)
            yield
            if repairs and search.best is before:
                break
        yield from _sweep(search) if patient else ()
    for _ in search.exhaust() if patient or not search.best else ():
        yield
        if search.best and not patient:
            return


def _sweep(search: Search) -> Iterator[None]:
    """Improve a long plan one stretch at a time."""
    steps, steps_of = search.tools.brackets.steps, search.tools.steps_of
    length = max(SHORTEST_STRETCH, DECISIONS_IN_A_STRETCH * steps // int(search.program.whole.sum()))
    for first in range(0, steps - length // 3, 2 * length // 3):
        if search.over:
            return
        search.within(
            (first <= steps_of) & (steps_of < first + length),
            search.wanted_gap * length / steps / 2,
            REPAIR_NODES,
        )
        yield
