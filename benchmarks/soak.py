"""Runs `stoker run` for 10,000 steps, with the database down for a while, and checks that nothing grows.

python -m benchmarks.soak [STEPS]
"""

import signal
import sys
from contextlib import ExitStack, closing
from datetime import datetime
from math import pi, sin
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from tests.support.rig import Rig
from tests.support.servers import Broker, InfluxDb, wait_for

START = datetime.fromisoformat("2026-01-05T00:00+00:00").timestamp()
STEP = 900
OUTAGE = 720  # steps, with as many points as an hour at the default poll of 5 s
MOST_GROWTH = {"megabytes": 10.0, "threads": 1.0, "handles": 2.0}


class Sample(NamedTuple):
    step: int
    megabytes: float
    threads: int
    handles: int


def sample(daemon: psutil.Process, step: int) -> Sample:
    """The daemon with its urgent solver. The thorough one comes and goes, and runs at low priority."""
    family = [daemon, *(child for child in daemon.children() if child.nice() == daemon.nice())][:2]
    megabytes = sum(each.memory_info().rss for each in family) / 1e6
    return Sample(step, megabytes, sum(p.num_threads() for p in family), sum(p.num_fds() for p in family))


def soak(rig: Rig, database: InfluxDb, steps: int) -> list[Sample]:
    process = rig.run("--sim-clock")
    daemon, samples, outage_begins = psutil.Process(process.popen.pid), [], steps // 2
    actions = [(outage_begins, database.stop), (outage_begins + min(OUTAGE, steps // 4), database.start)]
    while not rig.live.finished.wait(0.25):
        samples.append(sample(daemon, int((rig.simulator.now - START) / STEP)))
        rig.heard.messages[:] = rig.heard.messages[-100:]
        if actions and samples[-1].step >= actions[0][0]:
            print(f"step {samples[-1].step}: database {actions[0][1].__name__}", flush=True)
            actions.pop(0)[1]()
    wait_for(lambda: not any((rig.state / "spool").glob("*")), 120)
    assert process.end(signal.SIGTERM) == 0
    return samples


def growth(samples: list[Sample], steps: int) -> dict[str, float]:
    """From the third tenth of the run, when all is warm, to the last."""
    tenths = [[s for s in samples if s.step * 10 // steps == tenth] for tenth in range(10)]
    medians = [{key: median(getattr(s, key) for s in tenth) for key in MOST_GROWTH} for tenth in tenths]
    for tenth, row in enumerate(medians, start=1):
        print(f"to step {tenth * steps // 10:>6}: " + ", ".join(f"{n:.1f} {key}" for key, n in row.items()))
    return {key: medians[-1][key] - medians[2][key] for key in MOST_GROWTH}


def steps_missing(database: InfluxDb, steps: int) -> dict[str, int]:
    missing = {}
    for measurement, field in {"measurement": "value", "setpoint": "run", "solve": "seconds"}.items():
        rows = database.query(f'SELECT {field} FROM "{measurement}"')
        missing[measurement] = len(set(range(steps)) - {(row["time"] / 1000 - START) // STEP for row in rows})
    return missing


def main(steps: int = 10_000) -> int:
    with ExitStack() as stack:
        folder, days = Path(stack.enter_context(TemporaryDirectory())), steps * STEP // 86400 + 1
        broker = stack.enter_context(closing(Broker(folder / "broker"))).start()
        database = stack.enter_context(closing(InfluxDb(folder / "influxdb"))).start()
        control = {"step": "15min", "poll": "15min", "horizon": "3h"}
        rig = stack.enter_context(Rig(folder, broker, database, start=START, **control))
        rig.write_prices([round(0.09 + 0.08 * sin(hour * pi / 12), 4) for hour in range(24 * (days + 2))])
        rig.simulate(speed=1e9, end=START + steps * STEP, patient=True)
        grown = growth(soak(rig, database, steps), steps)
        missing = steps_missing(database, steps)
    print("growth:", ", ".join(f"{n:+.1f} {key}" for key, n in grown.items()))
    print("steps with no point in the history:", missing)
    print(f"engine starts: {rig.simulator.starts['engine']}; unserved kWh: {rig.simulator.unserved or 0}")
    return int(any(grown[key] > most for key, most in MOST_GROWTH.items()) or any(missing.values()))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
