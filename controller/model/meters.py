"""The metered quantities, in the model's variables.

    exported = min(a machine's power, the export that is not yet credited to another)

The machines of one type on a heat bus bear what it dumps in the step, by size, up to what each has made:

    Σ wasted = min(dumped, Σ heat),   wasted = min(heat, share · size),   with one share for all of them
    dumped ≤ the heat that is made in the step, so that none is thrown away unseen by way of a store
"""

from collections.abc import Mapping
from functools import partial
from math import inf, prod

import casadi as ca

from stoker.controller.billing.metering import HeatMakers, Metering
from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid

HEADROOM = 1.5  # for a machine that has been found to give more than its file says


def formulate_meters(problem: Problem) -> None:
    def smaller(machine: str, bus: str, one: Vector, other: Vector) -> Vector:
        least, most = problem.variable(f"{machine}/exported to {bus}"), problem.buses[bus].throughput()
        problem.at_most(least, one)
        problem.at_most(least, other)
        problem.never_both(one - least, most, other - least, most)
        return least

    if problem.plant.metered:
        metering = Metering(problem.plant)
        problem.metered = metering.amounts(
            problem.usages,
            problem.dumped,
            _factors(problem),
            problem.hours,
            smaller,
            partial(_share_dump, problem),
        )


def _share_dump(
    problem: Problem, makers: HeatMakers, dumped: Vector, made: Mapping[str, Vector]
) -> dict[str, Vector]:
    bus, first, most = makers.bus, next(iter(made)), problem.buses[makers.bus].throughput()
    others = [
        usage.gives[bus] for name, usage in problem.usages.items() if bus in usage.gives and name not in made
    ]
    wasted, heat = dumped, sum(made.values())
    if others:
        of_others = problem.variable(f"{first}/dumped by others on {bus}")
        problem.at_most(of_others, sum(others))
        problem.at_most(of_others, dumped)
        wasted = dumped - of_others
        problem.never_both(of_others, most, heat - wasted, most)
    problem.at_most(wasted, heat)
    if not makers.are_told_apart:
        return {first: wasted}

    entries, sizes = problem.plant.entries, dict.fromkeys(made, 0.0)
    for name, kw in makers.sizes.items():  # a fleet's first machine stands for all
        sizes[name if name in made else next(lead for lead in made if entries[lead] == entries[name])] += kw
    highest = max(_highest_factor(problem.plant.machines[name], bus) for name in made)
    top = highest if highest < inf else most / min(sizes.values())
    share = problem.variable(f"{first}/share dumped on {bus}", upper=top)
    own = {name: problem.variable(f"{name}/dumped on {bus}") for name in made}
    problem.equal(sum(own.values()), wasted)
    for name, kw in own.items():
        problem.at_most(kw, made[name])
        problem.at_most(kw, share * sizes[name])
        problem.never_both(made[name] - kw, top * sizes[name], share * sizes[name] - kw, top * sizes[name])
    return own


def _highest_factor(unit: Unit, bus: str) -> float:
    """How many times its size it may give. A source has no size that would bound it."""
    if not isinstance(unit, Converter):
        return inf
    corrections = (each for curve in unit.curves for each in (curve.correction, curve.store_correction))
    return HEADROOM * prod(max(1.0, *each.scale.get(bus, (1.0,))) for each in corrections if each)


def _factors(problem: Problem) -> dict[str, dict[str, Vector]]:
    keys = [*FOOTPRINTS, *(f"export_{aim}" for aim in FOOTPRINTS)]
    grids = problem.plant.of_kind(Grid).items()
    return {
        name: {key: problem.profile(name, key) for key in keys if getattr(grid, key)} for name, grid in grids
    }


def most_of(quantity: Mapping[str, float], problem: Problem) -> Vector:
    """More than the size of this quantity can be in each step."""
    energy = sum(terms.throughput() for terms in problem.buses.values()) * problem.hours
    counts = len(problem.plant.machines) * (1 + problem.hours)
    factors = sum(ca.fabs(factor) for grid in _factors(problem).values() for factor in grid.values())
    return sum(
        abs(w) * (energy * factors if name in FOOTPRINTS else energy + counts) for name, w in quantity.items()
    )
