"""Tomorrow's schedule and offers from a plant file and its series, and the schedules that were declared."""

from collections.abc import Sequence
from math import inf
from pathlib import Path

from stoker.adapters.schedule_files import FOLDER, saved_books
from stoker.adapters.series import common_span
from stoker.adapters.solver_process import SolverProcess
from stoker.controller.billing.books import Declaration, Exchange
from stoker.controller.errors import InputError
from stoker.controller.market.offers import Offer, OfferRequest, OfferStudy
from stoker.controller.market.schedules import day_after, schedule_of, whole_version
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Market
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import DAY, INSTANT, local_time
from stoker.options import parse_choice
from stoker.studies.plan import first_situation, solve
from stoker.studies.series import gather_series

FURTHEST_DAY = 7 * DAY


def planned_schedule(
    plant: Plant, path: Path, specs: Sequence[str], start: float | None, day: float | None
) -> Exchange:
    market = _market_of(plant, path)
    inputs, midnight = _until_the_end_of(day, plant, path, specs, start)
    interval, end = market.interval(plant.control.step), day_after(midnight, plant.zone)
    return schedule_of(solve(plant, inputs), market.grid, midnight, end, interval)


def planned_offers(
    plant: Plant,
    path: Path,
    specs: Sequence[str],
    start: float | None,
    day: float | None,
    reserve: str | None = None,
    kw: float | None = None,
) -> list[Offer]:
    if not (reserves := _market_of(plant, path).reserves):
        raise InputError(f"{path}: has no market.reserves; give one, with kw: 0 if nothing is sold yet")
    if reserve is not None:
        parse_choice(reserve, reserves, "--reserve")
    if kw is not None and not kw > 0:
        raise InputError(f"--kw: must be above 0, not {kw:g}")
    inputs, midnight = _until_the_end_of(day, plant, path, specs, start)
    with SolverProcess(plant) as solver:
        return OfferStudy(plant, OfferRequest(None, reserve, kw or inf), midnight, inputs).run(solver)


def declared_schedule(
    plant: Plant, state: Path, day: float | None, number: int | None
) -> tuple[Declaration, Exchange]:
    """By default the latest version of the latest day."""
    books = saved_books(state)
    if not books.versions:
        raise InputError(f"{state}: no schedule has been declared")
    midnight = (
        max(version.day for version in books.versions) if day is None else day_after(day, plant.zone, 0)
    )
    versions = [version for version in books.versions if abs(version.day - midnight) < INSTANT]
    date = local_time(midnight, plant.zone).date()
    if not versions:
        raise InputError(f"--day: {state} holds no schedule for {date}; older ones are in {state / FOLDER}")
    if number is not None and not 1 <= number <= len(versions):
        raise InputError(f"--version: {date} has the versions 1 to {len(versions)}")
    wanted = versions[-1 if number is None else number - 1]
    return wanted, whole_version(books, wanted)


def _market_of(plant: Plant, path: Path) -> Market:
    if plant.market is None:
        raise InputError(f"{path}: has no 'market' section")
    return plant.market


def _until_the_end_of(
    day: float | None, plant: Plant, path: Path, specs: Sequence[str], start: float | None
) -> tuple[PlanInputs, float]:
    """The inputs from `start` to the end of that day, by default the next one; and the day's midnight."""
    zone = plant.zone
    if start is None and day is not None:
        start = day_after(day, zone, 0)
    series = gather_series(plant, path, specs, start, None if day is None else day + 2 * DAY)
    if start is None:
        one_step = plant.control.model_copy(update={"horizon": plant.control.step})
        start = first_situation(
            plant.model_copy(update={"control": one_step}), path, series, None
        ).timeline.start
    midnight = day_after(start, zone) if day is None else day_after(day, zone, 0)
    if not start - INSTANT <= midnight <= start + FURTHEST_DAY:
        raise InputError("--day: must begin at --start, or within seven days after it")
    # Look as far past the day as the file's horizon and the series allow, so that stores are not run down.
    covered = common_span(plant, series)
    usual = min(plant.control.horizon, covered[1] - start if covered else inf)
    horizon = max(day_after(midnight, zone) - start, usual)
    longer = plant.model_copy(update={"control": plant.control.model_copy(update={"horizon": horizon})})
    return first_situation(longer, path, series, start), midnight
