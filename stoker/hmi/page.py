"""Joins the daemon to the web server. The poll job only ever appends to a queue."""

import json
from concurrent.futures import Future
from typing import Any, Protocol

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.web.server import WebServer
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.hmi.content import content
from stoker.hmi.recorder import Recorder
from stoker.hmi.view import View


class RunningDaemon(Protocol):
    """What the page needs of the daemon."""

    view: View | None

    @property
    def plant(self) -> Plant: ...

    @property
    def healthy(self) -> bool: ...

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]: ...


class Page:
    """Serves the operator's page for a running daemon."""

    def __init__(
        self, connection: WebConnection, daemon: RunningDaemon, persistence: StatePersistence
    ) -> None:
        self._connection, self._daemon = connection, daemon
        self.recorder = Recorder(persistence)
        self._shown: tuple[View | None, bool, bytes] = None, False, b""
        self.server = WebServer(connection, self)

    def move_to(self, connection: WebConnection) -> None:
        if connection != self._connection:
            self.server.close()
            self._connection = connection
            self.server = WebServer(connection, self)

    def close(self) -> None:
        self.server.close()
        self.recorder.close()

    @property
    def healthy(self) -> bool:
        return self._daemon.healthy

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]:
        return self._daemon.command(topic, payload, who)

    def state(self) -> bytes | None:
        view = self._daemon.view
        return _encoded(view.state) if view else None

    def plan(self) -> bytes | None:
        view = self._daemon.view
        return _encoded(view.plan.as_json()) if view and view.plan else None

    def content(self) -> bytes | None:
        """Made once for each poll, however many ask."""
        view, healthy = self._daemon.view, self.healthy
        if view is None:
            return None
        if self._shown[0] is not view or self._shown[1] != healthy:
            shown = content(self._daemon.plant, view, self.recorder)
            flags = {"is_live": healthy, "takes_commands": bool(self._connection.token)}
            self._shown = view, healthy, _encoded(shown | flags)
        return self._shown[2]


def _encoded(payload: object) -> bytes:
    return json.dumps(payload).encode()
