"""Joins the daemon to the web server. The poll job only ever appends to a queue."""

import json
from concurrent.futures import Future
from typing import TYPE_CHECKING

from adapters.web.server import WebServer
from controller.plant.connections import WebConnection
from stoker.daemon.cycle import View
from stoker.daemon.inbox import Reply
from stoker.daemon.keeper import Keeper
from stoker.page.content import content
from stoker.page.recorder import Recorder

if TYPE_CHECKING:
    from stoker.daemon.daemon import Daemon


class Page:
    def __init__(self, connection: WebConnection, daemon: "Daemon", keeper: Keeper) -> None:
        self._connection, self._daemon = connection, daemon
        self.recorder = Recorder(keeper)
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

    def command(self, topic: str, payload: bytes, who: str) -> Future[Reply]:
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
