"""Reads the record, from any thread or process, while the daemon writes it."""

import json
import sqlite3
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from stoker.adapters.record.database import FILE, open_for_reading
from stoker.adapters.record.entries import Event, Row, Track, Trends
from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY


@dataclass(frozen=True)
class EventFilter:
    """Selects the newest `limit` events of a span. `before` is an event's id, for paging back."""

    start: float = -inf
    end: float = inf
    kinds: Collection[str] = ()
    before: float = inf
    limit: int = 1000

    def admits(self, event: Event) -> bool:
        is_wanted = not self.kinds or event.kind in self.kinds
        return is_wanted and self.start <= event.time < self.end and event.id < self.before


class RecordReader:
    """Raises `InputError` for a file that is missing, damaged or of another version."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE

    def trends(self, track: Track, start: float, end: float) -> Trends:
        return Trends(self._rows(track, start, end))

    def span(self, track: Track = "plant") -> tuple[float, float] | None:
        """From the first row's start to the last one's end."""
        query = "SELECT start, end FROM trends WHERE track = ? ORDER BY start {} LIMIT 1"
        first, last = (self._ask(query.format(way), track) for way in ("ASC", "DESC"))
        return (first[0][0], last[0][1]) if first and last else None

    def events(self, wanted: EventFilter) -> list[Event]:
        """In the order in which they happened."""
        of_kind = f"AND kind IN ({','.join('?' * len(wanted.kinds))})" if wanted.kinds else ""
        found = self._ask(
            "SELECT time, kind, text, unit, who, details, id FROM events "
            f"WHERE time >= ? AND time < ? AND id < ? {of_kind} ORDER BY id DESC LIMIT ?",
            *(wanted.start, wanted.end, wanted.before, *wanted.kinds, wanted.limit),
        )
        return [
            Event(time, kind, text, unit, who, self._parsed(details) or {}, number)
            for time, kind, text, unit, who, details, number in reversed(found)
        ]

    def document(self, name: str) -> Any:
        """None if there is none."""
        found = self._ask("SELECT json FROM documents WHERE name = ?", name)
        return self._parsed(found[0][0]) if found else None

    def _rows(self, track: Track, start: float, end: float) -> list[Row]:
        found = self._ask(
            "SELECT start, end, mode, source, layout, means FROM trends "
            "WHERE track = ? AND start > ? AND start < ? AND end > ? ORDER BY start",
            *(track, start - 2 * DAY, end, start),  # no row is longer than a day
        )
        layouts = {
            number: tuple(map(tuple, self._parsed(keys) or ()))
            for number, keys in self._ask(
                f"SELECT id, keys FROM layouts WHERE id IN ({','.join({str(int(r[4])) for r in found})})"
            )
        }
        return [
            Row(track, begins, ends, mode, source, layouts[layout], means)
            for begins, ends, mode, source, layout, means in found
            if len(means) == 4 * len(layouts.get(layout, ())) and begins < ends
        ]

    def _ask(self, query: str, *values: object) -> Sequence[Any]:
        try:
            with closing(open_for_reading(self.path)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            return self._unreadable(error)

    def _unreadable(self, error: sqlite3.Error) -> Sequence[Any]:
        if not self.path.exists():
            raise InputError(
                f"{self.path.parent}: holds no record; name the daemon's state folder with --state"
            )
        raise InputError(f"{self.path}: cannot be read: {error}")

    @staticmethod
    def _parsed(text: str) -> Any:
        """SQLite has no checksums, so a damaged page can hold a broken text."""
        try:
            return json.loads(text)
        except ValueError:
            return None
