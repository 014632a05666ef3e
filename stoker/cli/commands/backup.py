"""`stoker backup`: a site's state as one file."""

from pathlib import Path
from typing import Annotated

import typer

from stoker.cli.commands.statement import State
from stoker.options import PlantPath

Out = Annotated[Path, typer.Option("--out", metavar="ZIP", help="The file to write.", show_default=False)]


def command(plant: PlantPath, out: Out, state: State = None) -> None:
    """Save overrides, bookings, totals, learning and the record in one file. The daemon may be running."""
    import time

    from stoker.adapters.backup import back_up
    from stoker.adapters.plant_file import load_plant
    from stoker.controller.timeline import iso_time
    from stoker.daemon.service import default_state_folder
    from stoker.output import check_writable, printable

    site, folder = load_plant(plant), state or default_state_folder(plant, simulated=False)
    check_writable(out, [plant, *folder.glob("*.json"), *folder.glob("*.sqlite*")])
    manifest = back_up(folder, out, site.site.name, iso_time(time.time(), site.zone))
    print(
        printable(f"Saved {', '.join(sorted({name.partition('/')[0] for name in manifest.files}))} in {out}.")
    )
    print("The plant file, its series files and its secrets are not in it: keep your own copy of those.")
