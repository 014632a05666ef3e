"""`--report` of `stoker backtest`, `plan`, `year` and `size`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.year.plan import YearPlan
from stoker.output import write_text
from stoker.output.plan import verdict
from stoker.output.progress import progress_bar
from stoker.output.year import standing_rows
from stoker.sim.autowire import autowire
from stoker.sim.comparison import Comparison, compare
from stoker.sim.faults import Fault
from stoker.sim.logged.report import replay_section
from stoker.sim.record import Record
from stoker.sim.report.operation import operation_report
from stoker.sim.report.page import Section, Table
from stoker.sim.report.sizing import sizing_report
from stoker.sim.result import Result
from stoker.sim.scenario import load_scenario
from stoker.sim.sizing.operation import planned_days
from stoker.studies.size import Sized


def report_backtest(
    path: Path,
    plant: Plant,
    series: Mapping[str, Series],
    result: Result,
    scenario: Path | None,
    outages: Sequence[Fault] = (),
    outcome: Mapping[str, Any] | None = None,
) -> None:
    faults = load_scenario(scenario, autowire(plant), result.simulator.start) if scenario else []
    with progress_bar("baselines") as progress:
        comparison = compare(Record.of_backtest(result), series, True, progress, [*faults, *outages])
    notes = [*[result.note] * (result.policy == "mpc"), *comparison.notes]
    sections = [replay_section(outcome)] if outcome and "actual" in outcome else []
    write_text(path, operation_report("Backtest", replace(comparison, notes=notes), sections))


def report_plan(path: Path, plant: Plant, series: Mapping[str, Series], now: PlanInputs, plan: Plan) -> None:
    comparison = _beside_rules(Record.of_plans(plant, [(now, plan)]), series)
    notes = verdict(plant, plan).splitlines()
    write_text(path, operation_report("Plan", replace(comparison, notes=notes)))


def report_year(path: Path, year: YearPlan, series: Mapping[str, Series]) -> None:
    record = Record.of_plans(year.plant, [(week.inputs, week.plan) for week in year.weeks], "year's plan")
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
