"""Three papers' headline results, worked out again on public data: one week in each season, at hourly steps.

    python benchmarks/validation.py [--sites ../shared/sites] [--only tower tuscany berlin]

Costs count what is left in the stores. Exits with 1 if any run leaves demand unserved.
"""

import argparse
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR, Timeline, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.comparison import rule_runs
from stoker.sim.hindsight import hindsight
from stoker.sim.record import Record, worth_of_stored

PLANTS = Path(__file__).parents[1] / "config" / "plants"
MONDAYS = {
    "office.csv": ("2019-01-14", "2019-04-15", "2019-07-15", "2019-10-14"),
    "district.csv": ("2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14"),
}
BERLIN_GAP = 0.005
BERLIN_HEAT_PRICE = 0.048 / 0.9  # what its boilers' heat costs

Row = tuple[str, list[float]]  # a run, and its figure in each week


@dataclass(frozen=True)
class Study:
    plant: Plant
    series: Mapping[str, Series]
    weeks: list[Timeline]

    @classmethod
    def of(cls, name: str, data: Path, **control: float) -> Self:
        plant = load_plant(path := PLANTS / name)
        plant = plant.model_copy(
            update={"control": plant.control.model_copy(update={"step": HOUR, **control})}
        )
        starts = (to_seconds(datetime.fromisoformat(monday), plant.zone) for monday in MONDAYS[data.name])
        weeks = [Timeline.regular(start, 7 * DAY, HOUR, plant.zone) for start in starts]
        return cls(plant, load_series(plant, path, [str(data)]), weeks)

    def without(self, *names: str) -> Self:
        units = {name: unit for name, unit in self.plant.units.items() if name not in names}
        return replace(self, plant=self.plant.model_copy(update={"units": units}))

    def net_cost(self, record: Record) -> float:
        if record.unserved_kwh > 0.05:
            sys.exit(f"{record.policy} leaves {record.unserved_kwh:,.1f} kWh unserved")
        profiles = PlanInputs.from_series(self.plant, record.timeline, self.series).profiles
        return record.cost - record.stored_worth(worth_of_stored(self.plant, profiles))

    def costs(self, policy: str) -> list[float]:
        planner = Optimiser(self.plant)
        runs = (
            backtest(self.plant, self.series, w.start, w.end, policy, planner=planner) for w in self.weeks
        )
        return [self.net_cost(Record.of_backtest(run)) for run in runs]


def against(ours: list[float], rules: Mapping[str, list[float]]) -> Iterator[Row]:
    yield "mpc", ours
    for name, costs in rules.items():
        yield f"{name}: mpc saves {1 - sum(ours) / sum(costs):.1%}", costs


def tower(sites: Path) -> Iterator[Row]:
    study = Study.of("tower.yaml", sites / "office.csv")
    runs = (rule_runs(study.plant, study.series, week, ["priority"]) for week in study.weeks)
    by_order = [[study.net_cost(run) for run in week] for week in runs]
    rules = {"best order": list(map(min, by_order)), "worst order": list(map(max, by_order))}
    yield from against(study.costs("mpc"), rules | {"power-led": study.costs("power-led")})


def tuscany(sites: Path) -> Iterator[Row]:
    study = Study.of("tuscany.yaml", sites / "office.csv").without("battery", "washer", "cold_room")
    rules = {"heat-led, no tank": study.without("tank").costs("heat-led")}
    yield from against(
        study.costs("mpc"), rules | {name: study.costs(name) for name in ("heat-led", "power-led")}
    )


def berlin(sites: Path) -> Iterator[Row]:
    whole, costs = Study.of("berlin.yaml", sites / "district.csv", gap=BERLIN_GAP, time_limit=900.0), []
    for name, study in (("with tanks", whole), ("without", whole.without("tank_1", "tank_2"))):
        plans = [hindsight(study.plant, study.series, week.start, week.end) for week in study.weeks]
        costs.append([study.net_cost(plan.record) for plan in plans])
        yield name, costs[-1]
        yield "  proven bound", [float("nan") if plan.bound is None else plan.bound for plan in plans]
        yield "  boilers' heat, MWh", [_mwh(plan.record, "boiler") for plan in plans]
    sales = [1000 * BERLIN_HEAT_PRICE * _mwh(plan.record, "demand") for plan in plans]
    savings = [without - kept for kept, without in zip(*costs, strict=True)]
    yield f"heat sold at {BERLIN_HEAT_PRICE:.4f}", sales
    profit = sum(sales) - sum(costs[1])
    yield f"tanks: cost {-sum(savings) / sum(costs[1]):+.1%}, profit {sum(savings) / profit:+.1%}", savings


def _mwh(record: Record, kind: str) -> float:
    """The heat that the units of this type make or take."""
    plant = record.plant
    flows = (record.flows[name].items() for name, unit in plant.machines.items() if unit.type == kind)
    return (
        sum(record.kwh(abs(kw)) for own in flows for bus, kw in own if plant.buses[bus].carrier == "heat")
        / 1000
    )


def main() -> None:
    studies = {study.__name__: study for study in (tower, tuscany, berlin)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    options = parser.parse_args()
    for name in options.only:
        print(
            f"{name + ', EUR':<40}"
            + "".join(f"{t:>12}" for t in ("January", "April", "July", "October", "all"))
        )
        for title, weeks in studies[name](options.sites):
            print(
                f"{title:<40}" + "".join(f"{figure:>12,.0f}" for figure in [*weeks, sum(weeks)]), flush=True
            )


if __name__ == "__main__":
    main()
