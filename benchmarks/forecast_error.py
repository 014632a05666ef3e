"""Day-ahead error of the learned forecasts, beside two baselines worked out in the same run.

    python benchmarks/forecast_error.py [SITES_FOLDER]

At each midnight the next 24 hours are forecast from the past and the true air temperature. The first four
weeks are not scored. The error is the mean absolute error over the mean. Exits 1 if the ridge regression wins
on any series.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from stoker.controller.forecast.foresight import Foresight
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, Floats, Timeline

SITES = {
    "district": ("Europe/Berlin", ["heat"]),
    "hotel": ("Europe/Berlin", ["heat", "electricity"]),
    "office": ("Europe/Rome", ["electricity", "heat", "cooling"]),
    "school": ("America/Los_Angeles", ["electricity", "heat"]),
    "hospital": ("Europe/Rome", ["electricity", "warm"]),
}
WINDOW, UNSCORED = 8 * 168, 4 * 168


def ridge(load: Floats, air: Floats, times: pd.DatetimeIndex, midnights: range) -> Floats:
    """On the hour, the weekend, heating degrees and the load a day and a week ago, over the last 8 weeks."""
    degrees = np.maximum(15 - air, 0)
    numbers = np.column_stack([degrees, np.roll(degrees, 24), np.roll(load, 24), np.roll(load, 168)])
    features = np.column_stack(
        [np.eye(24)[times.hour], times.day_of_week >= 5, numbers / numbers.std(axis=0)]
    )
    days = []
    for now in midnights:
        past = slice(max(168, now - WINDOW), now)
        centre, mean = features[past].mean(axis=0), load[past].mean()
        x = features[past] - centre
        weights = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ (load[past] - mean))
        days.append(mean + (features[now : now + 24] - centre) @ weights)
    return np.maximum(np.concatenate(days), 0)


def learned(load: Floats, air: Floats, start: float, zone: str, midnights: range) -> Floats:
    plant = Plant.model_validate(
        {
            "version": 1,
            "site": {"timezone": zone},
            "buses": {"bus": {"carrier": "heat"}},
            "units": {"use": {"type": "demand", "bus": "bus", "power": "load"}},
        }
    )
    truth = {"load": Series.regular(start, HOUR, load), "air": Series.regular(start, HOUR, air)}
    sight, days = Foresight(plant, truth, "learned"), []
    for now in (start + hour * HOUR for hour in midnights):
        sight.reveal(now)
        days.append(sight.forecaster.outlook(now, Timeline.regular(now, DAY, HOUR, zone)).series["load"])
    return np.concatenate(days)


def errors(table: pd.DataFrame, column: str, zone: str, every_days: int = 1) -> list[float]:
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True)).tz_convert(zone)
    load, air = table[column].to_numpy(float), table["air"].to_numpy(float)
    midnights = range(UNSCORED, len(load) - 23, 24 * every_days)
    scored = np.add.outer(midnights, np.arange(24)).ravel()
    forecasts = (
        load[scored - 24],
        ridge(load, air, times, midnights),
        learned(load, air, times[0].timestamp(), zone, midnights),
    )
    return [float(np.abs(forecast - load[scored]).mean() / load[scored].mean()) for forecast in forecasts]


def main(folder: Path) -> int:
    print("| series | same as yesterday | ridge regression | Stoker |\n|---|---|---|---|")
    beaten, began = False, time.process_time()
    for site, (zone, columns) in SITES.items():
        table = pd.read_csv(folder / f"{site}.csv")
        for column in columns:
            figures = errors(table, column, zone)
            print(f"| {site} {column} |", *(f"{100 * figure:.1f} % |" for figure in figures), flush=True)
            beaten |= figures[2] >= figures[1]
    print(f"{time.process_time() - began:.0f} s of CPU", file=sys.stderr)
    return int(beaten)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/sites")))
