"""When each engine is worth using.

    python -m benchmarks.engines [--sites ../shared/sites] [--only dp|curves|scale]

Times are processor seconds in this process, building and checking included.
"""

import argparse
import resource
import time
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval
from ruamel.yaml import YAML

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.adapters.solver_process import SolverProcess
from stoker.controller.errors import PlanningError
from stoker.controller.model.structure import Structure
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.dp.stretches import state_after, stretches
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, HOUR, Timeline, to_seconds

TOWER = Path(__file__).parents[1] / "config" / "plants" / "tower.yaml"
FUEL = [900.0, 1.35, 0.00025]  # synthetic: a convex curve for the district's engine


def timed(plant: Plant, now: PlanInputs, effort: Effort) -> tuple[float, Plan]:
    began = time.process_time()
    plan = Optimiser(plant).plan(PlanRequest(now, effort=effort))
    return time.process_time() - began, plan


def inputs(plant: Plant, path: Path, table: Path, start: str, horizon: float) -> PlanInputs:
    first = to_seconds(datetime.fromisoformat(start), plant.zone)
    timeline = Timeline.regular(first, horizon, plant.control.step, plant.zone)
    return PlanInputs.from_series(plant, timeline, load_series(plant, path, [str(table)]))


def tower_year(sites: Path, weeks: int) -> None:
    """The linear model takes the year week by week, each from the state that the last one left."""
    plant = load_plant(TOWER)
    now = inputs(plant, TOWER, sites / "office.csv", "2019-01-07", weeks * 7 * DAY)
    seconds, plan = timed(plant, now, Effort("dp", time_limit=HOUR))
    print(
        f"tower, {len(now.timeline)} steps, {len(plan.shortfalls)} shortfalls\n"
        f"  dp     {seconds:7.1f} s  cost {plan.cost:10.1f}",
        flush=True,
    )
    began, optimiser, state, cost = time.process_time(), Optimiser(plant), now.state, 0.0
    for week in stretches(now):
        linear = optimiser.plan(
            PlanRequest(PlanInputs(week.timeline, week.profiles, state), effort=Effort(time_limit=HOUR))
        )
        state, cost = state_after(plant, state, linear), cost + linear.cost
    print(
        f"  highs  {time.process_time() - began:7.1f} s  cost {cost:10.1f}  dp is {plan.cost / cost - 1:+.3%}"
    )


def exact_curves(sites: Path) -> None:
    """`true` is the plan's cost with its engine's fuel put on the exact curve. Times are elapsed."""
    for error, hours in ((0.002, 12), (0.002, 48), (0.05, 12), (0.05, 48)):
        data = YAML(typ="safe").load(sites / "district.yaml")
        curve = {"inputs": {"gas": {"polynomial": FUEL}}, "outputs": {"power": 2000, "heat": 2000}}
        data["units"]["engine"] |= curve | {"min_load": 0.4, "curve_error": error}
        data["units"]["tank"] |= {"capacity": 4000, "end_value": 0.04}
        plant = Plant.model_validate(data)
        now = inputs(plant, sites / "district.yaml", sites / "district.csv", "2024-10-14", hours * HOUR)
        print(f"district with a quadratic engine, curve_error {error}, {hours} steps")
        for solver in ("highs", "slp", "bonmin"):
            with SolverProcess(plant) as process:
                process.start()
                began = time.monotonic()
                plan = process.plan(PlanRequest(now, effort=Effort(solver, gap=1e-4)))
                seconds = time.monotonic() - began
            engine = plan.units["engine"]
            unbilled = 0.05 * float(
                np.sum(polyval(engine.output, FUEL) * engine.running + engine.flows["gas"])
            )
            print(
                f"  {solver:7}{seconds:7.2f} s  true objective {plan.objective + unbilled:9.2f}", flush=True
            )


def larger_hospital(sites: Path, times: int) -> Plant:
    """Each copy of a machine burns a little more, so that they cannot be counted as one."""
    data, units = YAML(typ="safe").load(sites / "hospital.yaml"), {}
    sizes = ("max_import", "max_export", "capacity", "max_charge", "max_discharge")
    for name, unit in data["units"].items():
        if "count" in unit:
            fuels = ([kw * (1 + 0.004 * copy) for kw in unit["inputs"]["gas"]] for copy in range(times))
            units |= {f"{name} {copy}": unit | {"inputs": {"gas": fuel}} for copy, fuel in enumerate(fuels)}
        elif unit["type"] == "demand":
            units[name] = unit | {"power": {"series": unit["power"], "scale": times}}
        else:
            units[name] = unit | {key: unit[key] * times for key in sizes if key in unit}
    return Plant.model_validate(data | {"units": units})


def scale(sites: Path) -> None:
    print("hospital, October, deadline 60 s; memory is this process's peak so far")
    for times, days in ((1, 1), (3, 1), (1, 3), (1, 7), (10, 1)):
        plant = larger_hospital(sites, times)
        now = inputs(plant, sites / "hospital.yaml", sites / "hospital.csv", "2024-10-14", days * DAY)
        began = time.process_time()
        Structure(plant, now)
        built, began = time.process_time() - began, time.monotonic()
        try:
            gap = f"{timed(plant, now, Effort())[1].gap:.2%}"
        except PlanningError as error:
            gap = str(error)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        size = f"{6 * times:3} machines, {len(now.timeline):3} steps"
        print(
            f"  {size}: built in {built:5.2f} s, "
            f"planned in {time.monotonic() - began:4.1f} s elapsed, gap {gap}, {megabytes:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--only", nargs="+", default=["scale", "curves", "dp"])
    parser.add_argument("--weeks", type=int, default=51)
    arguments = parser.parse_args()
    parts = {"scale": scale, "curves": exact_curves, "dp": lambda sites: tower_year(sites, arguments.weeks)}
    for name in arguments.only:
        parts[name](arguments.sites)


if __name__ == "__main__":
    main()
