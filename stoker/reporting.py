"""`--report` of `stoker backtest`, `plan`, `year` and `size`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from controller.forecast.series import Series
from controller.plan import Plan
from controller.plant.plant import Plant
from controller.situation import Situation
from controller.year.plan import YearPlan
from sim.autowire import autowire
from sim.comparison import Comparison, compare
from sim.record import Record
from sim.report.operation import operation_report
from sim.report.page import Section, Table
from sim.report.sizing import sizing_report
from sim.result import Result
from sim.scenario import load_scenario
from sim.sizing.operation import planned_days
from stoker.output import write_text
from stoker.output.plan import verdict
from stoker.output.progress import progress_bar
from stoker.output.year import standing_rows
from stoker.sizing import Sized


def report_backtest(
    path: Path, plant: Plant, series: Mapping[str, Series], result: Result, scenario: Path | None
) -> None:
    faults = load_scenario(scenario, autowire(plant), result.simulator.start) if scenario else []
    with progress_bar("baselines") as progress:
        comparison = compare(Record.of_backtest(result), series, True, progress, faults)
    notes = [*[result.note] * (result.policy == "mpc"), *comparison.notes]
    write_text(path, operation_report("Backtest", replace(comparison, notes=notes)))


def report_plan(path: Path, plant: Plant, series: Mapping[str, Series], now: Situation, plan: Plan) -> None:
    comparison = _beside_rules(Record.of_plans(plant, [(now, plan)]), series)
    notes = verdict(plant, plan).splitlines()
    write_text(path, operation_report("Plan", replace(comparison, notes=notes)))


def report_year(path: Path, year: YearPlan, series: Mapping[str, Series]) -> None:
    record = Record.of_plans(year.plant, [(week.situation, week.plan) for week in year.weeks], "year's plan")
    titles, *rows = standing_rows(year.rules)
    sections = [Section("Yearly rules", [Table(titles, rows, text_columns=2)])] if rows else []
    write_text(path, operation_report("Year", _beside_rules(record, series), sections))


def report_sizing(path: Path, sized: Sized) -> None:
    """The study kept only the best design's bill, so its days are planned once more."""
    job, plans = sized.best_year, []
    plant = Plant.model_validate(job.plant)
    with progress_bar("best design") as progress:
        for day in planned_days(plant, job):
            plans.append(day)
            progress(len(plans), job.setting.days)
    best = _beside_rules(Record.of_plans(plant, plans), job.setting.series)
    write_text(path, sizing_report(sized.summary, best))


def _beside_rules(planned: Record, series: Mapping[str, Series]) -> Comparison:
    """A plan already knows its series, so no other plan with hindsight stands beside it."""
    with progress_bar("baselines") as progress:
        return compare(planned, series, progress=progress)
