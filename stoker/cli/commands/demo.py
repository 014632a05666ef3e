"""`stoker demo`: simulator, broker and daemon together."""

import logging
from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from stoker.controller.errors import InputError
from stoker.options import AsJson, SeriesSpecs, Start, parse_period
from stoker.output import console, print_json

A_DAY_A_MINUTE = 1440.0
INTERRUPTED = 130

AnyPlant = Annotated[
    Path | None, typer.Argument(metavar="[PLANT]", help="A plant file; by default a leisure centre.")
]
Speed = Annotated[float, typer.Option("--speed", metavar="N", help="At most so many times real time.")]
Length = Annotated[
    str | None, typer.Option("--for", metavar="DURATION", help="Simulated time to run; by default 24h.")
]
Port = Annotated[
    int | None,
    typer.Option("--port", metavar="N", min=0, max=65535, help="The page's; by default the file's, or any."),
]
Token = Annotated[
    str | None,
    typer.Option("--token", metavar="TEXT", help="Allows commands from the page, with this token."),
]
Truth = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A plant file for the simulator to follow instead of PLANT."),
]


def command(
    plant: AnyPlant = None,
    series: SeriesSpecs = None,
    speed: Speed = A_DAY_A_MINUTE,
    length: Length = None,
    start: Start = None,
    port: Port = None,
    token: Token = None,
    truth: Truth = None,
    as_json: AsJson = False,
) -> None:
    """Watch the daemon control a simulated plant, and compare its cost with heat-led control."""
    from stoker.daemon.signals import Signals
    from stoker.demo.runner import perform
    from stoker.demo.scenario import BUNDLED_PLANT, set_scene
    from stoker.demo.summary import DemoSummary
    from stoker.demo.wiring import page_for

    if not (isfinite(speed) and speed > 0):
        raise InputError(f"--speed: must be a number above 0, not {speed:g}")
    scene = set_scene(plant or BUNDLED_PLANT, series or [], start, parse_period(length, "--for"), truth)
    logging.getLogger().setLevel(logging.WARNING)
    signals = Signals()
    simulator, tally = perform(scene, speed, signals, page_for(scene.plant, port, token))
    if simulator.now > scene.start:
        verdict = DemoSummary.of(scene, simulator, tally)
        if as_json:
            print_json(verdict.as_json())
        else:
            console().print(verdict)
    if signals.stop:
        raise typer.Exit(INTERRUPTED)
