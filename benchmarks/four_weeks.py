"""Backtests of four weeks of 2024, one in each season, beside the same weeks solved whole with hindsight.

    python benchmarks/four_weeks.py [--sites ../shared/sites] [--policies mpc heat-led]

Exits with 1 if `mpc` leaves demand unserved, breaks a limit, or costs over 3 % more than the best possible.
"""

import argparse
import sys
import time
from datetime import datetime
from pathlib import Path

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, to_seconds
from stoker.sim.backtest import POLICIES, backtest
from stoker.sim.result import Result

MONDAYS = ("2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14")
ALLOWED = 0.03
# EUR. "best" is solved whole to a gap of 0.2 %, with the stores half full at both ends of each week.
KNOWN = {
    "district": {"best": 27_531, "no-chp": 48_677, "heat-led": 44_910},
    "hotel": {"best": 33_411, "no-chp": 38_419},
}
STORED_WORTH = {"district": {"heat": 0.054}, "hotel": {"heat": 0.072, "power": 0.14}}  # EUR/kWh, by bus


def hourly(plant: Plant) -> Plant:
    return plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR})})


def net_cost(site: str, result: Result) -> float:
    stores = result.simulator.plant.of_kind(Store)
    gained = sum(kwh * STORED_WORTH[site][stores[name].bus] for name, kwh in result.stored_gain.items())
    return result.cost - gained


def four_weeks(folder: Path, site: str, policy: str) -> list[Result]:
    path = folder / f"{site}.yaml"
    plant = hourly(load_plant(path))
    series = load_series(plant, path, [str(path.with_suffix(".csv"))])
    starts = [to_seconds(datetime.fromisoformat(monday), plant.zone) for monday in MONDAYS]
    return [backtest(plant, series, start, start + 7 * DAY, policy) for start in starts]


def report(folder: Path, site: str, policy: str) -> bool:
    began = time.perf_counter()
    results = four_weeks(folder, site, policy)
    cost = sum(net_cost(site, result) for result in results)
    unserved = sum(result.unserved_kwh for result in results)
    broken = sum(sum(result.simulator.audit.counts().values()) for result in results)
    above = cost / KNOWN[site]["best"] - 1
    known = f"{KNOWN[site][policy]:,}" if policy in KNOWN[site] else ""
    figures = f"{cost:>9,.0f} {above:>+10.2%} {known:>8} {unserved:>9.1f} {broken:>8}"
    print(f"{site:<9} {policy:<10} {figures} {time.perf_counter() - began:>7.1f}", flush=True)
    return policy != "mpc" or (above <= ALLOWED and unserved < 0.05 and not broken)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)
    options = parser.parse_args()
    print("site      policy           EUR above best    known  unserved breaches seconds")
    passed = [report(options.sites, site, policy) for site in KNOWN for policy in options.policies]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
