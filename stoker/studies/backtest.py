"""A backtest from a plant file and its series, for `stoker backtest` and the Python API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

from stoker.adapters.forecast_archive import load_archive
from stoker.adapters.series import common_span, require_series, with_history
from stoker.controller.errors import InputError
from stoker.controller.forecast.foresight import IssuedForecast, Sight
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.series import Series
from stoker.controller.timeline import iso_time
from stoker.options import parse_choice
from stoker.sim.autowire import autowire
from stoker.sim.backtest import POLICIES, SIGHTS, Progress, backtest
from stoker.sim.faults import Fault
from stoker.sim.result import Result
from stoker.sim.scenario import load_scenario

MOST_STEPS = 2_000_000
MOST_POLLS = 20_000_000
SHORTEST_POLL = 1.0  # seconds


def run_backtest(
    plant: Plant,
    plant_path: Path,
    series: Mapping[str, Series],
    start: float | None = None,
    end: float | None = None,
    policy: str = "mpc",
    forecast: str = "perfect",
    progress: Progress | None = None,
    scenario: Path | None = None,
    year_forecast: Mapping[str, Series] | None = None,
    *,
    poll: float | None = None,
    truth: Plant | None = None,
    outages: Sequence[Fault] = (),
    archive: Path | None = None,
) -> Result:
    """`start` and `end` default to what the series cover."""
    parse_choice(policy, POLICIES, "--policy")
    sight = cast(Sight, parse_choice(forecast, SIGHTS, "--forecast"))
    if archive and sight != "learned":
        raise InputError("--archive: archived forecasts need --forecast learned")
    start, end = covered_span(plant, plant_path, series, start, end)
    if (end - start) / plant.control.step > MOST_STEPS:
        raise InputError(f"--end: the backtest would have more than the limit of {MOST_STEPS:,} steps")
    if poll is not None:
        _check_poll(poll, plant.control.step, end - start)
    faults = load_scenario(scenario, autowire(plant), start) if scenario else []
    known = with_history(plant, plant_path, series) if sight == "learned" else series
    return backtest(
        plant,
        known,
        start,
        end,
        policy,
        sight,
        progress=progress,
        faults=[*faults, *outages],
        year_forecast=year_forecast,
        poll=poll,
        truth=truth,
        archive=_archived(archive, plant, start, end) if archive else (),
    )


def _archived(path: Path, plant: Plant, start: float, end: float) -> list[IssuedForecast]:
    forecasts = load_archive(path, plant)
    if not any(one.issued < end and one.series.end > start for one in forecasts):
        span = f"{iso_time(start, plant.zone)} to {iso_time(end, plant.zone)}"
        raise InputError(f"{path}: has no forecast for any time from {span}")
    return forecasts


def _check_poll(poll: float, step: float, span: float) -> None:
    if not min(SHORTEST_POLL, step) <= poll <= step:
        limits = (
            f"{format_duration(min(SHORTEST_POLL, step))} and the plant's step of {format_duration(step)}"
        )
        raise InputError(f"--poll: {format_duration(poll)} is not between {limits}")
    if span / poll > MOST_POLLS:
        raise InputError(f"--poll: the backtest would have more than the limit of {MOST_POLLS:,} polls")


def covered_span(
    plant: Plant, plant_path: Path, series: Mapping[str, Series], start: float | None, end: float | None
) -> tuple[float, float]:
    """The time to simulate, which every series that the plant uses must cover."""
    if start is not None and end is not None and end <= start:
        raise InputError(f"--end: {iso_time(end, plant.zone)} is not after --start")
    covered = common_span(plant, series)
    if covered is None and (start is None or end is None):
        require_series(plant, plant_path, series, 0.0, 0.0)
        raise InputError(f"{plant_path}: the plant uses no series, so give --start and --end")
    first, last = covered or (0.0, 0.0)
    start, end = first if start is None else start, last if end is None else end
    if end <= start:  # outside the series: ask for one step there, so that the message names the series
        start, end = (start, start + plant.control.step) if start >= last else (end - plant.control.step, end)
    require_series(plant, plant_path, series, start, end)
    return start, end
