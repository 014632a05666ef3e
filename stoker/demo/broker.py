"""An MQTT broker inside this process, so that the demo needs nothing installed but Stoker."""

import asyncio
import logging
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"
PATIENCE = 60.0
CONFIG = {
    "listeners": {"default": {"type": "external"}},  # the socket is ours, so that the system picks the port
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class EmbeddedBroker:
    """Listens on a free loopback `port` while the context is open."""

    port: int

    def __init__(self) -> None:
        for chatty in ("amqtt", "transitions"):
            logging.getLogger(chatty).setLevel(logging.CRITICAL)
        self._listening: Future[int] = Future()
        self._closed: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, name="broker", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self.port = self._listening.result(PATIENCE)
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set_result(None)
        self._thread.join(5.0)

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if self._listening.done():
                raise
            self._listening.set_exception(error)

    async def _serve(self) -> None:
        broker = Broker(CONFIG)
        await broker.start()

        async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with suppress(asyncio.CancelledError, ConnectionError):
                await broker.stream_connected(reader, writer, "default")

        server = await asyncio.start_server(connected, LOOPBACK, 0)
        self._listening.set_result(server.sockets[0].getsockname()[1])
        await asyncio.wrap_future(self._closed)
        server.close()
        await broker.shutdown()
