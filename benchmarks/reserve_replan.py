"""What reserves add to the time of a re-plan, and what the market's code costs a plant that has no market.

    python benchmarks/reserve_replan.py --sites FOLDER [--hours 12]

Each plant runs in closed loop in quarter-hour steps, with perfect forecasts, once without reserves and once
with one up and one down. The times are processor time, and leave out the first plan, which builds the model.
"""

import argparse
import cProfile
import pstats
import sys
from datetime import datetime
from pathlib import Path
from time import process_time

import numpy as np

from stoker.adapters.plant_file import load_plant, parse_plant
from stoker.adapters.series import load_series
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import DAY, HOUR, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.synthetic import synthetic_series

BIOGAS = Path(__file__).parents[1] / "config" / "plants" / "biogas.yaml"
RESERVES = """
market:
  grid: grid
  reserves:
    raise: {{direction: up, kw: {kw}, price: 0.02, sustain: 1h}}
    lower: {{direction: down, kw: {kw}, price: 0.02, sustain: 1h}}
"""
KW = {"hotel": 30, "district": 200}
ALLOWED = 3.0
MARKET_CODE = ("/controller/market/", "market_link.py", "reserve_headroom.py", "/model/reserves.py")


class TimedPlanner:
    def __init__(self, plant: Plant) -> None:
        self._planner, self.seconds, self.shortfalls = Optimiser(plant), list[float](), 0

    def plan(self, request: PlanRequest) -> Plan:
        began = process_time()
        plan = self._planner.plan(request)
        self.seconds.append(process_time() - began)
        self.shortfalls += bool(plan.shortfalls)
        return plan


def timed(plant: Plant, series: dict[str, Series], start: float, hours: float) -> TimedPlanner:
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR / 4})})
    planner = TimedPlanner(plant)
    backtest(plant, series, start, start + hours * HOUR, planner=planner)
    return planner


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sites", type=Path, required=True)
    parser.add_argument("--hours", type=float, default=12.0)
    options, biogas, worst = parser.parse_args(), load_plant(BIOGAS), 0.0
    assert biogas.market
    start = to_seconds(datetime.fromisoformat("2024-04-15"), biogas.zone)
    unsold = biogas.model_copy(update={"market": biogas.market.model_copy(update={"reserves": {}})})
    cases = {"biogas": (unsold, biogas, synthetic_series(biogas, start, start + 4 * DAY))}
    for name, kw in KW.items():
        path = options.sites / f"{name}.yaml"
        plant, selling = load_plant(path), parse_plant(path.read_text() + RESERVES.format(kw=kw))
        cases[name] = plant, selling, load_series(plant, path, [str(path.with_suffix(".csv"))])
    print("plant      median ms: without, with    mean ms: without, with    plans with a shortfall")
    for name, (plant, selling, series) in cases.items():
        without, held = (timed(each, series, start, options.hours) for each in (plant, selling))
        row = f"{name:10}"
        for average in (np.median, np.mean):
            one, other = (1000 * float(average(run.seconds[1:])) for run in (without, held))
            row, worst = f"{row} {one:8.1f} {other:8.1f} ({other / one:.1f}x)", max(worst, other / one)
        print(f"{row}    {held.shortfalls} of {len(held.seconds)}", flush=True)
    plant, _, series = cases["hotel"]
    with cProfile.Profile() as profile:
        timed(plant, series, start, 2.0)
    times = {key: value[2] for key, value in pstats.Stats(profile).stats.items()}  # type: ignore[attr-defined]
    own = sum(seconds for (file, _, _), seconds in times.items() if any(part in file for part in MARKET_CODE))
    print(
        f"The hotel without a market spends {own / sum(times.values()):.3%} of its time in the market's code."
    )
    return int(worst > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
