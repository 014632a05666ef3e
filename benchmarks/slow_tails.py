"""Looks for slow or failing re-plans: on random plants, the examples, a cooling tank and pglib's RTS case.

    python -m benchmarks.slow_tails [--shared ../shared] [--only random examples tank pglib] [--plants 200]

Times are processor seconds. A plant's cold plan includes building its problem.
"""

import argparse
import random
import sys
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from stoker.adapters.plant_file import load_plant
from stoker.controller.errors import PlanningError
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.solve.check import checked
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import to_seconds
from stoker.studies.series import gather_series
from tests.support.plants import MONDAY, plant_of, situation_of
from tests.support.random_plants import random_plant, random_series

EXAMPLES = Path(__file__).resolve().parents[1] / "config" / "plants"
MOST_TIMES_COLD = 20
MOST_TIMES_THE_DISTRICT = 10
PGLIB_BOUND = 1_184_755

Situations = Callable[[int, PlantState], PlanInputs]


def run(
    plant: Plant, start: float, situations: Situations, steps: int, effort: Effort, quick: bool = False
) -> list[float]:
    """Seconds for a first plan and for each re-plan, while the plant follows the plans."""
    optimiser, state, plan, seconds = Optimiser(plant), plant.initial_state(start), None, []
    for step in range(steps + 1):
        inputs, began = situations(step, state), time.process_time()
        plan = optimiser.plan(PlanRequest(inputs, plan, effort=effort, quick=quick))
        seconds.append(time.process_time() - began)
        state = plant.advance(state, plan.activities(0), *plan.timeline.edges[:2])
    return seconds


def from_file(path: Path, csv: Path | None, day: str) -> tuple[Plant, float, Situations]:
    plant = load_plant(path)
    start, control = to_seconds(datetime.fromisoformat(day), plant.zone), plant.control
    series = gather_series(plant, path, [str(csv)] if csv else [], start)

    def situations(step: int, state: PlantState) -> PlanInputs:
        return PlanInputs.from_series(
            plant, control.timeline(start + step * control.step, plant.zone), series, state
        )

    return plant, start, situations


def at_random(seed: int, horizon: int, steps: int) -> tuple[Plant, float, Situations]:
    """Every series is noise, so that no pattern of running lasts."""
    units, buses, step_length, _ = random_plant(seed)
    plant, series = plant_of(units, step_length, buses), random_series(random.Random(seed), horizon + steps)

    def situations(step: int, state: PlantState) -> PlanInputs:
        ahead = {name: values[step : step + horizon] for name, values in series.items()}
        return situation_of(plant, start=MONDAY + step * plant.control.step, state=state, **ahead)

    return plant, MONDAY, situations


def worst_of(cases: Iterator[tuple[str, tuple]], steps: int, effort: Effort | None) -> bool:
    rows, failures = [], 0
    for name, case in cases:
        try:
            cold, *replans = run(*case, steps, effort or Effort.of(case[0].control))
            rows.append((max(replans) / cold, max(replans), cold, name))
        except PlanningError as error:
            print(f"  {name}: {error}", flush=True)
            failures += 1
    print(f"  {len(rows) + failures} plants, {failures} without a plan")
    for title, (ratio, slowest, cold, name) in (
        ("worst against its cold plan", max(rows)),
        ("slowest re-plan", max(rows, key=lambda row: row[1])),
        ("slowest cold plan", max(rows, key=lambda row: row[2])),
    ):
        print(f"  {title}: {name}, re-plan {slowest:.2f} s, cold {cold:.2f} s, {ratio:.1f}×", flush=True)
    return not failures and max(rows)[0] <= MOST_TIMES_COLD


def cooling_tank(shared: Path) -> bool:
    """As the loop asks for them, so the first plan is a quick one and counts too."""
    slowest, csv = [], shared / "sites" / "district.csv"
    for path in (csv.with_suffix(".yaml"), shared / "field" / "plants" / "cool_tank.yaml"):
        seconds = run(*from_file(path, csv, "2024-04-22"), 47, Effort(), quick=True)
        print(f"  {path.stem}: mean {np.mean(seconds):.3f} s, slowest {max(seconds):.3f} s")
        slowest.append(max(seconds))
    print(f"  {slowest[1] / slowest[0]:.1f}×", flush=True)
    return slowest[1] <= MOST_TIMES_THE_DISTRICT * slowest[0]


def pglib(shared: Path) -> bool:
    path = shared / "data" / "pglib_rts.yaml"
    plant = load_plant(path)
    series = gather_series(plant, path, [str(path.with_suffix(".csv"))])
    inputs = PlanInputs.from_series(plant, plant.control.timeline(series["load"].start, plant.zone), series)
    began = time.process_time()
    for plan in Optimiser(plant).improving(PlanRequest(inputs, effort=Effort.of(plant.control))):
        above = checked(plant, inputs, plan).cost / PGLIB_BOUND - 1
        seconds = time.process_time() - began
        print(
            f"  {seconds:5.1f} s: {plan.cost:,.0f}, {above:.2%} above the bound, own gap {plan.gap:.2%}",
            flush=True,
        )
    return above <= 0.01


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--only", nargs="+", default=["random", "examples", "tank", "pglib"])
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--horizon", type=int, default=12, help="steps in a random plant's plans")
    parser.add_argument("--steps", type=int, default=4, help="re-plans of each random plant")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for a random plant's plans")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.plants)
    randoms = ((f"seed {seed}", at_random(seed, given.horizon, given.steps)) for seed in seeds)
    examples = ((path.stem, from_file(path, None, "2024-04-15")) for path in sorted(EXAMPLES.glob("*.yaml")))
    parts = {
        "random": lambda: worst_of(randoms, given.steps, Effort(time_limit=given.time_limit)),
        "examples": lambda: worst_of(examples, 24, None),
        "tank": lambda: cooling_tank(given.shared),
        "pglib": lambda: pglib(given.shared),
    }
    passed = True
    for name in given.only:
        print(name, flush=True)
        passed &= parts[name]()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
