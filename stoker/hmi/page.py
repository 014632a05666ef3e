"""Joins the daemon to the web server. Nothing here runs in the poll job."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol

from stoker.adapters.record.entries import Event
from stoker.adapters.state_payloads import bookings_json
from stoker.adapters.web.backend import Document, Query
from stoker.adapters.web.server import WebServer
from stoker.adapters.web.tls import changed_at
from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.hmi import metrics
from stoker.hmi.alarm_list import alarm_list
from stoker.hmi.content import content
from stoker.hmi.history import History, as_document
from stoker.hmi.periods import Period
from stoker.hmi.preview import Previewer
from stoker.hmi.recorder import Recorder
from stoker.hmi.schedule import schedule
from stoker.hmi.view import View

log = logging.getLogger(__name__)

Route = Callable[[Query], Document | None]
OF_THE_RECORD = {
    "/api/events": History.events,
    "/api/events.csv": History.events_csv,
    "/api/history": History.period,
    "/api/history.csv": History.period_csv,
    "/api/statement": History.statement,
    "/api/statement/tables": History.statement_tables,
    "/api/statement.csv": History.statement_csv,
    "/api/statement.html": History.statement_page,
}


class RunningDaemon(Protocol):
    """What the page needs of the daemon."""

    view: View | None

    @property
    def plant(self) -> Plant: ...

    @property
    def healthy(self) -> bool: ...

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]: ...

    def copy_of_forecaster(self) -> Forecaster: ...


class Page:
    """Serves the operator's page for a running daemon. `folder` is the plant file's."""

    def __init__(
        self,
        connection: WebConnection,
        daemon: RunningDaemon,
        recorder: Recorder,
        folder: Path,
    ) -> None:
        self._daemon, self._folder = daemon, folder
        self._recorder, self._previewer = recorder, Previewer(daemon.copy_of_forecaster)
        self._shown: tuple[View | None, bool, Document | None] = None, False, None
        self.live_routes: dict[str, Route] = {
            "/api/state": self._state,
            "/api/plan": self._plan,
            "/api/schedule": self._of_status(_schedule),
            "/api/alarms": self._of_status(lambda status, _: {"alarms": alarm_list(status)}),
            "/api/bookings": self._of_status(lambda s, _: bookings_json(s.carried.bookings, s.topology.zone)),
            "/metrics": self._metrics,
        }
        self.slow_routes: dict[str, Route] = {
            path: self._from_record(read) for path, read in OF_THE_RECORD.items()
        }
        self.slow_routes["/api/page"] = self._content
        self.slow_routes["/api/outlook"] = self._of_status(
            lambda status, query: self._previewer.outlook(status, _day(status, query))
        )
        self._serve(connection)

    def move_to(self, connection: WebConnection) -> None:
        if (connection, changed_at(connection.tls, self._folder)) != self._served:
            self.server.close()
            self._serve(connection)

    def close(self) -> None:
        self.server.close()
        self._previewer.close()

    @property
    def healthy(self) -> bool:
        return self._daemon.healthy

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]:
        return self._daemon.command(topic, payload, who)

    def preview(self, unit: str, payload: bytes) -> dict[str, Any]:
        if not ((view := self._daemon.view) and view.moment):
            raise InputError("Stoker has only just started; try again in a moment")
        return self._previewer.booking(view.moment, unit, payload)

    def note(self, text: str, who: str) -> None:
        log.info("%s: %s", text, who)
        if view := self._daemon.view:
            self._recorder.record.add(Event(view.time, "login", text, who=who))

    def _serve(self, connection: WebConnection) -> None:
        self._served = connection, changed_at(connection.tls, self._folder)
        self.server = WebServer(connection, self, self._folder)

    def _state(self, _: Query) -> Document | None:
        view = self._daemon.view
        return as_document(view.state) if view else None

    def _plan(self, _: Query) -> Document | None:
        view = self._daemon.view
        return as_document(view.plan.as_json()) if view and view.plan else None

    def _metrics(self, _: Query) -> Document:
        return Document(metrics.metrics(self._daemon.plant, self._daemon.view, self.healthy), metrics.KIND)

    def _of_status(self, read: Callable[[LoopStatus, Query], object]) -> Route:
        def route(query: Query) -> Document | None:
            payload = read(view.moment, query) if (view := self._daemon.view) and view.moment else None
            return None if payload is None else as_document(payload)

        return route

    def _content(self, _: Query) -> Document | None:
        """Made once for each poll, however many ask."""
        view, healthy = self._daemon.view, self.healthy
        if view and (self._shown[0] is not view or self._shown[1] != healthy):
            shown = content(self._daemon.plant, view, self._recorder)
            self._shown = view, healthy, as_document(shown | {"is_live": healthy})
        return self._shown[2]

    def _from_record(self, read: Callable[[History], Document]) -> Route:
        def route(query: Query) -> Document | None:
            if (view := self._daemon.view) is None:
                return None
            topology = view.moment.topology if view.moment else Topology(self._daemon.plant)
            return read(History(self._recorder.record, topology, view.time, query))

        return route


def _day(status: LoopStatus, query: Query) -> Period:
    today = Period.around("day", status.time, status.topology.zone)
    return today if query.get("day") == "today" else today.next


def _schedule(status: LoopStatus, query: Query) -> dict[str, Any] | None:
    if status.plan is None or status.inputs is None:
        return None
    return schedule(status.topology, status.inputs, status.plan, _day(status, query))
