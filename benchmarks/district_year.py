"""How much of hindsight's saving over the best rule is kept on learned forecasts, at the district site.

    python benchmarks/district_year.py [SITES_FOLDER] [--four-weeks] [--only RUN ...]

The learned year starts on 1 January with no history. Costs count what is left in the tank. Exits 1 if less
than 95 % of the saving is kept or any demand goes unserved.
"""

import argparse
import sys
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.forecast.foresight import Sight
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, Timeline, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.hindsight import hindsight

WEEK = 7 * DAY
TARGET = 0.95
MONDAYS = ("2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14")

Outcome = tuple[float, float]  # net cost, kWh unserved
Run = Callable[[Plant, Mapping[str, Series], Timeline], Outcome]


def closed_loop(policy: str, sight: Sight) -> Run:
    def run(plant: Plant, series: Mapping[str, Series], span: Timeline) -> Outcome:
        result = backtest(plant, series, span.start, span.end, policy, sight, Optimiser(plant))
        return result.net_cost, result.unserved_kwh

    return run


def with_hindsight(plant: Plant, series: Mapping[str, Series], span: Timeline) -> Outcome:
    best = hindsight(plant, series, span.start, span.end)
    return best.net_cost, best.record.unserved_kwh


RUNS: dict[str, Run] = {
    "heat-led": closed_loop("heat-led", "perfect"),
    "price-led": closed_loop("price-led", "perfect"),
    "hindsight": with_hindsight,
    "perfect": closed_loop("mpc", "perfect"),
    "learned": closed_loop("mpc", "learned"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--four-weeks", action="store_true", help="one week of each season, not the year")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    arguments = parser.parse_args()
    path = arguments.folder / "district.yaml"
    plant = load_plant(path)
    series = load_series(plant, path, [str(path.with_suffix(".csv"))])
    weeks = [(to_seconds(datetime.fromisoformat(monday), plant.zone), WEEK) for monday in MONDAYS]
    year = [(series["heat"].start, series["heat"].end - series["heat"].start)]
    spans = [
        Timeline.regular(*span, plant.control.step, plant.zone)
        for span in (weeks if arguments.four_weeks else year)
    ]
    outcomes = {}
    for name in arguments.only:
        costs, shortfalls = zip(*(RUNS[name](plant, series, span) for span in spans), strict=True)
        outcomes[name] = cost, unserved = sum(costs), sum(shortfalls)
        print(f"{name:10} {cost:10,.0f} {plant.site.currency} {unserved:8,.1f} kWh unserved", flush=True)
    return 0 if outcomes.keys() != RUNS.keys() or is_met(outcomes) else 1


def is_met(outcomes: Mapping[str, Outcome]) -> bool:
    best_rule = min(outcomes[rule][0] for rule in ("heat-led", "price-led"))
    savings = {name: best_rule - cost for name, (cost, _) in outcomes.items()}
    for name in ("hindsight", "perfect"):
        print(f"learned keeps {100 * savings['learned'] / savings[name]:.1f} % of what {name} saves")
    return savings["learned"] >= TARGET * savings["hindsight"] and outcomes["learned"][1] < 1e-3


if __name__ == "__main__":
    sys.exit(main())
