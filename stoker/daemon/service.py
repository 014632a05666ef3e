"""Runs the daemon as a process: its files, signals and notices to systemd."""

import hashlib
import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import with_history
from stoker.adapters.systemd import Notifier
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.daemon import Daemon, Setup
from stoker.daemon.log_queue import logging_in_the_background
from stoker.daemon.signals import Signals
from stoker.studies.plan import with_options
from stoker.studies.series import gather_series

log = logging.getLogger(__name__)

GLANCE = 0.1  # seconds between looks at signals and at the poll job


def read_setup(path: Path, specs: Sequence[str], clock: Clock, now: float | None) -> Setup:
    plant = with_options(load_plant(path), path)  # refuses a solver that this computer lacks
    series = gather_series(plant, path, specs, now, real_clock=not isinstance(clock, SimulatedClock))
    return Setup(plant, path.parent, with_history(plant, path, series))


def default_state_folder(plant_path: Path, simulated: bool) -> Path:
    """systemd's, or one for this file. What a simulation taught must not steer the real plant."""
    if given := os.environ.get("STATE_DIRECTORY"):
        folder = Path(given.split(":")[0])
    else:
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        digest = hashlib.sha256(os.fsencode(plant_path.absolute())).hexdigest()[:8]
        folder = home / "stoker" / f"{plant_path.stem}-{digest}"
    return folder / "simulated" if simulated else folder


def serve(daemon: Daemon, clock: Clock, signals: Signals) -> None:
    """Until a signal says stop, or the daemon fails."""
    with logging_in_the_background():
        _run(daemon, clock, signals, Notifier())
        if daemon.failure:
            log.error("Stopped, because %s", daemon.failure)
        else:
            log.info("Stopped")


def _run(daemon: Daemon, clock: Clock, signals: Signals, notifier: Notifier) -> None:
    with daemon:
        _await_clock(clock, signals)
        if not signals.stop:
            daemon.start()
            log.info(
                "Running %r; the plant file's mode is %s", daemon.plant.site.name, daemon.plant.control.mode
            )
            _supervise(daemon, signals, notifier)
        notifier.stopping()


def _await_clock(clock: Clock, signals: Signals) -> None:
    if isinstance(clock, SimulatedClock) and not clock.started.wait(5 * GLANCE):
        log.info("Waiting for the simulator's time on sim/clock")
        while not (signals.stop or clock.started.wait(GLANCE)):
            pass


def _supervise(daemon: Daemon, signals: Signals, notifier: Notifier) -> None:
    ready = False
    while not (signals.stop or daemon.failure):
        if signals.reload:
            signals.reload = ready = False
            notifier.reloading()
            daemon.reload()
        daemon.watch()
        if daemon.view and daemon.healthy:
            if not ready:
                ready = True
                notifier.ready()
            notifier.alive()
        time.sleep(GLANCE)
