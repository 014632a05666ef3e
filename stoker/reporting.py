"""`--report` of `stoker backtest` and `stoker plan`."""

from collections.abc import Mapping
from pathlib import Path

from controller.forecast.series import Series
from controller.plan import Plan
from controller.plant.plant import Plant
from controller.situation import Situation
from sim.autowire import autowire
from sim.comparison import compare
from sim.record import Record
from sim.report.operation import operation_report
from sim.report.page import Section
from sim.result import Result
from sim.scenario import load_scenario
from stoker.output import write_text
from stoker.output.backtest import progress_bar
from stoker.output.plan import verdict


def report_backtest(
    path: Path, plant: Plant, series: Mapping[str, Series], result: Result, scenario: Path | None
) -> None:
    faults = load_scenario(scenario, autowire(plant), result.simulator.start) if scenario else []
    with progress_bar("baselines") as progress:
        comparison = compare(Record.of_backtest(result), series, True, progress, faults)
    known = Section("What the controller knew", [result.note] * (result.policy == "mpc"))
    write_text(path, operation_report("Backtest", comparison, [known]))


def report_plan(path: Path, plant: Plant, series: Mapping[str, Series], now: Situation, plan: Plan) -> None:
    """A plan already knows its series, so no other plan with hindsight stands beside it."""
    with progress_bar("baselines") as progress:
        comparison = compare(Record.of_plans(plant, [(now, plan)]), series, progress=progress)
    write_text(
        path, operation_report("Plan", comparison, [Section("Search", verdict(plant, plan).splitlines())])
    )
