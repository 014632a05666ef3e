"""`stoker sim`"""

from typing import Annotated

import typer

from stoker.cli.commands.backtest import Scenario
from stoker.options import AsJson, PlantPath, SeriesSpecs, Start, parse_period, parse_time
from stoker.output import print_json

Speed = Annotated[float, typer.Option(metavar="N", help="Simulated seconds in a real one.")]
Length = Annotated[
    str | None, typer.Option("--for", metavar="DURATION", help="Simulated time after which to stop.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same noise.")]
Watchdog = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION", help="Simulated time without a heartbeat before local control takes over."
    ),
]
Listen = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Serve the devices here instead of on loopback.")
]
Serial = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PORT=OTHER", help="Serve the file's serial PORT on OTHER, the far end of its cable."
    ),
]


def command(
    path: PlantPath,
    specs: SeriesSpecs = None,
    start: Start = None,
    speed: Speed = 1.0,
    length: Length = None,
    scenario: Scenario = None,
    seed: Seed = 0,
    watchdog: Watchdog = None,
    listen: Listen = None,
    serial: Serial = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the plant on its own Modbus, OPC UA, BACnet and MQTT points, until stopped."""
    from stoker.adapters.plant_file import load_plant
    from stoker.output.backtest import outcome_text
    from stoker.sim.live import LiveSimulator
    from stoker.studies.simulate import checked_speed, serial_ends, serve, simulator_for

    plant = load_plant(path)
    seconds, lapse = parse_period(length, "--for"), parse_period(watchdog, "--watchdog")
    speed, ends = checked_speed(speed), serial_ends(plant, serial or ())
    simulator = simulator_for(
        plant, path, specs or (), parse_time(start, plant.zone, "--start"), seed, scenario
    )
    end = None if seconds is None else simulator.start + seconds
    outcome = serve(LiveSimulator(simulator, speed, end, listen=listen, serial=ends, watchdog=lapse))
    if as_json:
        print_json(outcome)
    else:
        print(outcome_text(plant.site.name, outcome))
