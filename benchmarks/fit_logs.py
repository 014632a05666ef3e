"""The estimator on a measured machine, and on a large log.

    python benchmarks/fit_logs.py fuel-cell [--data ../shared/data]
    python benchmarks/fit_logs.py minutes

`fuel-cell` feeds 4.7 years of a fuel cell's hours to the online learner, which is filed with the efficiency
of its first year. Each week it predicts the next week's fuel from that week's output. `minutes` times
`stoker fit` on a synthetic year of minutes. Each exits with 1 if it misses its target: an error of 2 %, or a
minute and 1 GB.
"""

import argparse
import json
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from stoker.adapters.plant_file import parse_plant
from stoker.controller.calibration.online import Calibration
from stoker.controller.timeline import HOUR
from tests.support import logs

WEEK, YEAR = 168, 8760
FUEL_CELL = """
version: 1
control: {step: 1h, poll: 1h}
buses: {power: {carrier: electricity}, gas: {carrier: fuel}}
units:
  cell: {type: chp, inputs: {gas: FUEL}, outputs: {power: [100, 200, 300, 400]}}
connections: {mqtt: {host: 127.0.0.1}}
points: {cell.output: {mqtt: cell/power}, cell.flow_gas: {mqtt: cell/fuel}}
"""


def fuel_cell_errors(data: Path, years: float = np.inf) -> dict[str, tuple[float, float]]:
    """For each predictor: the mean absolute error of the hours, and of the weeks' totals, after year 1."""
    table = np.genfromtxt(data / "fuelcell_400kw.csv", delimiter=",", names=True)
    power, fuel = (table[key][: int(min(years * YEAR, len(table)))] for key in ("power", "fuel"))
    scored = (
        (power > 20) & (power < 500) & (fuel > 0) & (fuel < 2000)
    )  # only the scoring is spared the glitches
    loads, first_year = np.array([100.0, 200, 300, 400]), scored & (np.arange(len(power)) < YEAR)
    filed = loads * fuel[first_year].sum() / power[first_year].sum()
    learner = Calibration(parse_plant(FUEL_CELL.replace("FUEL", str(filed.round(1).tolist()))))
    line = np.polyval(np.polyfit(power[first_year], fuel[first_year], 1), power)
    predicted = {
        "as filed": power * filed[0] / loads[0],
        "rescaled on four weeks": line.copy(),
        "learned": line.copy(),
    }
    for start in range(0, len(power), WEEK):
        week, month = slice(start, start + WEEK), slice(max(start - 4 * WEEK, 0), start)
        learned = learner.profiles.get("cell", {})
        points = filed * [learned.get(f"calibration//gas/{point}", 1.0) for point in range(4)]
        predicted["learned"][week] = (
            power[week] * np.interp(power[week], loads, points) / power[week].clip(100, 400)
        )
        if scored[month].any():
            scale = fuel[month][scored[month]].sum() / line[month][scored[month]].sum()
            predicted["rescaled on four weeks"][week] *= scale
        for hour, (kw, burnt) in enumerate(
            zip(power[week].tolist(), fuel[week].tolist(), strict=True), start
        ):
            learner.observe(
                hour * HOUR, {"cell.output": kw, "cell.flow_gas": burnt}, {}, lambda: {"gas": 0.05}
            )
    later = scored & ~first_year
    weeks, total = np.flatnonzero(later) // WEEK, fuel[later].sum()
    misses = {name: (kw - fuel)[later] for name, kw in predicted.items()}
    return {
        name: (np.abs(kw).sum() / total, np.abs(np.bincount(weeks, kw)).sum() / total)
        for name, kw in misses.items()
    }


def fuel_cell(data: Path) -> bool:
    errors = fuel_cell_errors(data)
    print(f"{'':24} {'hours':>8} {'weeks':>8}")
    for name, (hours, weeks) in errors.items():
        print(f"{name:24} {hours:8.2%} {weeks:8.2%}")
    return errors["learned"][0] <= 0.02


def minutes() -> bool:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.yaml").write_text(logs.PLANT)
        columns = logs.spoiled(logs.operated(days=365, minutes=1)[0])
        log = logs.write_log(folder / "log.csv", columns, minutes=1, leave_out=("soc", "flow_", "spot"))
        command = [sys.executable, "-m", "stoker", "fit", folder / "plant.yaml", "--log", log, "--json"]
        summary = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        megabytes = log.stat().st_size / 1e6
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, memory = used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
    print(f"A log of {megabytes:.0f} MB: {seconds:.1f} s of processor time and {memory:.0f} MB")
    for value in summary["fitted"]:
        print(f"{value['key']:26} {value['fitted']:8g} ± {value['standard_error']:g}")
    return seconds < 60 and memory < 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["fuel-cell", "minutes"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    options = parser.parse_args()
    return int(not (minutes() if options.case == "minutes" else fuel_cell(options.data)))


if __name__ == "__main__":
    sys.exit(main())
