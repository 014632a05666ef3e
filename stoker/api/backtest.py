"""`stoker.backtest`"""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from stoker.api.plant import PlantSource, plant_and_path
from stoker.api.series import SeriesInput, series_for, time_index
from stoker.options import parse_period, parse_time
from stoker.studies.backtest import run_backtest
from stoker.studies.plan import with_options


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """`summary` is the whole object of `stoker backtest --json`, and `table` has the columns of `--out`."""

    cost: float
    unserved_kwh: float
    steps: int
    starts: pd.Series = field(repr=False)
    final_soc: pd.Series = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    table: pd.DataFrame = field(repr=False)


def backtest(
    plant: PlantSource,
    series: SeriesInput = None,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    policy: str = "mpc",
    forecast: str = "perfect",
    solver: str | None = None,
    poll: str | None = None,
    archive: str | Path | None = None,
) -> BacktestResult:
    """A policy in closed loop against the simulator, as `stoker backtest` runs it. `end` is exclusive."""
    loaded, path = plant_and_path(plant)
    loaded = with_options(loaded, path, solver=solver)
    span = parse_time(start, loaded.zone, "start"), parse_time(end, loaded.zone, "end")
    known, seconds = series_for(loaded, path, series, *span), parse_period(poll, "poll")
    result = run_backtest(
        loaded, path, known, *span, policy, forecast, poll=seconds, archive=Path(archive) if archive else None
    )
    summary, index = result.as_json(), time_index(result.history.edges[:-1], loaded.zone)
    return BacktestResult(
        summary["cost"],
        summary["unserved_kwh"],
        summary["steps"],
        starts=pd.Series(summary["starts"], dtype=int),
        final_soc=pd.Series(summary["final_soc"], dtype=float),
        summary=summary,
        table=pd.DataFrame(result.history.columns(), index).drop(columns="time"),
    )
