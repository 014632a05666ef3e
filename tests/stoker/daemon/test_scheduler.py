"""Each way in which APScheduler, left to itself, would stop polling."""

import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import apscheduler.executors.base
import apscheduler.schedulers.base
import pytest

from stoker.daemon import scheduler
from stoker.daemon.scheduler import PollSchedule
from tests.support.servers import wait_for


@pytest.fixture
def system_clock(monkeypatch):
    """Set `ahead` to step the clock that the scheduler sees."""

    class Stepped(datetime):
        ahead = timedelta()

        @classmethod
        def now(cls, tz=None):
            return (datetime.now(UTC) + cls.ahead).astimezone(tz)

    for module in (scheduler, apscheduler.schedulers.base):
        monkeypatch.setattr(module, "datetime", Stepped)
    monkeypatch.setattr(apscheduler.executors.base, "datetime", Stepped)
    return Stepped


@pytest.fixture
def polling():
    started = []

    def start(job, interval):
        started.append(PollSchedule(job, interval))
        started[-1].start()
        return started[-1]

    yield start
    for each in started:
        each.stop()


def await_more(runs, count, meanwhile=lambda: None):
    wanted = len(runs) + count
    wait_for(lambda: meanwhile() or len(runs) >= wanted)


def test_a_run_that_is_seconds_late_still_happens(polling, system_clock):
    runs = []
    polls = polling(lambda: runs.append(1), 3600)
    # A run that falls due while the first is still ending would rightly be skipped.
    wait_for(lambda: runs and "poll" not in {thread.name for thread in threading.enumerate()})

    system_clock.ahead = timedelta(seconds=3630)
    await_more(runs, 1, polls._scheduler.wakeup)


def test_polls_go_on_after_a_step_backwards(polling, system_clock):
    runs = []
    polls = polling(lambda: runs.append(1), 0.05)
    wait_for(lambda: runs)

    system_clock.ahead = timedelta(days=-1)

    await_more(runs, 5, polls.watch)


def test_a_step_decades_ahead_brings_no_backlog(polling, system_clock):
    runs = []
    polling(lambda: runs.append(1), 0.05)
    wait_for(lambda: runs)

    system_clock.ahead = timedelta(days=365 * 55)

    await_more(runs, 5)


def test_the_hour_that_comes_twice_in_autumn_is_polled_like_any_other(polling, system_clock, monkeypatch):
    monkeypatch.setattr(apscheduler.schedulers.base, "get_localzone", lambda: ZoneInfo("Europe/Berlin"))
    change = datetime(2026, 10, 25, 1, tzinfo=UTC)
    system_clock.ahead = change - timedelta(seconds=0.3) - datetime.now(UTC)
    runs = []

    polling(lambda: runs.append(system_clock.now(UTC)), 0.1)

    wait_for(lambda: sum(run > change for run in runs) >= 4)
    assert len(runs) <= (runs[-1] - runs[0]).total_seconds() / 0.1 + 3


def test_a_wake_during_a_run_is_kept_for_afterwards(polling):
    runs, go_on = [], threading.Event()
    polls = polling(lambda: (runs.append(1), go_on.wait()), 3600)
    wait_for(lambda: runs)

    polls.wake()
    wait_for(lambda: polls._scheduler.get_job("poll").next_run_time > datetime.now(UTC))  # passed over
    assert len(runs) == 1
    go_on.set()

    wait_for(lambda: len(runs) == 2)


def test_a_job_that_fails_is_run_again_but_is_not_healthy(polling, monkeypatch):
    monkeypatch.setattr(scheduler, "STUCK", 0.1)
    runs = []

    polls = polling(lambda: runs.append(1) or 1 / 0, 0.05)

    wait_for(lambda: len(runs) > 2 and not polls.healthy)


def test_a_run_that_never_ends_blocks_neither_the_stop_nor_the_exit():
    program = """
import threading
from stoker.daemon.scheduler import PollSchedule
began = threading.Event()
polls = PollSchedule(lambda: (began.set(), threading.Event().wait()), 1)
polls.start()
began.wait()
polls.stop()
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == 0
