"""A recorder on a state folder, and records to read."""

from contextlib import closing, contextmanager

import numpy as np

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.record.entries import Event, Row
from stoker.adapters.record.writer import MOST_WAITING, Record
from stoker.adapters.state_folder import StateFolder
from stoker.controller.timeline import DAY, HOUR
from stoker.hmi.recorder import Recorder
from tests.support.servers import wait_for


@contextmanager
def recording(folder):
    with (
        StateFolder(folder) as state,
        closing(StatePersistence(state)) as persistence,
        closing(Recorder(persistence)) as recorder,
    ):
        yield recorder


def follow(recorder, status):
    """What its threads do with a poll, done here and now."""
    recorder.follow(status)
    recorder.comparison.follow(status)


def settle(record):
    """Waits until everything so far is on the disk, or has failed to get there."""
    done = []
    record.add(Event(0.0, "test", "a marker"))
    record.after_commit(lambda: done.append(True))
    wait_for(lambda: done)


def fill_record(folder, plant, start, end):
    """A synthetic past for any plant: a daily wave through every unit, a plan, a baseline and some events."""
    folder.mkdir(exist_ok=True)
    kinds = {name: unit.type for name, unit in plant.machines.items()}
    with closing(Record(folder)) as record:
        for count, time in enumerate(np.arange(start, end - 899, 900.0).tolist()):
            wave = 0.6 + 0.4 * np.sin(2 * np.pi * time / DAY) * np.cos(time / DAY / 3)
            means = {}
            for name, unit in plant.machines.items():
                for _, bus in unit.bus_keys():
                    takes = kinds[name] == "demand" or (
                        plant.buses[bus].carrier == "fuel" and kinds[name] != "supply"
                    )
                    means["flow", name, bus] = 300 * wave * (-1 if takes else 1)
                if kinds[name] in ("tank", "battery"):
                    means["level", name] = wave
                elif kinds[name] in ("grid", "supply"):
                    means |= {("buy", name): 0.2 * wave, ("bill", name, "import"): 40 * wave}
                elif kinds[name] != "demand":
                    means["running", name] = 1.0
            costs = {
                ("net", "heat-led", side): money * wave for side, money in (("plant", 80), ("baseline", 90))
            }
            costs["compared", "heat-led"] = 1.0
            planned = {key: 0.9 * x for key, x in means.items() if key[0] in ("flow", "level")} | {
                ("cost",): 75 * wave
            }
            for track, source, values in (
                ("plant", "plan", means),
                ("baseline", "", costs),
                ("plan", "plan", planned),
            ):
                record.put(Row.of(track, time, time + 900, "auto", source, values))
            if time % (6 * HOUR) == 0:
                record.add(Event(time, "start", "engine started", "engine"))
            if count % (MOST_WAITING // 4) == 0:
                wait_for(lambda: record.commit() or not record._new_rows)
