"""What the studies share: an example plant on public series, sample weeks, and tables."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import pandas as pd

import stoker
from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, HOUR, Timeline, to_seconds
from stoker.output.table import rows_text
from stoker.sim.backtest import backtest
from stoker.sim.record import Record, worth_of_stored

PLANTS = Path(__file__).parents[2] / "config" / "plants"
SEASONS = (2, 15, 28, 41)  # weeks of a file, from 0: in January, April, July and October


@dataclass(frozen=True)
class Options:
    """The command line."""

    sites: Path
    whole_year: bool
    work: Path  # a folder for sizing's journals


@dataclass(frozen=True)
class Site:
    """An example plant at hourly steps, with a file of series."""

    plant: Plant
    series: Mapping[str, Series]

    @classmethod
    def of(cls, name: str, data: Path) -> Self:
        plant = load_plant(path := PLANTS / name)
        plant = plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR})})
        return cls(plant, load_series(plant, path, [str(data)]))

    def changed(self, **sections: Any) -> Self:
        return replace(self, plant=self.plant.model_copy(update=sections))

    def without(self, *names: str) -> Self:
        return self.changed(
            units={name: unit for name, unit in self.plant.units.items() if name not in names}
        )

    def week(self, monday: str) -> Timeline:
        zone = self.plant.zone
        return Timeline.regular(to_seconds(datetime.fromisoformat(monday), zone), 7 * DAY, HOUR, zone)

    def simulated(self, week: Timeline, policy: str, order: tuple[str, ...] | None = None) -> Record:
        planner = Optimiser(self.plant)
        run = backtest(self.plant, self.series, week.start, week.end, policy, planner=planner, order=order)
        return Record.of_backtest(run)

    def planned(self, weeks: Iterable[Timeline], solver: str) -> list[Record]:
        optimiser, records = Optimiser(self.plant), []
        for week in weeks:
            inputs = PlanInputs.from_series(self.plant, week, self.series)
            plan = optimiser.plan(PlanRequest(inputs, effort=Effort(solver, gap=0.001)))
            records.append(Record.of_plans(self.plant, [(inputs, plan)]))
        return records

    def net_cost(self, record: Record) -> float:
        """Less the worth of what the stores gained."""
        if record.unserved_kwh > 0.05:
            sys.exit(f"{record.policy} leaves {record.unserved_kwh:,.1f} kWh unserved")
        profiles = PlanInputs.from_series(self.plant, record.timeline, self.series).profiles
        return record.cost - record.stored_worth(worth_of_stored(self.plant, profiles))


def read_table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col="time")
    return table.set_axis(pd.to_datetime(table.index, utc=True))


def sample_weeks(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A week of each season, end to end from the first one's date, unless the whole year is asked for."""
    if options.whole_year:
        return table
    sample = pd.concat([table.iloc[168 * week : 168 * (week + 1)] for week in SEASONS])
    return sample.set_axis(table.index[168 * SEASONS[0] :][: len(sample)])


def sized(name: str, table: pd.DataFrame, options: Options, step: str = "1h") -> dict[str, Any]:
    """`stoker size` on an example, without the sensitivity to prices."""
    text = (
        (PLANTS / name)
        .read_text()
        .replace("  lifetime:", f"  price_change: 0\n  step: {step}\n  lifetime:", 1)
    )
    (path := options.work / name).write_text(text)
    return stoker.size(path, table, jobs=1, resume=path.with_suffix(".jsonl")).summary


def show(title: str, rows: Sequence[Sequence[object]]) -> None:
    cells = [[f"{cell:,.0f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    print(title, rows_text(cells, right=tuple(range(1, len(rows[0])))), sep="\n", end="\n\n", flush=True)


def show_designs(title: str, study: Mapping[str, Any]) -> None:
    named = [(f"best {place}", design) for place, design in enumerate(study["designs"], start=1)]
    named += [(key.replace("_", " "), study[key]) for key in ("as_filed", "reference") if study[key]]
    keys = ("annual_investment", "operating_cost", "annual_cost", "unserved_kwh")
    rows = [
        [name, *map(str, design["sizes"].values()), *(design[key] for key in keys)] for name, design in named
    ]
    title += f": {study['screened']} of {study['space']:,} designs screened, {study['days']} days"
    show(title, [["", *study["designs"][0]["sizes"], *keys], *rows])
