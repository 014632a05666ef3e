"""Writes the record from a thread of its own. Whatever the disk does, no caller waits and nothing raises."""

import json
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from stoker.adapters.record import database
from stoker.adapters.record.entries import Event, Key, Row, Track
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.adapters.throttle import Throttle
from stoker.adapters.worker import Worker
from stoker.controller.timeline import DAY, HOUR

DAYS_KEPT = 430  # so that the same month of last year is whole
MOST_EVENTS = 200_000
MOST_REFUSALS = 20_000  # so that a flood of bad commands cannot push other events out
MOST_WAITING = 20_000  # rows, and events, that are held in memory while the disk is full
RETRY = 2.0
PATIENCE = 2.0  # seconds that an answer waits for a disk that hangs
HUNG_AFTER = 30.0
DAMAGE_ALARM_LASTS = DAY


class Record(RecordReader):
    """The daemon's record. What has yet to reach the disk is read from memory."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._database: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._new_rows: dict[tuple[Track, float], Row] = {}
        self._new_events: dict[int, Event] = {}
        self._new_documents: dict[str, Any] = {}
        self._callbacks: deque[tuple[int, float, Callable[[], None]]] = deque()
        self._calling = threading.RLock()
        self._last_id = self._settled_id = 0
        self._is_due = self._is_suspect = False
        self._failure: str | None = None
        self._damage: tuple[str, float] | None = None
        self._busy_since: float | None = None
        self._pruning, self._events_since_pruning = Throttle(6 * HOUR), 0
        self._attempt()
        self._worker = Worker("record", self._work, rest=RETRY)
        self._worker.start()

    def put(self, row: Row) -> None:
        """Replaces the row with the same start. It reaches the disk with the next commit."""
        with self._lock:
            self._new_rows[row.track, row.start] = row
            _trim(self._new_rows)

    def keep(self, name: str, document: Any) -> None:
        with self._lock:
            self._new_documents[name] = document

    def add(self, event: Event) -> None:
        """Ids follow the wall clock where they can, so they stay unique if the file could not be opened."""
        with self._lock:
            self._last_id = max(self._last_id + 1, time.time_ns() // 1_000_000)
            self._new_events[self._last_id] = replace(event, id=self._last_id)
            _trim(self._new_events)
        self.commit()

    def commit(self) -> None:
        self._is_due = True
        self._worker.wake()

    def after_commit(self, callback: Callable[[], None]) -> None:
        """Calls back, in order, once the events so far are on the disk or it is clear that they cannot be."""
        self._callbacks.append((self._last_id, time.monotonic() + PATIENCE, callback))
        self._call_back()

    def problem(self) -> str | None:
        """The cause of an alarm. Ask at every poll: that also releases answers that a hung disk holds up."""
        self._call_back()
        if (since := self._busy_since) and time.monotonic() - since > HUNG_AFTER:
            return f"the disk has not finished writing {self.path}; new entries are held in memory"
        if self._damage and time.monotonic() - self._damage[1] < DAMAGE_ALARM_LASTS:
            return self._failure or self._damage[0]
        return self._failure

    def close(self) -> None:
        self._is_due = True
        self._worker.finish(5.0)
        self._settled_id = self._last_id
        self._call_back()
        if self._busy_since is None:
            self._disconnect()

    def events(self, wanted: EventFilter) -> list[Event]:
        with self._lock:
            waiting = {n: event for n, event in self._new_events.items() if wanted.admits(event)}
        found = {event.id: event for event in super().events(wanted)} | waiting
        return [found[number] for number in sorted(found)[-wanted.limit :]]

    def document(self, name: str) -> Any:
        return self._new_documents.get(name) or super().document(name)

    def span(self, track: Track = "plant") -> tuple[float, float] | None:
        with self._lock:
            times = [t for row in self._new_rows.values() if row.track == track for t in (row.start, row.end)]
        times += super().span(track) or ()
        return (min(times), max(times)) if times else None

    def _rows(self, track: Track, start: float, end: float) -> list[Row]:
        with self._lock:
            waiting = [row for row in self._new_rows.values() if row.track == track]
        rows = {row.start: row for row in super()._rows(track, start, end)}
        rows |= {row.start: row for row in waiting if row.start < end and row.end > start}
        return [rows[begins] for begins in sorted(rows)]

    def _unreadable(self, error: sqlite3.Error) -> Sequence[Any]:
        self._is_suspect |= database.is_damage(error)
        return ()

    def _call_back(self) -> None:
        with self._calling:
            while self._callbacks:
                needs, deadline, callback = self._callbacks[0]
                if needs > self._settled_id and time.monotonic() < deadline:
                    return
                self._callbacks.popleft()
                callback()

    def _work(self) -> None:
        if self._is_due or self._failure or self._is_suspect:
            self._is_due, last_id = False, self._last_id
            self._attempt()
            self._settled_id = max(self._settled_id, last_id)
        self._call_back()

    def _attempt(self) -> None:
        self._busy_since = time.monotonic()
        try:
            if self._is_suspect or not self.path.exists():
                self._is_suspect = False
                self._disconnect()
            self._write(self._database or self._connect())
            self._failure = None
        except (sqlite3.Error, OSError) as error:
            self._is_suspect = database.is_damage(error)
            self._failure = f"cannot write {self.path}: {error}; new entries are held in memory"
        finally:
            self._busy_since = None

    def _connect(self) -> sqlite3.Connection:
        try:
            self._database = database.open_for_writing(self.path)
        except sqlite3.Error as error:
            if not database.is_damage(error):
                raise
            is_newer = isinstance(error, database.OtherVersion)
            aside = database.set_aside(self.path, "other-version" if is_newer else "damaged")
            cause = f"{self.path} cannot be used ({error}); it was set aside as {aside.name}"
            self._damage = cause + ", and what could be read was copied" * (not is_newer), time.monotonic()
            self._database = database.open_for_writing(self.path)
            database.salvage(aside, self._database)
        stored = self._database.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]
        with self._lock:
            self._last_id = max(self._last_id, stored)
            self._settled_id = self._settled_id if self._new_events else self._last_id
        return self._database

    def _disconnect(self) -> None:
        connection, self._database = self._database, None
        with suppress(sqlite3.Error):
            if connection:
                connection.close()

    def _write(self, connection: sqlite3.Connection) -> None:
        waiting: tuple[dict[Any, Any], ...] = self._new_rows, self._new_events, self._new_documents
        with self._lock:
            rows, events, documents = batch = [dict(each) for each in waiting]
        with connection:
            layouts = {keys: _layout(connection, keys) for keys in {row.keys for row in rows.values()}}
            connection.executemany(
                "INSERT OR REPLACE INTO trends VALUES (?, ?, ?, ?, ?, ?, ?)",
                (
                    (r.track, r.start, r.end, r.mode, r.source, layouts[r.keys], r.values)
                    for r in rows.values()
                ),
            )
            connection.executemany(
                "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", map(_columns, events.values())
            )
            connection.executemany(
                "INSERT OR REPLACE INTO documents VALUES (?, ?)",
                ((name, json.dumps(document)) for name, document in documents.items()),
            )
        with self._lock:
            for written, held in zip(batch, waiting, strict=True):
                for key in [key for key, entry in written.items() if held.get(key) is entry]:
                    del held[key]
        self._events_since_pruning += len(events)
        if self._pruning.due(time.monotonic(), anyway=self._events_since_pruning > MOST_REFUSALS / 4):
            self._events_since_pruning = 0
            prune(connection)


def _trim(waiting: dict[Any, Any]) -> None:
    if len(waiting) > MOST_WAITING:
        del waiting[next(iter(waiting))]


def _columns(event: Event) -> tuple[object, ...]:
    """A lone surrogate, which JSON can carry into a command, is no UTF-8 and would fail every commit."""
    texts = (t and t.encode(errors="backslashreplace").decode() for t in (event.text, event.unit, event.who))
    return event.id, event.time, event.kind, *texts, json.dumps(event.details)


def _layout(connection: sqlite3.Connection, keys: tuple[Key, ...]) -> int:
    text = json.dumps(keys)
    connection.execute("INSERT OR IGNORE INTO layouts (keys) VALUES (?)", (text,))
    return int(connection.execute("SELECT id FROM layouts WHERE keys = ?", (text,)).fetchone()[0])


def prune(connection: sqlite3.Connection) -> None:
    """Keeps the newest days that hold anything. By the calendar, one wrong clock would erase them all."""
    too_old = connection.execute(
        "SELECT DISTINCT CAST(start / ? AS INTEGER) AS day FROM trends WHERE track = 'plant' "
        "ORDER BY day DESC LIMIT 1 OFFSET ?",
        (DAY, DAYS_KEPT),
    ).fetchone()
    with connection:
        if too_old:
            connection.execute("DELETE FROM trends WHERE start < ?", ((too_old[0] + 1) * DAY,))
            connection.execute("DELETE FROM events WHERE time < ?", ((too_old[0] + 1) * DAY,))
        for which, most in (("""details LIKE '{"accepted": false%'""", MOST_REFUSALS), ("1", MOST_EVENTS)):
            newest = f"SELECT id FROM events WHERE {which} ORDER BY id DESC LIMIT 1 OFFSET {most}"
            connection.execute(f"DELETE FROM events WHERE {which} AND id <= ({newest})")
