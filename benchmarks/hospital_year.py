"""The hospital's year under yearly rules, hourly.

    python benchmarks/hospital_year.py plan|loop|low [SITES_FOLDER]

plan    `stoker year` with the tank and all of config/yearly/hospital.yaml; fails after 15 minutes
loop    the same plant in closed loop; fails if the simulator's meters show a rule missed
low     the same, with every load 10 % under the year's forecast
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stoker.adapters.plant_file import parse_plant
from stoker.adapters.series import load_series
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, MINUTE
from stoker.sim.backtest import backtest

RULES = Path(__file__).parents[1] / "config" / "yearly" / "hospital.yaml"
LOADS = ("electricity", "steam", "warm")
TIME_ALLOWED = 15 * MINUTE


def plant_text(folder: Path) -> str:
    site = (folder / "hospital.yaml").read_text()
    return site.replace("step: 15min", "step: 1h, gap: 0.003") + RULES.read_text()


def hospital(folder: Path) -> tuple[Plant, dict[str, Series]]:
    plant = parse_plant(plant_text(folder))
    return plant, load_series(plant, folder / "hospital.yaml", [str(folder / "hospital.csv")])


def show(rules: Mapping[str, Any]) -> bool:
    for name, rule in rules.items():
        for what, figures in rule["conditions"].items():
            print(f"{name} {what}: {figures['expected']:,.5f} against {figures['limit']}, {rule['status']}")
    return all(rule["status"] == "met" for rule in rules.values())


def plan(folder: Path) -> bool:
    with TemporaryDirectory() as scratch:
        (path := Path(scratch) / "hospital.yaml").write_text(plant_text(folder))
        command = [
            sys.executable,
            "-m",
            "stoker",
            "year",
            path,
            "--series",
            folder / "hospital.csv",
            "--json",
        ]
        began = time.monotonic()
        year = json.loads(subprocess.run([*map(str, command)], stdout=subprocess.PIPE, check=True).stdout)
    print({key: year[key] for key in ("start", "end", "net_cost", "bound", "gap", "shortfalls")})
    for name, rule in year["rules"].items():
        print(name, "prices:", {what: figures["price"] for what, figures in rule["conditions"].items()})
    return show(year["rules"]) and time.monotonic() - began < TIME_ALLOWED and year["bound"] is not None


def tell(done: int, total: int) -> None:
    if done % 730 == 0:
        print(f"{done} of {total} steps, {time.process_time():.0f} s of processor time", file=sys.stderr)


def to_new_year(series: Series) -> Series:
    """The data has 52 weeks of a leap year. Its first two days, a Monday and a Tuesday, make up the rest."""
    return Series.regular(series.start, HOUR, [*series.values, *series.values[:48]])


def loop(folder: Path, share: float = 1.0) -> bool:
    plant, forecast = hospital(folder)
    forecast = {name: to_new_year(series) for name, series in forecast.items()}
    truth = forecast | {name: replace(forecast[name], values=share * forecast[name].values) for name in LOADS}
    span = truth["warm"].start, truth["warm"].end
    result = backtest(plant, truth, *span, planner=Optimiser(plant), progress=tell, year_forecast=forecast)
    outcome = result.as_json()
    print({key: outcome[key] for key in ("end", "net_cost", "unserved_kwh", "breaches", "failed_plans")})
    print(f"the first 52 weeks cost {result.history.cost[:-48].sum():,.0f}")
    (rules,) = result.yearly.values()
    return show(rules) and result.unserved_kwh < 1


RUNS = {"plan": plan, "loop": loop, "low": lambda folder: loop(folder, 0.9)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", choices=RUNS)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/sites"))
    arguments, began = parser.parse_args(), time.monotonic()
    is_met = RUNS[arguments.run](arguments.folder)
    print(f"{time.monotonic() - began:.0f} s elapsed, {sum(os.times()[:4]):.0f} s of processor time")
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
