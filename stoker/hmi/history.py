"""The routes that read the record: past periods, events and statements."""

import json
from datetime import datetime
from math import inf
from typing import Any

import numpy as np

from stoker.adapters.record.entries import Event
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.adapters.web.backend import Document, Query
from stoker.controller.errors import InputError
from stoker.controller.loop.operator.wording import sender_in_words
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import HOUR, iso_time, local_time, to_seconds
from stoker.hmi.charts import period_charts
from stoker.hmi.exports import events_csv, trends_csv
from stoker.hmi.periods import YEARS, Period
from stoker.hmi.sampling import row_length
from stoker.hmi.statement import headline_savings, monthly_statement, savings_in
from stoker.hmi.statement_forms import statement_csv, statement_page, statement_sections

MOST_EVENTS = 10_000  # in one answer
CSV = "text/csv; charset=utf-8"

Json = dict[str, Any]


def as_document(payload: object) -> Document:
    return Document(json.dumps(payload).encode())


class History:
    """Answers one request from the record. A query that names no period means the present one."""

    def __init__(self, record: RecordReader, topology: Topology, now: float, query: Query) -> None:
        self._record, self._topology, self._now, self._query = record, topology, now, query
        self._plant, self._zone = topology.plant, topology.zone

    def period(self) -> Document:
        period, record = self._period(), self._record
        past, planned = (record.trends(track, period.start, period.end) for track in ("plant", "plan"))
        whole, bill = np.array([period.start, period.end]), past.keys("bill")
        return as_document(
            self._navigation(period)
            | {
                "hours": (min(period.end, self._now) - period.start) / HOUR,
                "recorded_hours": float(past.hours.sum()),
                "cost": float(past.totals(past.sum_of(bill), whole)[0]) if bill else None,
                "comparisons": headline_savings([saving.as_json() for saving in savings_in(record, period)]),
                "starts": {
                    k[1]: round(float(past.totals(past.column(k), whole)[0])) for k in past.keys("starts")
                },
                "curtailed": float(past.totals(past.sum_of(past.keys("curtailed")), whole)[0]),
                "history": period_charts(self._topology, period, past, planned),
            }
        )

    def period_csv(self) -> Document:
        period = self._period()
        past, planned = (self._record.trends(track, period.start, period.end) for track in ("plant", "plan"))
        text = trends_csv(
            past, planned, period.edges(row_length(self._plant)), self._zone, self._plant.site.currency
        )
        return _spreadsheet(text, f"stoker-{period.span}-{period.name}.csv")

    def events(self) -> Document:
        return as_document({"events": [self._event(event) for event in self._events(1000)]})

    def events_csv(self) -> Document:
        return _spreadsheet(events_csv(self._events(MOST_EVENTS), self._zone), "stoker-events.csv")

    def statement(self) -> Document:
        return as_document(self._statement())

    def statement_tables(self) -> Document:
        """As the page draws it: the same sections that are printed."""
        month = self._month()
        try:
            sections = statement_sections(monthly_statement(self._plant, self._record, month))
        except InputError:
            sections = []
        return Document(json.dumps(self._navigation(month) | {"sections": sections}, default=vars).encode())

    def statement_csv(self) -> Document:
        return _spreadsheet(statement_csv(self._statement()), f"stoker-statement-{self._month().name}.csv")

    def statement_page(self) -> Document:
        return Document(statement_page(self._statement()).encode(), "text/html; charset=utf-8")

    def _statement(self) -> Json:
        return monthly_statement(self._plant, self._record, self._month())

    def _month(self) -> Period:
        return self._named("month", "month")

    def _period(self) -> Period:
        return self._named(self._query.get("span", "day"), "date")

    def _named(self, span: str, key: str) -> Period:
        if text := self._query.get(key):
            return Period.parse(span, text, self._zone, key)
        return Period.around(span, self._now, self._zone)

    def _navigation(self, period: Period) -> Json:
        first, last = self._record.span() or (self._now, self._now)
        return {
            "title": period.title,
            "date": period.first.isoformat(),
            "after": period.after.isoformat(),
            "previous": period.previous.first.isoformat() if period.start > first else None,
            "next": period.next.first.isoformat() if period.end <= max(last, self._now) else None,
        }

    def _events(self, usual_limit: int) -> list[Event]:
        kinds = [kind for kind in self._query.get("kind", "").split(",") if kind][:20]
        limit, before = self._count("limit", usual_limit), self._count("before", inf)
        if not 1 <= limit <= MOST_EVENTS:
            raise InputError(f"limit: must be 1 to {MOST_EVENTS}")
        return self._record.events(
            EventFilter(self._time("from", -inf), self._time("until", inf), kinds, before, int(limit))
        )

    def _count(self, key: str, usual: float) -> float:
        if (text := self._query.get(key)) and not (text.isascii() and text.isdecimal() and len(text) < 16):
            raise InputError(f"{key}: {text[:40]!r} is not a whole number")
        return int(text) if text else usual

    def _time(self, key: str, usual: float) -> float:
        if not (text := self._query.get(key)):
            return usual
        day, _, rest = text.partition("T")
        try:  # the + of an offset arrives as a space unless the client escapes it
            if (
                time := datetime.fromisoformat(f"{day}T{rest.replace(' ', '+')}" if rest else day)
            ).year in YEARS:
                return to_seconds(time, self._zone)
        except ValueError:
            pass
        raise InputError(f"{key}: {text[:40]!r} is not a time; write it like 2026-01-05 or 2026-01-05T06:00")

    def _event(self, event: Event) -> Json:
        return {
            **event.details,
            "id": event.id,
            "time": iso_time(event.time, self._zone),
            "when": f"{local_time(event.time, self._zone):%a %d %b %Y, %H:%M:%S}",
            "kind": event.kind,
            "unit": event.unit,
            "who": event.who,
            "by": event.who and sender_in_words(event.who),
            "text": event.text,
        }


def _spreadsheet(text: str, filename: str) -> Document:
    """With a byte order mark, without which Excel misreads every name that is not ASCII."""
    return Document(text.encode("utf-8-sig", errors="backslashreplace"), CSV, filename)
