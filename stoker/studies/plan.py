"""One plan from a plant file and its series, for `stoker plan` and the Python API."""

import time
from collections.abc import Mapping
from pathlib import Path

from stoker.adapters.plant_file import locate
from stoker.adapters.series import common_span, require_series
from stoker.adapters.solver_process import SolverProcess
from stoker.controller.errors import InputError
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.control import MOST_STEPS
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.solve.solver_names import SOLVER_NAMES, is_installed, require_solver
from stoker.controller.timeline import Timeline, step_start
from stoker.options import parse_choice, parse_period


def with_options(
    plant: Plant,
    plant_path: Path,
    *,
    horizon: str | None = None,
    gap: float | None = None,
    time_limit: str | None = None,
    solver: str | None = None,
) -> Plant:
    """The plant with a command's options in place of the keys of `control`."""
    if gap is not None and not 0 <= gap <= 1:
        raise InputError(f"--gap: {gap} is not a fraction from 0 to 1, such as 0.001")
    chosen = plant.control.solver if solver is None else solver
    if chosen not in SOLVER_NAMES or not is_installed(chosen):
        place = (
            f"{locate(plant_path, ('control', 'solver'))}: control.solver" if solver is None else "--solver"
        )
        require_solver(parse_choice(chosen, SOLVER_NAMES, place), place)
    given = {
        "horizon": parse_period(horizon, "--horizon"),
        "time_limit": parse_period(time_limit, "--time-limit"),
        "gap": gap,
        "solver": solver,
    }
    control = plant.control.model_copy(update={k: value for k, value in given.items() if value is not None})
    if control.horizon / control.step > MOST_STEPS:
        raise InputError(f"--horizon: {horizon} has more than the limit of {MOST_STEPS:,} steps")
    return plant.model_copy(update={"control": control})


def first_situation(
    plant: Plant, plant_path: Path, series: Mapping[str, Series], start: float | None
) -> PlanInputs:
    """By default from where the series begin, or from the present step if there are none."""
    control = plant.control
    if start is None:
        covered = common_span(plant, series)
        start = covered[0] if covered else step_start(time.time(), control.step, plant.zone)
    timeline = Timeline.regular(start, control.horizon, control.step, plant.zone)
    if control.coarse:
        timeline = timeline.coarsened(control.coarse.after, control.coarse.step)
    require_series(plant, plant_path, series, timeline.start, timeline.end)
    return PlanInputs.from_series(plant, timeline, series)


def solve(plant: Plant, inputs: PlanInputs) -> Plan:
    with SolverProcess(plant) as solver:
        return solver.plan(PlanRequest(inputs, effort=Effort.of(plant.control)))
