"""`stoker fit`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson, End, PlantPath, SeriesSpecs, Start, parse_time
from stoker.output import check_writable, print_json, write_text

Logs = Annotated[
    list[Path],
    typer.Option("--log", metavar="FILE", help="A trend log with columns named as points. May be repeated."),
]
Fitted = Annotated[Path | None, typer.Option(metavar="YAML", help="Write the fitted plant file here.")]
Report = Annotated[
    Path | None, typer.Option(metavar="HTML", help="Write measured against fitted to this file.")
]


def command(
    path: PlantPath,
    logs: Logs,
    specs: SeriesSpecs = None,
    start: Start = None,
    end: End = None,
    out: Fitted = None,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Fit the machines' curves and the stores' capacities and losses to the plant's own log."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.fit import fit_text
    from stoker.studies.fit import run_fit

    plant = load_plant(path)
    inputs = [*plant_files(plant, path), *logs, *(specs or ())]
    check_writable(out, inputs)
    check_writable(report, inputs, other_output=out)
    span = parse_time(start, plant.zone, "--start"), parse_time(end, plant.zone, "--end")
    study = run_fit(plant, path, logs, specs or (), *span)
    if out:
        write_text(out, study.plant_file(out))
    if as_json:
        print_json(study.as_json())
    else:
        print(fit_text(plant.site.name, study.as_json()))
    if report:
        from stoker.sim.logged.report import fit_report

        write_text(report, fit_report(study.fit, study.as_json()))
