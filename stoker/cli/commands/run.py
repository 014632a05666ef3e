"""`stoker run`: the daemon."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from stoker.options import PlantPath, SeriesSpecs

State = Annotated[
    Path | None,
    typer.Option(
        "--state", metavar="DIR", help="What outlasts a restart; by default under ~/.local/state/stoker."
    ),
]
SimClock = Annotated[bool, typer.Option("--sim-clock", help="Take the time from `stoker sim`.")]


def command(
    plant: PlantPath, series: SeriesSpecs = None, state: State = None, sim_clock: SimClock = False
) -> None:
    """Control the plant until stopped. Series files are forecasts until newer ones arrive."""
    from stoker.daemon.signals import Signals

    signals = Signals()  # before the slow imports: a signal during them must not kill the process

    from stoker.daemon.clocks import SimulatedClock, SystemClock
    from stoker.daemon.daemon import Daemon
    from stoker.daemon.service import default_state_folder, read_setup, serve

    clock = SimulatedClock() if sim_clock else SystemClock()
    folder = state or default_state_folder(plant, sim_clock)
    daemon = Daemon(partial(read_setup, plant, series or [], clock), folder, clock)
    serve(daemon, clock, signals)
    if daemon.failure:
        raise typer.Exit(1)
