"""`stoker year`"""

from typing import Annotated

import typer

from stoker.options import AsJson, Out, PlantPath, Report, SeriesSpecs, Solver, Start, parse_time
from stoker.output import check_writable, print_json, write_csv

End = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="When the rules are settled; by default the end of the year or the series."
    ),
]
Step = Annotated[
    str | None, typer.Option(metavar="DURATION", help="By default the file's, but no shorter than 1h.")
]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    end: End = None,
    step: Step = None,
    solver: Solver = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Plan a year under its yearly rules, and show prices and targets for each week."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.plan import plan_columns
    from stoker.output.progress import stage_bars
    from stoker.output.year import year_text
    from stoker.studies.plan import with_options
    from stoker.studies.year import run_year, year_series

    plant = with_options(load_plant(path), path, solver=solver)
    for target in (out, report):
        check_writable(target, [*plant_files(plant, path), *(specs or ())])
    span = parse_time(start, plant.zone, "--start"), parse_time(end, plant.zone, "--end")
    series = year_series(plant, path, specs or (), *span)
    with stage_bars() as progress:
        year = run_year(plant, path, series, *span, step, progress)
    if out:
        write_csv(out, plan_columns(year.plan))
    if report:
        from stoker.studies.report import report_year

        report_year(report, year, series)
    if as_json:
        print_json(year.as_json())
    else:
        print(year_text(plant.site.name, year.as_json()))
