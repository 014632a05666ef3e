"""How much of its saving Stoker keeps on plants that differ from their files.

    python benchmarks/true_plants.py [--sites ../shared/sites] [--brief] [CASE …]

Each case runs two weeks, and the second is scored. "kept" is the saving with the wrong file over that with
the true one, and "fixed" the same with `learning.enabled: false`. Both are given against the heat-led rule,
and against the best rule, which is the cheaper of heat-led and price-led. The rules have the true file. Exits
with 1 if under 98 % of the saving against heat-led is kept, or if learning costs 0.1 % with a right file.
"""

import argparse
import sys
from dataclasses import dataclass, field
from datetime import datetime
from math import nan
from pathlib import Path

from stoker.adapters.plant_file import read_document
from stoker.adapters.series import load_series
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.result import Result

WEEK = 7 * DAY


@dataclass(frozen=True)
class Case:
    """Multiples of the file's values. `top` is the share of its full load that the engine reaches."""

    site: str
    monday: str
    fuel: float = 1.0
    heat: float = 1.0
    tank: float = 1.0
    top: float = 1.0
    others: dict = field(default_factory=dict)


HALF_BATTERY = {"battery": {"max_charge": 50, "max_discharge": 50}}
WEAK_ELECTRODE = {"electrode": {"inputs": {"power": 1616}, "outputs": {"heat": 1600}}}
CASES = {
    "worn": Case("district", "2024-04-15", fuel=1.08, tank=0.75),
    "thirsty": Case("district", "2024-01-15", fuel=1.1),
    "frugal": Case("district", "2024-10-14", fuel=0.9, tank=1.2),
    "hot": Case("district", "2024-07-15", heat=1.1, tank=0.7),
    "cool": Case("district", "2024-03-04", heat=0.9, fuel=1.05),
    "weak": Case("district", "2024-11-04", top=0.88, tank=0.85),
    "all": Case("district", "2024-09-02", fuel=1.1, heat=0.9, tank=0.7, top=0.85),
    "electrode": Case("district", "2024-05-06", fuel=0.95, heat=1.05, others=WEAK_ELECTRODE),
    "hotel-worn": Case("hotel", "2024-04-15", fuel=1.08, heat=0.92, tank=0.75),
    "hotel-frugal": Case("hotel", "2024-10-14", fuel=0.9, heat=1.1, tank=1.2),
    "hotel-battery": Case("hotel", "2024-07-15", top=0.88, others=HALF_BATTERY),
    "hotel-small": Case(
        "hotel", "2024-01-15", fuel=1.1, others={"battery": {"capacity": 150, "max_soc": 0.8}}
    ),
}


def true_data(data: dict, case: Case) -> dict:
    engine, tank = data["units"]["engine"], data["units"]["tank"]
    loads = engine["outputs"]["power"]
    share = (case.top * loads[-1] - loads[-2]) / (loads[-1] - loads[-2])

    def changed(points: list[float], multiple: float) -> list[float]:
        return [multiple * kw for kw in (*points[:-1], points[-2] + share * (points[-1] - points[-2]))]

    outputs = {"power": changed(loads, 1.0), "heat": changed(engine["outputs"]["heat"], case.heat)}
    units = {
        "engine": {"inputs": {"gas": changed(engine["inputs"]["gas"], case.fuel)}, "outputs": outputs},
        "tank": {"capacity": tank["capacity"] * case.tank},
        **case.others,
    }
    return data | {"units": {name: unit | units.get(name, {}) for name, unit in data["units"].items()}}


def net_cost_after(result: Result, start: float) -> float:
    """From `start` on, with what the stores gained at its replacement price."""
    history, stores = result.history, result.simulator.plant.of_kind(Store)
    first = int((history.edges < start).sum())
    gained = sum(
        (history.soc(name)[-1] - history.soc(name)[first - 1])
        * store.capacity
        * store.worth(result.prices[store.bus])
        for name, store in stores.items()
    )
    return float(history.cost[first:].sum() - gained)


def measure(sites: Path, case: Case, brief: bool) -> dict[str, float]:
    path = sites / f"{case.site}.yaml"
    data = read_document(path).data
    data |= {"control": data["control"] | {"step": "1h"}}
    truth, fixed = true_data(data, case), {"learning": {"enabled": False}}
    true_plant = Plant.model_validate(truth)
    series = load_series(true_plant, path, [str(path.with_suffix(".csv"))])
    start = to_seconds(datetime.fromisoformat(case.monday), true_plant.zone)

    def run(file: dict, policy: str = "mpc") -> float:
        plant = Plant.model_validate(file)
        result = backtest(
            plant, series, start, start + 2 * WEEK, policy, planner=Optimiser(plant), truth=true_plant
        )
        assert result.unserved_kwh < 1, "demand went unserved"
        return net_cost_after(result, start + WEEK)

    costs = {
        "true": run(truth | fixed),
        "right": nan if brief else run(truth),
        "learned": run(data),
        "fixed": nan if brief else run(data | fixed),
    }
    return costs | {policy: run(truth, policy) for policy in ("heat-led", "price-led")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sites", type=Path, default=Path(__file__).parents[2] / "shared/sites")
    parser.add_argument("--brief", action="store_true", help="leave out 'fixed' and 'learning'")
    options, missed = parser.parse_args(), False
    columns = "  saving    kept   fixed"
    print(f"{'':23} {'against heat-led':>24} {'against the best rule':>24}")
    print(f"{'case':14} {'cost':>8} {columns} {columns}  learning")
    for name in options.cases:
        costs = measure(options.sites, CASES[name], options.brief)
        line, overhead = f"{name:14} {costs['true']:8,.0f}", costs["right"] / costs["true"] - 1
        for rule in (costs["heat-led"], min(costs["heat-led"], costs["price-led"])):
            saving = rule - costs["true"]
            line += f" {saving:8,.0f}" + "".join(
                f"{(rule - costs[key]) / saving:8.1%}" for key in ("learned", "fixed")
            )
        print(f"{line} {overhead:9.3%}", flush=True)
        lost = costs["learned"] - costs["true"]
        missed |= lost > 0.02 * (costs["heat-led"] - costs["true"]) or abs(overhead) >= 0.001
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
