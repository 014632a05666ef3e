"""The history writer. Recording never waits: a thread of its own talks to the database and the disk."""

import logging
import threading
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Self

from stoker.adapters.influx.database import Database, Unavailable
from stoker.adapters.influx.lines import Fields, to_line
from stoker.adapters.influx.spool import Spool
from stoker.controller.plant.wiring import InfluxConnection

log = logging.getLogger(__name__)

BATCH, SPOOL_BATCH = 5000, 500
MOST_IN_MEMORY = 100_000
REJECTION_SHOWN = 600.0  # seconds for which a rejected point counts as a problem

_Record = tuple[str, Mapping[str, str], Fields, float]


class HistoryWriter:
    """Points go to the database each `interval`; while it is down, to the spool; failing that, to memory."""

    def __init__(self, connection: InfluxConnection, spool_folder: Path, interval: float = 1.0) -> None:
        self._database = Database(connection)
        self._spool = Spool(spool_folder, connection.spool_megabytes * 1e6)
        self._interval = interval
        self._recorded: deque[_Record] = deque(maxlen=MOST_IN_MEMORY)
        self._held: deque[str] = deque(maxlen=MOST_IN_MEMORY)  # taken from `_recorded`, not yet safe
        self._keeping = threading.RLock()  # guards `_held` and the spool; never held across a request
        self._newest: str | None = None
        self._outage: str | None = None
        self._disk_trouble: str | None = None
        self._rejection = "", -REJECTION_SHOWN
        self._wake, self._closing = threading.Event(), threading.Event()
        self._flushes: deque[Future[bool]] = deque()
        self._thread = threading.Thread(target=self._work, name="influxdb", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def record(self, measurement: str, tags: Mapping[str, str], fields: Fields, time: float) -> None:
        self._recorded.append((measurement, dict(tags), dict(fields), time))
        if len(self._recorded) == BATCH:
            self._wake.set()

    @property
    def problem(self) -> str | None:
        if self._outage:
            full = "the spool is full, and the oldest points are being lost" if self._spool.dropped else None
            return f"{self._outage}; {self._disk_trouble or full or 'points wait on disk'}"
        reason, when = self._rejection
        return f"points were rejected: {reason}" if reason and monotonic() < when + REJECTION_SHOWN else None

    def flush(self, timeout: float) -> bool:
        """Whether all that was recorded, the spool included, reached the database in this time."""
        done: Future[bool] = Future()
        self._flushes.append(done)
        self._wake.set()
        with suppress(TimeoutError):
            return done.result(timeout)
        return False

    def close(self, timeout: float = 3.0) -> None:
        """What the database does not take in time is spooled; sending a point twice does no harm."""
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout)
        self._take_recorded()
        self._spool_held()

    def _work(self) -> None:
        is_last = False
        while not is_last:
            self._wake.wait(self._interval)
            self._wake.clear()
            is_last = self._closing.is_set()
            flushes = [self._flushes.popleft() for _ in range(len(self._flushes))]
            self._deliver()
            for done in flushes:
                done.set_result(self._outage is None and not self._spool)
        self._database.close()

    def _deliver(self) -> None:
        try:
            self._send_held()
            while self._spool and not self._closing.is_set():
                self._replay_oldest()
                self._send_held()
        except Unavailable as error:
            if self._outage is None:
                log.warning("history: %s", error)
            self._outage = str(error)
            self._take_recorded()
            self._spool_held()
        if not self._spool and not self._held:
            self._outage, self._disk_trouble, self._spool.dropped = None, None, 0

    def _take_recorded(self) -> None:
        with self._keeping:
            for _ in range(len(self._recorded)):
                record = self._recorded.popleft()
                try:
                    self._held.extend(filter(None, [to_line(*record)]))
                except (TypeError, ValueError, OverflowError) as error:
                    self._note_rejection(f"{record[0]}: {error}")
            self._newest = self._held[-1] if self._held else self._newest

    def _send_held(self) -> None:
        """New points wait behind the spool, since a later point may overwrite an earlier one."""
        self._take_recorded()
        if self._spool:
            self._spool_held()
        while batch := self._next_batch(BATCH):
            self._send(batch)
            with self._keeping:
                if self._held and self._held[0] is batch[0]:  # unless `close` has spooled them meanwhile
                    for _ in batch:
                        self._held.popleft()

    def _next_batch(self, size: int) -> list[str]:
        with self._keeping:
            return list(islice(self._held, size))

    def _replay_oldest(self) -> None:
        with self._keeping:
            lines = self._spool.oldest()
        if lines:
            self._send(lines)
        with self._keeping:
            if not self._closing.is_set():
                self._spool.remove_oldest()

    def _send(self, lines: list[str]) -> None:
        outcome = self._database.write(lines, self._newest)
        if outcome.refused:
            with self._keeping, suppress(OSError):
                if self._spool.set_aside(outcome.refused):
                    self._note_rejection(
                        f"{outcome.reason}; they are kept, and offered again at the next start"
                    )
                    return
            raise Unavailable(outcome.reason)
        if outcome.reason:
            self._note_rejection(outcome.reason)

    def _note_rejection(self, reason: str) -> None:
        if not self._rejection[0] or monotonic() > self._rejection[1] + REJECTION_SHOWN:
            log.warning("history: points were rejected: %s", reason)
        self._rejection = reason, monotonic()

    def _spool_held(self) -> None:
        with self._keeping:
            try:
                while batch := self._next_batch(SPOOL_BATCH):
                    self._spool.append(batch)
                    for _ in batch:
                        self._held.popleft()
                    self._disk_trouble = None
            except OSError as error:
                self._disk_trouble = (
                    f"points wait in memory, as the spool cannot be written: {error.strerror}"
                )
