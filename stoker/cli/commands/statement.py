"""`stoker statement`: a month's bill and saving."""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson, PlantPath

Month = Annotated[
    str | None, typer.Option("--month", metavar="YYYY-MM", help="By default the latest month in the record.")
]
State = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="The daemon's state folder, if `run` was given one."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="CSV", help="Write every figure to this file.")]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="HTML", help="Write a page that prints on A4.")
]


def command(
    plant: PlantPath,
    month: Month = None,
    state: State = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Give a month's bill, energy, running hours and saving, from the daemon's record. It may be running."""
    from stoker.adapters.plant_file import load_plant
    from stoker.adapters.record.reader import RecordReader
    from stoker.controller.errors import InputError
    from stoker.daemon.service import default_state_folder
    from stoker.hmi.periods import Period
    from stoker.hmi.statement import monthly_statement
    from stoker.hmi.statement_forms import print_statement, statement_csv, statement_page
    from stoker.output import check_writable, print_json, write_text

    site, record = load_plant(plant), RecordReader(state or default_state_folder(plant, simulated=False))
    check_writable(out, [plant, record.path], report)
    check_writable(report, [plant, record.path])
    if month is not None:
        period = Period.parse("month", month, site.zone, "--month")
    elif span := record.span():
        period = Period.around("month", span[1] - 1, site.zone)
    else:
        raise InputError(f"{record.path}: nothing has been recorded yet")
    statement = monthly_statement(site, record, period)
    if out:
        write_text(out, statement_csv(statement))
    if report:
        write_text(report, statement_page(statement))
    (print_json if as_json else print_statement)(statement)
