"""The metered quantities, in the model's variables.

exported = min(a machine's power, the export that is not yet credited to another)
"""

from collections.abc import Mapping

import casadi as ca

from stoker.controller.billing.metering import Metering
from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid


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
            problem.usages, problem.dumped, _factors(problem), problem.hours, smaller
        )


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
