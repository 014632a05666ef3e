"""The hotel with a peak charge: a month in closed loop, hourly, against the same month solved whole.

    python benchmarks/peak_month.py [--sites FOLDER] [--months 1 4 7 10] [--price 12]

Both begin with half-full stores, and what is left in them is counted at the same prices.
"""

import argparse
import sys
from datetime import UTC, datetime
from pathlib import Path

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.billing.books import period_around
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import HOUR, Timeline
from stoker.sim.backtest import backtest

WORTH = {"tank": 0.072, "battery": 0.14}  # of a stored kWh
ALLOWED = 0.02


def changed(plant: Plant, **units: dict[str, object]) -> Plant:
    copies = {name: plant.units[name].model_copy(update=keys) for name, keys in units.items()}
    return plant.model_copy(update={"units": plant.units | copies})


def solved_whole(plant: Plant, series: dict[str, Series], start: float, end: float, seconds: float) -> Plan:
    valued = changed(plant, **{name: {"end_value": worth} for name, worth in WORTH.items()})
    inputs = PlanInputs.from_series(valued, Timeline.regular(start, end - start, HOUR, plant.zone), series)
    return Optimiser(valued).plan(PlanRequest(inputs, effort=Effort(gap=0.002, time_limit=seconds)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--months", type=int, nargs="+", default=[1, 4, 7, 10])
    parser.add_argument("--price", type=float, default=12.0, help="per kW and month")
    parser.add_argument("--seconds", type=float, default=60.0, help="for each month solved whole")
    options = parser.parse_args()
    path = options.sites / "hotel.yaml"
    plant = changed(load_plant(path), grid={"peak_charge": PeakCharge(price=options.price)})
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR})})
    series = load_series(plant, path, [str(options.sites / "hotel.csv")])
    print("month  whole: EUR  peak kW    gap  loop: EUR  peak kW  unserved  above whole  above bound")
    worst = 0.0
    for month in options.months:
        middle = datetime(2024, month, 15, tzinfo=UTC)
        start, end = period_around(middle.timestamp(), "month", plant.zone)
        whole = solved_whole(plant, series, start, end, options.seconds)
        run = backtest(plant, series, start, end, planner=Optimiser(plant))
        cost = run.cost - sum(WORTH[name] * kwh for name, kwh in run.stored_gain.items())
        gap, excess = whole.gap if whole.gap is not None else float("nan"), cost / whole.objective - 1
        peak = whole.units["grid"].flows["power"].max()
        print(
            f"{month:5}  {whole.objective:10,.0f}  {peak:7.0f}  {gap:5.2%}"
            f"  {cost:9,.0f}  {run.simulator.utility.peaks['grid']:7.0f}  {run.unserved_kwh:8.0f}"
            f"  {excess:11.2%}  {(1 + excess) / (1 - gap) - 1:11.2%}",
            flush=True,
        )
        worst = max(worst, excess)
    return int(worst > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
