"""`stoker size`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson, End, PlantPath, Report, SeriesSpecs, Solver, Start, parse_time
from stoker.output import check_writable, print_json, write_text

Out = Annotated[Path | None, typer.Option(metavar="YAML", help="Write the best design as a plant file.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Resume = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep finished work in this file, and go on from what it holds."),
]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    end: End = None,
    solver: Solver = None,
    jobs: Jobs = None,
    dask: Dask = None,
    resume: Resume = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Find the sizes of least annual cost, among those that the file's 'sizing' section offers."""
    from functools import partial

    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.progress import stage_bars
    from stoker.output.size import study_text
    from stoker.studies.plan import with_options
    from stoker.studies.series import gather_series
    from stoker.studies.size import run_sizing

    plant = with_options(load_plant(path), path, solver=solver)
    inputs = [*plant_files(plant, path), *(specs or ())]
    for written in filter(None, (resume, out, report)):
        check_writable(written, inputs)
        inputs.append(written)
    span = parse_time(start, plant.zone, "--start"), parse_time(end, plant.zone, "--end")
    series_over = partial(gather_series, plant, path, specs or ())
    with stage_bars() as progress:
        sized = run_sizing(
            plant, path, series_over, *span, jobs=jobs, dask=dask, resume=resume, progress=progress
        )
    if out:
        write_text(out, sized.plant_file(out.parent))
    if report:
        from stoker.studies.report import report_sizing

        report_sizing(report, sized)
    if as_json:
        print_json(sized.summary)
    else:
        print(study_text(sized.summary))
