"""Of equally cheap plans, the one with fewer starts.

Where a start costs nothing, a search takes whichever pattern it meets first, and a heat pump is cycled for no
gain. So runs are slid together, and a switch that is due now is put off. Each such move is one linear
program, and is kept only if the plan costs no more money.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import casadi as ca
import numpy as np

from stoker.controller.model.problem import Problem
from stoker.controller.model.structure import Evaluator, Instance, Structure
from stoker.controller.plant.units.converter import Converter
from stoker.controller.solve.search import Search, Solution
from stoker.controller.timeline import Bools, Floats

TRIALS_COLD, TRIALS_WARM = 40, 6
SAME_COST = 1e-9  # as a share of the cost


def reduce_starts(search: Search, structure: Structure, instance: Instance, is_cold: bool) -> None:
    """Replaces the search's best plan. A re-plan is looked at only where its first step switches."""

    def money(solution: Solution) -> float:
        tie_break = _tie_break(structure)(np.ascontiguousarray(solution.x), instance.parameters)
        return solution.objective - float(tie_break[0][0])

    for place, names in _free_to_start(structure.problem):
        before = sum(instance.inputs.state[name].running for name in names)
        if search.best is None or not (is_cold or round(search.best.x[place.start]) != before):
            continue
        allowed = money(search.best) + SAME_COST * max(abs(search.best.objective), 1.0)
        moves = _moves(np.rint(search.best.x[place]), before)
        for _ in range(TRIALS_COLD if is_cold else TRIALS_WARM):
            if (on := next(moves, None)) is None or search.tools.seconds_left() <= 0:
                break
            decisions, trial = search.best.x.copy(), Search(search.program, search.tools, search.wanted_gap)
            decisions[place] = on
            trial.keep(decisions)
            # Decisions outside their bounds are clipped, and are then not the move that was meant.
            if trial.best and money(trial.best) <= allowed and np.allclose(trial.best.x[place], on):
                search.bound += max(trial.best.objective - search.best.objective, 0.0)  # tie-breaks only
                search.best, moves = trial.best, _moves(on, before)


@lru_cache(maxsize=4)
def _tie_break(structure: Structure) -> Evaluator:
    return Evaluator(structure.symbols, [ca.densify(ca.sum1(ca.SX(structure.problem.tie_break)))])


def _free_to_start(problem: Problem) -> Iterator[tuple[slice, list[str]]]:
    """The on/off columns of each machine or fleet whose starts cost nothing, and its machines."""
    places = {variable.name: variable.place for variable in problem.variables if variable.whole}
    for entry, unit in problem.plant.units.items():
        if isinstance(unit, Converter) and not unit.start_energy and not unit.start_kinds[0].cost:
            group = list(problem.plant.groups[entry])
            for label, names in ({name: [name] for name in group} | {entry: group}).items():
                if f"{label}/on" in places:
                    yield places[f"{label}/on"], names


def _moves(on: Floats, before: int) -> Iterator[Floats]:
    """`on` counts the machines that run in each step. The n-th of them is moved by itself."""
    for count in range(1, int(max(on.max(), before)) + 1):
        runs = on >= count
        yield from (on - runs + moved for moved in _rearranged(runs, before >= count))


def _rearranged(runs: Bools, was_on: bool) -> Iterator[Bools]:
    """The same running time with one start less, or with the first switch a step later."""
    edges = np.flatnonzero(np.diff(runs, prepend=False, append=False)).tolist()
    spells = list(zip(edges[::2], edges[1::2], strict=True))
    if was_on and not runs[0]:
        spells.insert(0, (0, 0))  # the run that is about to end
    for number, ((first, gap), (second, end)) in enumerate(pairwise(spells)):
        yield _rolled(runs, gap, end, gap - second)
        if number or not was_on:
            yield _rolled(runs, first, second, second - gap)
        if number == 0 and was_on and not runs[0] and end - second > 1:
            yield _rolled(runs, 0, second + 1, 1)
        if number == 0 and runs[0] and not was_on and second - gap > 1:
            yield _rolled(runs, 0, gap + 1, 1)
    if len(spells) == 1 and runs[0] and not was_on and not runs[-1]:
        yield _rolled(runs, 0, spells[0][1] + 1, 1)


def _rolled(runs: Bools, start: int, end: int, by: int) -> Bools:
    moved = runs.copy()
    moved[start:end] = np.roll(runs[start:end], by)
    return moved
