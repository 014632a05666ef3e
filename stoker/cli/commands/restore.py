"""`stoker restore`: a backup into an empty state folder."""

from pathlib import Path
from typing import Annotated

import typer

from stoker.cli.commands.statement import State
from stoker.options import PlantPath

Backup = Annotated[
    Path, typer.Argument(metavar="BACKUP", help="What `stoker backup` wrote.", show_default=False)
]


def command(plant: PlantPath, backup: Backup, state: State = None) -> None:
    """Restore a backup into an empty state folder. A damaged backup is refused, and changes nothing."""
    from stoker.adapters.backup import restore
    from stoker.adapters.plant_file import load_plant
    from stoker.daemon.service import default_state_folder
    from stoker.output import printable

    site, folder = load_plant(plant).site.name, state or default_state_folder(plant, simulated=False)
    manifest = restore(backup, folder)
    print(printable(f"Restored the state of {manifest.site}, as of {manifest.made}, into {folder}."))
    if manifest.site != site:
        print(printable(f"Warning: the plant file is for another site, {site}."))
    print("Make sure that the old computer is off before you start Stoker on this one.")
