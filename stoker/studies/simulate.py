"""The simulated plant of `stoker sim`, from a plant file to its end."""

import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, iso_time
from stoker.options import parse_choice
from stoker.output import printable
from stoker.sim.live import LIVE, LiveSimulator
from stoker.sim.result import summary
from stoker.sim.scenario import load_scenario
from stoker.sim.simulator import Simulator
from stoker.sim.synthetic import synthetic_series
from stoker.studies.backtest import covered_span
from stoker.studies.series import SYNTHETIC_SEED, gather_series

FASTEST = 100_000
SYNTHETIC_LENGTH = 366 * DAY


def checked_speed(speed: float) -> float:
    if not 0 < speed <= FASTEST:
        raise InputError(f"--speed: must be above 0 and at most {FASTEST:,}, not {speed:g}")
    return speed


def serial_ends(plant: Plant, pairs: Sequence[str]) -> dict[str, str]:
    ports = [device.serial for device in plant.connections.modbus.values() if device.serial]
    ends = {}
    for pair in pairs:
        port, _, other = pair.partition("=")
        if not other:
            raise InputError(f"--serial: {pair!r} is not PORT=OTHER")
        ends[parse_choice(port, ports, "--serial")] = other
    return ends


def simulator_for(
    plant: Plant, path: Path, specs: Sequence[str], start: float | None, seed: int, scenario: Path | None
) -> Simulator:
    """With no series at all, it starts now, on synthetic ones."""
    series = gather_series(plant, path, specs, start)
    if series:
        start, _ = covered_span(plant, path, series, start, None)
    else:
        start = float(int(time.time())) if start is None else start
        series = _made_up(plant, start)
    faults = load_scenario(scenario, plant, start) if scenario else []
    return Simulator(plant, series, start, replace(LIVE, seed=seed), faults)


def serve(live: LiveSimulator) -> dict[str, Any]:
    """Run until the end or a signal. Returns the object of `--json`."""
    simulator, plant = live.simulator, live.simulator.plant
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: live.finished.set())
    with live:
        for line in (line for servers in live.servers.values() for line in servers.described()):
            _say(line)
        _say(f"Simulating {len(plant.points)} points from {iso_time(simulator.start, plant.zone)}")
        while not live.finished.wait(0.2):  # with a time limit, so that a signal is handled
            pass
    return summary(simulator, ceil((simulator.now - simulator.start) / plant.control.step), ())


def _made_up(plant: Plant, start: float) -> dict[str, Series]:
    if not plant.series_names:
        return {}
    _say(f"No --series was given, so these are synthetic: {', '.join(plant.series_names)}")
    return synthetic_series(plant, start, start + SYNTHETIC_LENGTH, SYNTHETIC_SEED)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
