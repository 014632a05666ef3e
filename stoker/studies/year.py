"""A year's plan from a plant file and its series, for `stoker year`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stoker.adapters.series import common_span, require_series
from stoker.adapters.solver_process import SolverProcess
from stoker.controller.billing.books import period_around
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, INSTANT, MINUTE, iso_time
from stoker.controller.year.plan import Progress, YearPlan, plan_year
from stoker.controller.year.weeks import week_step, weeks_between
from stoker.options import parse_period
from stoker.studies.backtest import covered_span
from stoker.studies.series import gather_series

SHORTEST_STEP = 15 * MINUTE
STUB = DAY  # series in another zone's time begin up to this long before the site's year


def year_series(
    plant: Plant, plant_path: Path, specs: Sequence[str], start: float | None, end: float | None
) -> dict[str, Series]:
    """Synthetic series are made to last until the end of the year."""
    series = gather_series(plant, plant_path, specs, start, end)
    covered = common_span(plant, series)
    if end is None and covered and any(source.synthetic for source in plant.series.values()):
        first = covered[0] if start is None else start
        return gather_series(
            plant, plant_path, specs, first, period_around(first + STUB, "year", plant.zone)[1]
        )
    return series


def run_year(
    plant: Plant,
    plant_path: Path,
    series: Mapping[str, Series],
    start: float | None,
    end: float | None,
    step: str | None,
    progress: Progress,
) -> YearPlan:
    seconds = parse_period(step, "--step") or week_step(plant)
    if step and not SHORTEST_STEP <= seconds <= DAY:
        raise InputError(f"--step: {step} is not between 15min and 1d")
    weeks = weeks_between(*_span(plant, plant_path, series, start, end), seconds, plant.zone)
    with SolverProcess(plant) as solver:
        return plan_year(plant, series, weeks, solver, progress)


def _span(
    plant: Plant, plant_path: Path, series: Mapping[str, Series], start: float | None, end: float | None
) -> tuple[float, float]:
    """Within one calendar year."""
    covered = common_span(plant, series)
    if start is None and covered:
        turn = period_around(covered[0], "year", plant.zone)[1]
        start = turn if turn - covered[0] < STUB and turn < (end or covered[1]) else covered[0]
    if start is None:
        require_series(plant, plant_path, series, 0.0, 0.0)
        raise InputError(f"{plant_path}: the plant uses no series, so give --start")
    year_end = period_around(start, "year", plant.zone)[1]
    if end is None:
        end = covered[1] if covered and start < covered[1] < year_end else year_end
    if end > year_end + INSTANT:
        raise InputError(f"--end: the year of the start is over at {iso_time(year_end, plant.zone)}")
    return covered_span(plant, plant_path, series, start, end)
