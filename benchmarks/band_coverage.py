"""How often measured loads fall inside their 90 % band. No constant of the bands was chosen on these series.

    python benchmarks/band_coverage.py [DATA_FOLDER]

From the second week on, the next 24 hours are forecast every few days, at an hour that moves round the clock.
The Danish loads get archived weather forecasts. Exits 1 if a share is more than five points from 90 %.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from stoker.adapters.forecast_archive import load_archive
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Timeline

DATA = (  # file, step, loads, weather, hours between forecasts
    ("denmark_house_heat.csv", "1h", ("house", "mean_of_16"), ("air", "ghi"), 23),
    ("burrstone_heat.csv", "15min", ("hot_water", "steam_raw"), ("air",), 103),
    ("solarhome.csv", "30min", ("load",), (), 17),
)


def main(folder: Path) -> int:
    print("| series | step | inside the band |\n|---|---|---|")
    shares = []
    for file, step, loads, weather, every in DATA:
        plant = Plant.model_validate(
            {
                "version": 1,
                "control": {"step": step},
                "site": {"timezone": "UTC"},
                "buses": {"bus": {"carrier": "heat"}},
                "units": {name: {"type": "demand", "bus": "bus", "power": name} for name in loads},
            }
        )
        table, seconds = pd.read_csv(folder / file), plant.control.step
        start = pd.to_datetime(table["time"], utc=True)[0].timestamp()
        truth = {name: Series.regular(start, seconds, table[name]) for name in (*loads, *weather)}
        archive = load_archive(folder / "denmark_weather_forecasts.csv", plant) if "denmark" in file else ()
        sight = Foresight(plant, truth, "learned", archive)
        for now in np.arange(start + 7 * DAY, start + len(table) * seconds - DAY, every * HOUR):
            sight.score(Timeline.regular(now, DAY, seconds, "UTC"))
        for name, share in sight.coverage.items():
            print(f"| {file.split('_')[0].removesuffix('.csv')} {name} | {step} | {100 * share:.1f} % |")
            shares.append(share)
    return int(any(abs(share - 0.9) > 0.05 for share in shares))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")))
