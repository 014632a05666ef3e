"""`stoker schedule`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.controller.errors import InputError
from stoker.options import AsJson, PlantPath, SeriesSpecs, Start, parse_time
from stoker.output import check_writable, print_json, write_text

Day = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="By default the day after --start; with --state, the latest declared."),
]
State = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Plan nothing, and read what this daemon has declared.")
]
Version = Annotated[int | None, typer.Option(metavar="NUMBER", help="With --state; by default the latest.")]
Out = Annotated[Path | None, typer.Option(metavar="CSV", help="Write the schedule to this file.")]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    day: Day = None,
    state: State = None,
    version: Version = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Give a day's exchange with the grid as CSV for a trader: planned afresh, or as it was declared."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.adapters.schedule_files import schedule_csv
    from stoker.controller.billing.statement import declaration_json, exchange_json
    from stoker.studies.market import declared_schedule, planned_schedule

    if state is None and version is not None:
        raise InputError("--version: needs --state, since only a declared schedule has versions")
    if state and (specs or start):
        raise InputError("--state: reads what was declared, so it takes neither --series nor --start")
    plant = load_plant(path)
    check_writable(
        out, [*plant_files(plant, path), *(specs or ()), *([state / "carried.json"] if state else ())]
    )
    wanted = parse_time(day, plant.zone, "--day")
    if state:
        declared, schedule = declared_schedule(plant, state, wanted, version)
        document = declaration_json(declared, schedule, plant.zone)
    else:
        schedule = planned_schedule(
            plant, path, specs or (), parse_time(start, plant.zone, "--start"), wanted
        )
        document = exchange_json(schedule, plant.zone)
    if out:
        write_text(out, schedule_csv(schedule, plant.zone))
    if as_json:
        print_json(document)
    elif out is None:
        print(schedule_csv(schedule, plant.zone), end="")
