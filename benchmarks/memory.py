"""The memory of `stoker run` with its solver processes, on the hotel, with a broker and a database.

python -m benchmarks.memory [SITES_FOLDER]
"""

import json
import signal
import sys
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from stoker.adapters.plant_file import load_plant, read_document
from stoker.adapters.series import load_series
from stoker.controller.timeline import HOUR
from stoker.sim.autowire import DEVICE, LOOPBACK, autowire
from stoker.sim.live import LIVE, LiveSimulator
from stoker.sim.simulator import Simulator
from tests.support.rig import Process
from tests.support.servers import Broker, InfluxDb, unused_port

START = datetime.fromisoformat("2024-04-15T06:00+02:00").timestamp()
LENGTH = 2 * HOUR
SPEED = 180.0  # 5 s a step: time for a thorough search
MOST_MEGABYTES = 270


def write_wired(source: Path, target: Path, broker: Broker, database: InfluxDb) -> None:
    document, points = read_document(source).data, autowire(load_plant(source)).points
    document["control"]["mode"] = "auto"
    document["points"] = {name: point.model_dump(exclude_unset=True) for name, point in points.items()}
    document["connections"] = {
        "modbus": {DEVICE: {"host": LOOPBACK, "port": unused_port()}},
        "mqtt": {"host": LOOPBACK, "port": broker.port},
        "influxdb": {"url": database.url, "bucket": database.database},
    }
    target.write_text(json.dumps(document, indent=1))


def peak(daemon: psutil.Process, live: LiveSimulator) -> list[float]:
    """Each process's resident megabytes when their sum was largest. Shared pages count in each."""
    largest: list[float] = []
    while not live.finished.wait(0.05):
        with suppress(psutil.NoSuchProcess):
            sizes = [each.memory_info().rss / 1e6 for each in (daemon, *daemon.children(recursive=True))]
            largest = max(largest, sizes, key=sum)
    return largest


def main(sites: str = "../shared/sites") -> int:
    with ExitStack() as stack:
        folder, prices = Path(stack.enter_context(TemporaryDirectory())), str(Path(sites, "hotel.csv"))
        broker = stack.enter_context(closing(Broker(folder / "broker"))).start()
        database = stack.enter_context(closing(InfluxDb(folder / "influxdb"))).start()
        write_wired(Path(sites, "hotel.yaml"), path := folder / "hotel.yaml", broker, database)
        plant = load_plant(path)
        simulator = Simulator(plant, load_series(plant, path, [prices]), START, LIVE)
        live = stack.enter_context(LiveSimulator(simulator, SPEED, START + LENGTH, patient=True))
        options = ("--series", prices, "--state", folder / "state", "--sim-clock")
        daemon = stack.enter_context(closing(Process("run", path, *options)))
        sizes = peak(psutil.Process(daemon.popen.pid), live)
        assert daemon.end(signal.SIGTERM) == 0
        for row in database.query("SELECT count(seconds), median(seconds) FROM solve GROUP BY search"):
            print(f"{row['count']} {row['search']} searches, median {row['median']:.2f} s")
    print(f"peak: {sum(sizes):.0f} MB = " + " + ".join(f"{size:.0f}" for size in sizes), "(daemon + solvers)")
    return int(sum(sizes) > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
