"""Runs the poll job on APScheduler, whatever the system clock does."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from apscheduler.events import EVENT_JOB_ERROR, EVENT_JOB_EXECUTED
from apscheduler.executors.base import BaseExecutor, run_job
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

LATE = 0.5  # seconds past its turn after which a run is forced
STUCK = 10.0  # seconds past its turn after which the job counts as dead


class _Every(BaseTrigger):  # type: ignore[misc]
    """APScheduler's own interval lists every missed run: millions, when the clock is set years ahead."""

    def __init__(self, seconds: float) -> None:
        self._interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        if previous_fire_time is None:
            return now
        on_time = previous_fire_time + self._interval
        return on_time if on_time > now else now + self._interval


class _DaemonThreads(BaseExecutor):  # type: ignore[misc]
    """A pool's threads are joined at exit, so one stuck run would keep the process alive."""

    def _do_submit_job(self, job: Any, run_times: list[datetime]) -> None:
        def run() -> None:
            self._run_job_success(job.id, run_job(job, job._jobstore_alias, run_times, self._logger.name))

        threading.Thread(target=run, name="poll", daemon=True).start()


class PollSchedule:
    """Runs `job` every `interval` seconds and when woken, never twice at once."""

    def __init__(self, job: Callable[[], None], interval: float) -> None:
        logging.getLogger("apscheduler").setLevel(logging.ERROR)  # it reports every run
        self._job, self._interval = job, interval
        self._wanted = False
        self._began = self._finished = time.monotonic()
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": _DaemonThreads()})
        self._scheduler.add_job(self._run, _Every(interval), id="poll", misfire_grace_time=None)
        self._scheduler.add_listener(self._after_run, EVENT_JOB_EXECUTED | EVENT_JOB_ERROR)

    def start(self) -> None:
        self._began = self._finished = time.monotonic()
        self._scheduler.start()

    def stop(self) -> None:
        """Does not wait for a run in progress."""
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    def set_interval(self, interval: float) -> None:
        self._interval = interval
        self._scheduler.reschedule_job("poll", trigger=_Every(interval))

    def wake(self) -> None:
        """Run now, or as soon as the present run is over."""
        self._wanted = True
        with suppress(JobLookupError):  # stopped
            self._scheduler.modify_job("poll", next_run_time=datetime.now(UTC))

    def watch(self) -> None:
        """Call often: APScheduler sleeps through a step backwards of the system clock."""
        if time.monotonic() - self._began > self._interval + LATE:
            self.wake()

    @property
    def healthy(self) -> bool:
        """Whether a run has lately come to its end without an error."""
        return time.monotonic() - self._finished < self._interval + STUCK

    def _run(self) -> None:
        self._wanted, self._began = False, time.monotonic()
        self._job()
        self._finished = time.monotonic()

    def _after_run(self, _event: object) -> None:
        if self._wanted:
            self.wake()
