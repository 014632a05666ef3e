"""Joins the daemon to the web server. Nothing here runs in the poll job."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.record.entries import Event
from stoker.adapters.web.backend import Document, Query
from stoker.adapters.web.server import WebServer
from stoker.adapters.web.tls import changed_at
from stoker.controller.errors import InputError
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.hmi import metrics
from stoker.hmi.content import content
from stoker.hmi.history import History, as_document
from stoker.hmi.periods import Period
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


class Page:
    """Serves the operator's page for a running daemon. `folder` is the plant file's."""

    def __init__(
        self,
        connection: WebConnection,
        daemon: RunningDaemon,
        persistence: StatePersistence,
        folder: Path = Path(),
    ) -> None:
        self._daemon, self._folder = daemon, folder
        self.recorder = Recorder(persistence)
        self._shown: tuple[View | None, bool, Document | None] = None, False, None
        self.live_routes: dict[str, Route] = {
            "/api/state": self._state,
            "/api/plan": self._plan,
            "/api/schedule": self._schedule,
            "/metrics": self._metrics,
        }
        self.slow_routes: dict[str, Route] = {
            path: self._from_record(read) for path, read in OF_THE_RECORD.items()
        }
        self.slow_routes["/api/page"] = self._content
        self._serve(connection)

    def move_to(self, connection: WebConnection) -> None:
        if (connection, changed_at(connection.tls, self._folder)) != self._served:
            self.server.close()
            self._serve(connection)

    def close(self) -> None:
        self.server.close()
        self.recorder.close()

    @property
    def healthy(self) -> bool:
        return self._daemon.healthy

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]:
        return self._daemon.command(topic, payload, who)

    def preview(self, unit: str, payload: bytes) -> dict[str, Any]:
        raise InputError("there is no plan to compare with")

    def note(self, text: str, who: str) -> None:
        log.info("%s: %s", text, who)
        if view := self._daemon.view:
            self.recorder.record.add(Event(view.time, "login", text, who=who))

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

    def _schedule(self, query: Query) -> Document | None:
        status = view.moment if (view := self._daemon.view) else None
        if not (status and status.plan and status.inputs):
            return None
        today = Period.around("day", status.time, status.topology.zone)
        day = today if query.get("day") == "today" else today.next
        return as_document(schedule(status.topology, status.inputs, status.plan, day))

    def _content(self, _: Query) -> Document | None:
        """Made once for each poll, however many ask."""
        view, healthy = self._daemon.view, self.healthy
        if view and (self._shown[0] is not view or self._shown[1] != healthy):
            shown = content(self._daemon.plant, view, self.recorder)
            self._shown = view, healthy, as_document(shown | {"is_live": healthy})
        return self._shown[2]

    def _from_record(self, read: Callable[[History], Document]) -> Route:
        def route(query: Query) -> Document | None:
            if (view := self._daemon.view) is None:
                return None
            topology = view.moment.topology if view.moment else Topology(self._daemon.plant)
            return read(History(self.recorder.record, topology, view.time, query))

        return route
