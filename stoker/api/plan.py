"""`stoker.plan`"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import pandas as pd

from stoker.api.plant import PlantSource, plant_and_path
from stoker.api.series import SeriesInput, series_for, time_index
from stoker.controller.plan import Plan
from stoker.options import parse_time
from stoker.output.plan import plan_columns
from stoker.studies.plan import first_situation, solve, with_options


@dataclass(frozen=True, eq=False)
class PlanResult:
    """The keys of `stoker plan --json`. Each table has a row for each step, by its start."""

    status: str
    cost: float
    gap: float | None
    solve_seconds: float
    flows: pd.DataFrame = field(repr=False)  # kW into each bus; the columns are (unit, bus)
    running: pd.DataFrame = field(repr=False)
    soc: pd.DataFrame = field(repr=False)  # at the step's end
    dumped: pd.DataFrame = field(repr=False)
    bill: pd.DataFrame = field(repr=False)  # money; the columns are (unit, item)
    shortfalls: pd.DataFrame = field(repr=False)  # a row for each: what, kwh, cause
    table: pd.DataFrame = field(repr=False)  # the columns of `--out`


def plan(
    plant: PlantSource,
    series: SeriesInput = None,
    *,
    start: str | date | None = None,
    horizon: str | timedelta | None = None,
    gap: float | None = None,
    time_limit: str | timedelta | None = None,
    solver: str | None = None,
) -> PlanResult:
    """One plan, as `stoker plan` makes it. Raises `InputError`, or `PlanningError` if none comes in time."""
    loaded, path = plant_and_path(plant)
    loaded = with_options(
        loaded, path, horizon=_written(horizon), gap=gap, time_limit=_written(time_limit), solver=solver
    )
    begins = parse_time(start, loaded.zone, "start")
    return _result(
        solve(loaded, first_situation(loaded, path, series_for(loaded, path, series, begins), begins))
    )


def _written(duration: str | timedelta | None) -> str | None:
    return f"{duration.total_seconds():f}s" if isinstance(duration, timedelta) else duration


def _result(made: Plan) -> PlanResult:
    index, units = time_index(made.timeline.starts, made.timeline.zone), made.units.items()

    def table(columns: Mapping[Any, Any], *levels: str) -> pd.DataFrame:
        frame = pd.DataFrame({key: values for key, values in columns.items() if values is not None}, index)
        return frame.rename_axis(columns=list(levels)) if levels and len(frame.columns) else frame

    return PlanResult(
        made.status,
        made.cost,
        made.gap,
        made.solve_seconds,
        flows=table(
            {(name, bus): kw for name, unit in units for bus, kw in unit.flows.items()}, "unit", "bus"
        ),
        running=table({name: unit.running for name, unit in units}),
        soc=table({name: unit.soc for name, unit in units}),
        dumped=table(made.dumped),
        bill=table(made.bill, "unit", "item"),
        shortfalls=pd.DataFrame(made.as_json()["shortfalls"], columns=["what", "kwh", "cause"]),
        table=table(plan_columns(made) | {"time": None}),
    )
