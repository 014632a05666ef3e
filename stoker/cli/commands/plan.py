"""`stoker plan`"""

from typing import Annotated

import typer

from stoker.options import AsJson, Out, PlantPath, Report, SeriesSpecs, Solver, Start, parse_time
from stoker.output import check_writable, print_json, write_csv

Horizon = Annotated[
    str | None, typer.Option(metavar="DURATION", help="How far ahead, such as 48h; by default the file's.")
]
Gap = Annotated[
    float | None,
    typer.Option(metavar="FRACTION", help="Stop when proven this close to the best; by default the file's."),
]
TimeLimit = Annotated[
    str | None, typer.Option(metavar="DURATION", help="The deadline, such as 60s; by default the file's.")
]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    horizon: Horizon = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    solver: Solver = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Make one plan, and show what every unit does in every step."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.plan import plan_columns, plan_text
    from stoker.studies.plan import first_situation, solve, with_options
    from stoker.studies.series import gather_series

    plant = with_options(
        load_plant(path), path, horizon=horizon, gap=gap, time_limit=time_limit, solver=solver
    )
    files = [*plant_files(plant, path), *(specs or ())]
    check_writable(out, files)
    check_writable(report, files, other_output=out)
    begins = parse_time(start, plant.zone, "--start")
    series = gather_series(plant, path, specs or (), begins)
    inputs = first_situation(plant, path, series, begins)
    plan = solve(plant, inputs)
    if out:
        write_csv(out, plan_columns(plan))
    if as_json:
        print_json(plan.as_json())
    else:
        print(plan_text(plant, inputs, plan, with_steps=out is None))
    if report:
        from stoker.studies.report import report_plan

        report_plan(report, plant, series, inputs, plan)
