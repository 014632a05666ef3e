"""What the record costs: its size, the bytes written in a day, and the time of each view and of a poll.

python -m benchmarks.record

It uses the demo's plant, with a synthetic past, and Chromium.
"""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from stoker.adapters.plant_file import load_plant
from stoker.controller.timeline import DAY, HOUR, MINUTE, local_time
from stoker.daemon.daemon import Daemon
from stoker.demo.scenario import BUNDLED_PLANT
from tests.support.browser import WIDE
from tests.support.recording import fill_record, follow, recording
from tests.support.rig import Rig
from tests.support.servers import wait_for
from tests.support.tabs import chromium_tab
from tests.support.watched import Watched

PAST = 396 * DAY
BLOCK = 4096
POLLS = 150


def written() -> int:
    """Bytes that this process has handed to the kernel."""
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])


def a_day(folder: Path) -> None:
    """Each commit is waited for, so that none is merged with the next as it would be in a fast run."""
    site = Watched(poll=MINUTE, step=HOUR, horizon=24 * HOUR)
    statuses = list(site.moments(24))
    with recording(folder) as recorder:
        before, began, record = written(), time.thread_time(), recorder.record
        for status in statuses:
            follow(recorder, status)
            while record._is_due or record._busy_since:
                time.sleep(0.001)
        seconds = time.thread_time() - began
    print(f"the record writes {(written() - before) / 1e6:.1f} MB a day")
    size = len(json.dumps(statuses[-1].carried.as_json()))
    print(f"carried.json writes {-(-size // BLOCK) * BLOCK * DAY / MINUTE / 1e6:.1f} MB a day")
    print(f"recording and the baselines take {1e3 * seconds / len(statuses):.1f} ms for each poll")


def poll_time(daemon: Daemon) -> float:
    cycle, times = daemon._cycle, []
    poll = cycle.poll

    def timed(*arguments: object) -> object:
        began, view = time.thread_time(), poll(*arguments)
        times.append(time.thread_time() - began)
        return view

    cycle.poll = timed
    wait_for(lambda: len(times) >= POLLS, 120)
    cycle.poll = poll
    return median(times)


def view_times(address: str, month: str) -> Iterator[tuple[str, float]]:
    """From a fresh load of the page until the view is drawn, by the browser's clock: the median of three."""
    views = {
        "now": "#live-charts svg path",
        f"history?span=day&date={month}-10": "#history-charts svg path",
        f"history?span=week&date={month}-10": "#history-charts svg path",
        f"history?span=month&date={month}-10": "#history-charts svg path",
        f"events?from={month}-10&until={month}-11": "#events li",
        f"statement?month={month}": "#statement table",
        "schedule?day=today": "#schedule-table table",
    }
    with chromium_tab() as tab:
        tab.resize(WIDE)
        for view, sign in views.items():
            times = []
            for attempt in range(3):
                tab.go(f"{address}?{attempt}#{view}")
                tab.wait(f"document.querySelector('{sign}') && (window.drawn = performance.now())")
                times.append(tab.js("drawn") / 1e3)
            yield view, median(times)


def with_a_past(folder: Path, length: float) -> float:
    folder.mkdir()
    with Rig(folder, poll="40ms") as rig:
        rig.edit("connections:\n", "connections:\n  web: {port: 0}\n")
        fill_record(rig.state, load_plant(BUNDLED_PLANT), rig.start // 900 * 900 - length, rig.start)
        daemon = rig.simulate().daemon()
        wait_for(lambda: daemon.view and daemon.view.plan, 120)
        seconds = poll_time(daemon)
        if length:
            print(f"{length / DAY:.0f} days take {(rig.state / 'record.sqlite').stat().st_size / 1e6:.0f} MB")
            rig.edit("poll: 40ms", "poll: 5s")
            daemon.reload()
            month = f"{local_time(rig.start - 340 * DAY, 'UTC'):%Y-%m}"
            for view, taken in view_times(daemon.page.server.address, month):
                print(f"{taken:.2f} s for {view}")
        return seconds


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        a_day(Path(name, "day"))
        empty, full = with_a_past(Path(name, "empty"), 0), with_a_past(Path(name, "full"), PAST)
    print(f"a poll takes {1e3 * full:.2f} ms, {full / empty:.2f} times that with an empty record")
