"""`stoker browse`"""

from pathlib import Path
from typing import Annotated

import typer

from stoker.options import AsJson
from stoker.output import print_json

Device = Annotated[
    str,
    typer.Argument(
        metavar="DEVICE",
        help="opc.tcp://HOST:PORT or bacnet://HOST:PORT; or, with --plant, the name of a connection.",
        show_default=False,
    ),
]
From = Annotated[
    Path | None,
    typer.Option(
        "--plant", metavar="PLANT", help="The plant file that has the login, certificates or router."
    ),
]


def command(device: Device, path: From = None, as_json: AsJson = False) -> None:
    """List an OPC UA server's nodes or a BACnet device's objects, as lines for a plant file."""
    from stoker.adapters.browse import browse, connection_at, connection_named
    from stoker.adapters.plant_file import load_plant
    from stoker.output.browse import listing_json, listing_text

    found = connection_named(load_plant(path), device) if path else connection_at(device)
    listing = browse(found, path.parent if path else Path())
    if as_json:
        print_json(listing_json(listing))
    else:
        print(listing_text(listing, with_connection=path is None))
