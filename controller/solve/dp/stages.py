"""What each step costs by itself, for each commitment and each flow of the store.

The steps come from the ordinary unit models: the plant is built without its store and its machines' memory,
and its program then falls apart into one tiny program for each step.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from stoker.controller.model.problem import Priority, Variable
from stoker.controller.model.program import Program
from stoker.controller.model.structure import Structure
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.source import Source
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.scope import out_of_reach
from stoker.controller.solve.dp.simplex import FEASIBLE, Batch
from stoker.controller.solve.slacks import Slacks
from stoker.controller.timeline import Floats, Ints

MOST_COMMITMENTS = 300
SHORTFALL_PRICE = 1000  # times the dearest energy, for a kWh of demand


@dataclass(frozen=True)
class StageCosts:
    """By step, commitment and corner: kW that the store gives its bus, and the step's cost then."""

    discharge: Floats
    cost: Floats


def without_memory(plant: Plant) -> Plant:
    units = {name: _without_memory(unit) for name, unit in plant.units.items()}
    return plant.model_copy(update={"units": units})


def _without_memory(unit: Unit) -> Unit:
    """A store becomes a source that is never taken from: grids are sized by what else is on their bus."""
    if isinstance(unit, Store):
        return Source.model_validate({"type": "source", "bus": unit.bus, "power": 0})
    if not (isinstance(unit, Converter) and unit.switches):
        return unit
    switched = {"hourly_cost": unit.hourly_cost or 1e-9}  # it must keep its on/off state
    return unit.model_copy(
        update={"min_up": 0.0, "min_down": 0.0, "start_cost": 0.0, "start_energy": {}, **switched}
    )


def decisions_of(structure: Structure) -> list[Variable]:
    return [variable for variable in structure.problem.variables if variable.whole]


def commitments(plant: Plant, structure: Structure) -> Ints:
    """Each way that the machines can run, as values of the structure's decisions."""
    by_fleet: dict[str, list[Variable]] = {}
    for variable in decisions_of(structure):
        by_fleet.setdefault(variable.name.rpartition("/")[0], []).append(variable)
    ways = [_ways(plant, label, len(variables)) for label, variables in by_fleet.items()]
    if (count := int(np.prod([float(len(each)) for each in ways]))) > MOST_COMMITMENTS:
        raise out_of_reach(
            f"its machines can run in {count:,} combinations, and the most is {MOST_COMMITMENTS}"
        )
    return np.array([sum(way, ()) for way in product(*ways)], dtype=np.int64)


def _ways(plant: Plant, label: str, modes: int) -> list[tuple[int, ...]]:
    """How many of a fleet are on, then how many of those are in each mode but the first."""
    size = len(plant.groups.get(label, [label]))
    if not isinstance(plant.units.get(label) or plant.machines.get(label), Converter):
        raise out_of_reach(f"it cannot decide on {label}")
    return [way for way in product(range(size + 1), repeat=modes) if sum(way[1:]) <= way[0]]


def stage_costs(
    structure: Structure, now: PlanInputs, ways: Ints, store: str, span: tuple[float, float], dearest: float
) -> StageCosts:
    """`span` is the store's lowest and highest discharge."""
    plant, steps = structure.problem.plant, len(now.timeline)
    bus = list(plant.buses).index(plant.of_kind(Source)[store].bus) if store else 0
    room = {store: {"power": np.full(steps, max(map(abs, span)))}} if store else {}
    program = structure.instance(replace(now, profiles={**now.profiles, **room})).program
    for variable in structure.problem.variables:
        program.upper[variable.place] *= variable.name != f"{store}/taken"
    slacks = Slacks(structure.problem.slacks, now.timeline, len(program.cost))
    cost = program.cost + SHORTFALL_PRICE * dearest * slacks.priorities / Priority.DEMAND * slacks.kwh
    matrix, within_a_step = _by_step(structure, program)
    cost, lower, upper = (values.reshape(-1, steps).T for values in (cost, program.lower, program.upper))
    row_lower, row_upper = (
        side.reshape(-1, steps).T[:, within_a_step] for side in (program.row_lower, program.row_upper)
    )
    whole = program.whole[::steps]
    free = ~whole & (upper > lower).any(axis=0) & (matrix.any(axis=(0, 1)) | cost.any(axis=0))

    settled = np.repeat(
        np.where(free, 0.0, lower)[:, None, :], len(ways), axis=1
    )  # by step, commitment, column
    settled[:, :, whole] = ways
    allowed = ((settled >= lower[:, None]) & (settled <= upper[:, None]))[:, :, whole].all(axis=2)
    shift = np.einsum("trc,twc->twr", matrix, settled)
    sides = row_lower[:, None] - shift, row_upper[:, None] - shift
    bounds = [np.repeat(side[:, None, free], len(ways), axis=1) for side in (lower, upper)]
    kept = _fold_into_bounds(matrix[:, :, free], sides, bounds, len(structure.problem.balances))
    allowed &= (bounds[0] <= bounds[1] + FEASIBLE).all(axis=2)
    on_decisions_alone = ~matrix[:, :, free].any(axis=(0, 2))  # such as a mode's season
    allowed &= ((sides[0] <= FEASIBLE) & (sides[1] >= -FEASIBLE))[:, :, on_decisions_alone].all(axis=2)

    step, way = np.nonzero(allowed)
    batch = Batch(
        matrix[:, kept][:, :, free][step],
        cost[:, free][step],
        np.concatenate([bounds[0], -sides[1][:, :, kept]], axis=2)[step, way],
        np.concatenate([bounds[1], -sides[0][:, :, kept]], axis=2)[step, way],
    )
    pushes, costs = batch.corners(bus, -span[1], -span[0])
    discharge, total = (
        np.zeros((*allowed.shape, pushes.shape[1])),
        np.full((*allowed.shape, pushes.shape[1]), np.inf),
    )
    discharge[step, way], total[step, way] = (
        -pushes,
        costs + np.einsum("tc,twc->tw", cost, settled)[step, way, None],
    )
    return StageCosts(discharge, total)


def _by_step(structure: Structure, program: Program) -> tuple[Floats, Ints]:
    """The rows that stay within a step, by step, row and column. The others only say what a start is."""
    steps, entries = structure.problem.steps, program.matrix
    if entries.height % steps or any(v.symbols.numel() != steps for v in structure.problem.variables):
        raise out_of_reach("its bill or its rules tie the steps together")
    (row, step), (column, column_step) = np.divmod(entries.rows, steps), np.divmod(entries.columns, steps)
    names = np.array([variable.name for variable in structure.problem.variables])
    about_starts = np.isin(row, row[np.char.endswith(names, "/start")[column]])
    if (tied := (step != column_step) & ~about_starts).any():
        raise out_of_reach(f"{names[column[tied][0]].replace('/', ': ')} ties the steps together")
    matrix = np.zeros((steps, entries.height // steps, len(names)))
    matrix[step, row, column] = entries.values
    within = np.setdiff1d(np.arange(matrix.shape[1]), row[about_starts])
    return matrix[:, within], within


def _fold_into_bounds(
    matrix: Floats, sides: tuple[Floats, Floats], bounds: list[Floats], buses: int
) -> list[int]:
    """Rows on one column become its bounds. Returns the rows that remain."""
    kept = list(range(buses))
    for row in range(buses, matrix.shape[1]):
        columns = np.flatnonzero(matrix[:, row].any(axis=0))
        if len(columns) == 1 and (matrix[:, row, columns[0]] > 0).all():
            scale = matrix[:, row, columns]
            bounds[0][:, :, columns[0]] = np.maximum(bounds[0][:, :, columns[0]], sides[0][:, :, row] / scale)
            bounds[1][:, :, columns[0]] = np.minimum(bounds[1][:, :, columns[0]], sides[1][:, :, row] / scale)
        elif len(columns):
            kept.append(row)
    return kept
