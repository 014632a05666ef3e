"""The league: Stoker on learned forecasts, every rule and hindsight, on 32 plant-fortnights.

    python benchmarks/league.py [--half tuning|test] [--only PLANT…] [--shared FOLDER] [--keep FOLDER]

Each plant has one fortnight for tuning and one for testing. They were fixed before the first run, and no
constant may be chosen on the test half. Plans have hourly steps (half-hourly for the solar home), and the
controller polls with each row of the loads. Hourly loads get seeded noise by the half-hour.

`--keep` stores the rules' and hindsight's results, for runs that change only the planner. Exits 1 if Stoker
is more than 0.3 % dearer than the best rule anywhere, or serves less.
"""

import argparse
import json
import sys
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stoker.adapters.forecast_archive import load_archive
from stoker.adapters.plant_file import load_plant
from stoker.controller.loop.rules.policies import candidate_orders, rival_policies
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR
from stoker.sim.backtest import backtest
from stoker.sim.hindsight import hindsight

ROOT = Path(__file__).parents[1]
FORTNIGHT, HISTORY = 14 * DAY, 56 * DAY
TOLERANCE = 0.003
NOISE, NOISE_MEMORY = 0.1, 0.5  # a share of the load, and how much of it lasts half an hour
LOADS = ("electricity", "heat", "steam", "warm", "cooling")
HINDSIGHT_NODES = 200


@dataclass(frozen=True)
class Entry:
    """A plant, its data, and the first days of its two fortnights."""

    name: str
    data: str
    tuning: str
    test: str


ENTRIES = (
    Entry("district", "district", "2024-10-28", "2024-04-08"),
    Entry("hotel", "hotel", "2024-05-13", "2024-10-07"),
    Entry("hospital", "hospital", "2024-03-04", "2024-09-09"),
    Entry("office", "office", "2019-06-03", "2019-09-23"),
    Entry("school", "school", "2017-03-06", "2017-11-06"),
    Entry("solar_home", "solar_home", "2011-11-14", "2011-12-12"),
    Entry("house", "house", "2011-01-10", "2011-02-07"),
    Entry("houses", "houses", "2011-01-17", "2011-02-14"),
    Entry("burrstone", "burrstone", "2017-02-06", "2017-06-05"),
    Entry("no_tank", "hotel", "2024-04-15", "2024-11-11"),
    Entry("small_tank", "hotel", "2024-07-08", "2024-05-27"),
    Entry("on_off_boiler", "hotel", "2024-03-11", "2024-12-02"),
    Entry("flat_tariff", "hotel", "2024-09-16", "2024-06-10"),
    Entry("pv_battery", "office_in_germany", "2024-08-05", "2024-04-22"),
    Entry("heat_pump", "hotel", "2024-11-18", "2024-02-26"),
    Entry("biogas", "district", "2024-03-04", "2024-08-19"),
)


def plant_of(entry: Entry, shared: Path) -> Plant:
    if entry.name == "solar_home":
        return load_plant(shared / "data" / "solarhome.yaml")
    folders = (ROOT / "benchmarks" / "league_plants", ROOT / "tests" / "data" / "sites")
    plant = load_plant(next(path for f in folders if (path := f / f"{entry.name}.yaml").exists()))
    return plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR})})


def read(path: Path, days_earlier: int = 0) -> dict[str, Series]:
    """Gaps are interpolated. Prices from another year are moved by whole weeks."""
    table = pd.read_csv(path)
    stamps = pd.to_datetime(table.pop("time"), utc=True) - pd.Timestamp(0, tz="UTC")
    starts = stamps.dt.total_seconds().to_numpy() - days_earlier * DAY
    edges = np.append(starts, 2 * starts[-1] - starts[-2])
    return {
        str(name): Series(edges, column.interpolate().bfill().to_numpy()) for name, column in table.items()
    }


def scaled(series: Series, factor: float = 1.0, most: float = np.inf) -> Series:
    return Series(series.edges, (factor * series.values).clip(0.0, most))


def with_noise(series: Series, name: str) -> Series:
    shocks = np.random.default_rng(zlib.crc32(name.encode())).normal(size=2 * len(series.values))
    lasting = np.convolve(shocks, NOISE_MEMORY ** np.arange(12))[: len(shocks)] * np.sqrt(1 - NOISE_MEMORY**2)
    return Series.regular(series.start, HOUR / 2, np.repeat(series.values, 2) * (1 + NOISE * lasting).clip(0))


def series_of(data: str, shared: Path) -> dict[str, Series]:
    measured, prices = shared / "data", shared / "data" / "de_dayahead_2025_2026.csv"
    if data == "solar_home":
        return read(measured / "solarhome.csv")
    if data == "burrstone":
        site = read(measured / "burrstone_heat.csv")
        return {"heat": scaled(site["hot_water"], most=1800), "air": site["air"], **read(prices, 417 * 7)}
    if data in ("house", "houses"):
        site = read(measured / "denmark_house_heat.csv")
        heat = site["house"] if data == "house" else scaled(site["mean_of_16"], 16)
        series = {"heat": heat, "air": site["air"], "ghi": site["ghi"], **read(prices, 731 * 7)}
    elif data == "office_in_germany":
        site, spot = (
            read(shared / "sites" / "office.csv", -260 * 7),
            read(shared / "sites" / "hotel.csv")["spot"],
        )
        series = {"electricity": site["electricity"], "sun": site["ghi"], "spot": spot}
    else:
        series = read(shared / "sites" / f"{data}.csv")
    return {name: with_noise(one, name) if name in LOADS else one for name, one in series.items()}


def play(entry: Entry, half: str, shared: Path, keep: Path | None) -> dict[str, list[float]]:
    """Each run's unserved kWh, and its net cost with forced surplus charged."""
    plant = plant_of(entry, shared)
    start = pd.Timestamp(getattr(entry, half), tz=plant.zone).timestamp()
    span = start, start + FORTNIGHT
    whole = series_of(entry.data, shared)
    series = {name: one.between(start - HISTORY, start + 2 * FORTNIGHT) for name, one in whole.items()}
    kept = keep and keep / f"{entry.name}-{half}.json"
    if kept and kept.exists():
        runs: dict[str, list[float]] = json.loads(kept.read_text())
    else:
        runs = {policy: [*backtest(plant, series, *span, policy).rank()] for policy in rules_of(plant)}
        best = hindsight(plant, series, *span, most_nodes=HINDSIGHT_NODES)
        runs["hindsight"] = [round(best.record.unserved_kwh), best.net_cost]
        if kept:
            kept.write_text(json.dumps(runs))
    weather = shared / "data" / "denmark_weather_forecasts.csv"
    archive = load_archive(weather, plant) if entry.data in ("house", "houses") else ()
    result = backtest(plant, series, *span, "mpc", "learned", Optimiser(plant), archive=archive)
    return runs | {"stoker": [*result.rank()]}


def rules_of(plant: Plant) -> Iterator[str]:
    """With one possible order, `priority` is heat-led."""
    return (rule for rule in rival_policies(plant) if rule != "priority" or len(candidate_orders(plant)) > 1)


def row(name: str, first_day: str, runs: dict[str, list[float]]) -> tuple[str, bool]:
    """A line of the table, and whether Stoker lost."""
    (unserved, cost), (_, ideal) = runs.pop("stoker"), runs.pop("hindsight")
    rule = min(runs, key=runs.__getitem__)
    rule_unserved, rule_cost = runs[rule]
    saving, possible = (rule_cost - cost) / abs(rule_cost), (rule_cost - ideal) / abs(rule_cost)
    share = f"{100 * saving / possible:.0f} %" if possible > TOLERANCE else "–"
    money = [f"{amount:,.{2 if abs(rule_cost) < 1000 else 0}f}" for amount in (rule_cost, cost, ideal)]
    cells = [name, first_day, f"`{rule}`", *money, f"{100 * saving:.2f} %", share]
    cells.append(f"{rule_unserved:.0f} / {unserved:.0f}")
    return f"| {' | '.join(cells)} |", saving < -TOLERANCE or unserved > rule_unserved


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--half", choices=("tuning", "test"))
    parser.add_argument("--only", nargs="+", choices=[entry.name for entry in ENTRIES], metavar="PLANT")
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds sites/ and data/")
    parser.add_argument("--keep", type=Path)
    options, lost = parser.parse_args(), False
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    for half in [options.half] if options.half else ["tuning", "test"]:
        print(f"\nThe {half} half\n")
        print("| plant | from | best rule | its cost | Stoker | hindsight | saving | share | unserved kWh |")
        print("|---" * 9 + "|")
        for entry in (entry for entry in ENTRIES if entry.name in (options.only or [entry.name])):
            began = time.process_time()
            line, has_lost = row(
                entry.name, getattr(entry, half), play(entry, half, options.shared, options.keep)
            )
            print(line, flush=True)
            print(f"{time.process_time() - began:.0f} s of processor time", file=sys.stderr)
            lost |= has_lost
    return int(lost)


if __name__ == "__main__":
    sys.exit(main())
