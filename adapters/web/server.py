"""The web server: one thread that never blocks on a client, and shares no lock with the poll job."""

import asyncio
import logging
import os
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from aiohttp import web

from stoker.adapters.web.backend import Backend
from stoker.adapters.web.routes import Routes
from stoker.adapters.web.tls import server_context
from stoker.controller.errors import InputError
from stoker.controller.plant.services import WebConnection

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 64
IDLE = 30.0  # seconds that a connection is kept for another request
HANDSHAKE = 10.0
RETRY = 2.0
FIRST_ATTEMPT = 5.0

_unheard = logging.Logger("aiohttp", logging.CRITICAL + 1)  # it would quote a broken request, token and all


class _LimitedServer(web.Server):
    """When it is full the oldest connection goes, so that idle ones cannot keep an operator out."""

    def connection_made(self, handler: Any, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self.hang_up(keep=MOST_CONNECTIONS)

    def hang_up(self, keep: int) -> None:
        open_ones = [each.transport for each in self.connections if each.transport]
        for transport in [each for each in reversed(open_ones) if not each.is_closing()][keep:]:
            transport.abort()


class WebServer:
    """Listens until `close`. A taken port or a bad certificate is a `problem`, and is tried again.

    The certificate's path counts from `folder`. Without its certificate it does not listen at all.
    """

    address: str | None = None
    problem: str | None = None

    def __init__(self, connection: WebConnection, backend: Backend, folder: Path = Path()) -> None:
        self._connection, self._backend, self._folder = connection, backend, folder
        self._tried = threading.Event()
        self._closed: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="web", daemon=True)
        self._thread.start()
        self._tried.wait(FIRST_ATTEMPT)

    def close(self) -> None:
        self._closed.set_result(None)
        self._thread.join(2.0)

    async def _serve(self) -> None:
        closed = asyncio.wrap_future(self._closed)
        crowd = _LimitedServer(
            Routes(self._connection, self._backend).answer,
            logger=_unheard,
            access_log=None,
            keepalive_timeout=IDLE,
            lingering_time=1.0,
            auto_decompress=False,
        )
        while not closed.done():
            if listener := await self._listen(crowd):
                await closed
                listener.close()
            await asyncio.wait([closed], timeout=RETRY)
        crowd.hang_up(keep=0)

    async def _listen(self, crowd: _LimitedServer) -> asyncio.Server | None:
        host, port = self._connection.host, self._connection.port
        place = f"[{host}]" if ":" in host else host
        try:
            tls = server_context(self._connection.tls, self._folder) if self._connection.tls else None
            listener = await asyncio.get_running_loop().create_server(
                crowd, host, port, ssl=tls, ssl_handshake_timeout=HANDSHAKE if tls else None
            )
        except InputError as error:
            self.problem = f"the page is not served: {error}"
            return None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            self.problem = f"the page cannot listen on {place}:{port}: {cause}"
            return None
        else:
            scheme, port = "https" if tls else "http", listener.sockets[0].getsockname()[1]
            self.address, self.problem = f"{scheme}://{place}:{port}/", None
            log.info("The page is at %s", self.address)
            return listener
        finally:
            self._tried.set()
