"""`stoker offer`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson, PlantPath, SeriesSpecs, Start, parse_time
from stoker.output import check_writable, print_json, write_csv

Day = Annotated[str | None, typer.Option(metavar="DATE", help="By default the day after --start.")]
Reserve = Annotated[str | None, typer.Option(metavar="NAME", help="Only this one of market.reserves.")]
MostKw = Annotated[float | None, typer.Option("--kw", metavar="KW", help="Offer no more than this.")]
TimeLimit = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="For each of a block's two plans; by default the file's."),
]
Out = Annotated[Path | None, typer.Option(metavar="CSV", help="Write the offers to this file.")]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    day: Day = None,
    reserve: Reserve = None,
    kw: MostKw = None,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """For each of tomorrow's blocks, give the reserve that the plant can hold and the lowest price for it."""
    from stoker.adapters.plant_file import load_plant, plant_files
    from stoker.output.table import rows_text
    from stoker.studies.market import planned_offers
    from stoker.studies.plan import with_options

    plant = with_options(load_plant(path), path, time_limit=time_limit)
    check_writable(out, [*plant_files(plant, path), *(specs or ())])
    times = parse_time(start, plant.zone, "--start"), parse_time(day, plant.zone, "--day")
    offers = [
        offer.as_json(plant.zone) for offer in planned_offers(plant, path, specs or (), *times, reserve, kw)
    ]
    if out:
        write_csv(out, {key: [offer[key] for offer in offers] for key in offers[0]})
    if as_json:
        print_json({"currency": plant.site.currency, "offers": offers})
        return
    rows = [["reserve", "direction", "from", "until", "kW", f"{plant.site.currency} per kW and hour"]]
    for offer in offers:
        span = offer["from"][:16].replace("T", " "), offer["until"][11:16]
        price = "" if offer["price"] is None else f"{offer['price']:.5f}"
        rows.append([offer["reserve"], offer["direction"], *span, f"{offer['kw']:,.1f}", price])
    print(rows_text(rows, right=(4, 5)))
