"""A session with one OPC UA server, which is made anew whenever it is lost."""

import logging
import os
from base64 import b64decode
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar
from uuid import UUID

from asyncua import Client, ua

from stoker.adapters.drivers.base import Silent
from stoker.adapters.drivers.event_loop import EventLoopThread, cancel_other_tasks
from stoker.adapters.opcua.security import Credentials
from stoker.adapters.sockets import send_now_or_never
from stoker.controller.plant.protocols.opcua import NODE, OpcUaConnection

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it would log a failure on every poll

Result = TypeVar("Result")

SESSION_SECONDS = 60  # a PLC has few sessions, and keeps one that was cut off for this long
LOGIN_REST = 10.0  # seconds after a refused login, so that the account is not locked
MOST_NODES = 500  # in one request, until the server says that this is too many
LOGIN_CURES = {
    "BadUserAccessDenied": "check 'username' and 'password'",
    "BadIdentityTokenRejected": "check 'username' and 'password'",
    "BadIdentityTokenInvalid": "check 'username' and 'password'",
}
CURES = LOGIN_CURES | {
    "BadSecurityChecksFailed": "the server must be told to trust Stoker's 'cert'",
    "BadCertificateUntrusted": "the server must be told to trust Stoker's 'cert'",
    "BadSecurityPolicyRejected": "check 'security'",
    "BadSecurityModeRejected": "check 'security'",
}


class Session:
    """Its coroutines run on its own thread, through `call`. `on_connect` prepares each new connection."""

    client: Any = None

    def __init__(
        self,
        name: str,
        connection: OpcUaConnection,
        folder: Path,
        on_connect: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self._connection, self._on_connect = connection, on_connect
        self._credentials = None if connection.mode == "none" else Credentials.load(name, connection, folder)
        self._loop: EventLoopThread | None = None
        self._refusal, self._rests_until = "", 0.0
        self._most_nodes = MOST_NODES
        self.namespaces: list[str] = []

    def call(self, work: Callable[[], Awaitable[Result]]) -> Result:
        """Connects if need be, and waits for the work. Raises `Silent`."""
        self._loop = self._loop or EventLoopThread(f"OPC UA {self._connection.url}")
        return self._loop.run(self._connected(work))

    def close(self) -> None:
        loop, self._loop = self._loop, None
        if loop:
            loop.run(self._log_out())
            loop.close()

    def node_id(self, text: str) -> Any:
        """None if the server lacks the namespace that the text names by its URI."""
        match = NODE.fullmatch(text)
        assert match is not None
        if match["uri"] and match["uri"] not in self.namespaces:
            return None
        return node_id(
            match["id"], self.namespaces.index(match["uri"]) if match["uri"] else int(match["index"] or 0)
        )

    async def read(self, nodes: Sequence[Any], attribute: str = "Value") -> list[Any]:
        """A DataValue for each node id."""
        which = ua.AttributeIds[attribute]

        def request(part: Sequence[Any]) -> Any:
            wanted = [ua.ReadValueId(NodeId=node, AttributeId=which) for node in part]
            neither = ua.TimestampsToReturn.Neither
            return self.client.uaclient.read(
                ua.ReadParameters(TimestampsToReturn=neither, NodesToRead=wanted)
            )

        return await self.in_parts(nodes, request)

    async def in_parts(self, items: Sequence[Any], request: Callable[[Sequence[Any]], Any]) -> list[Any]:
        results: list[Any] = []
        while len(results) < len(items):
            part = items[len(results) : len(results) + self._most_nodes]
            try:
                answers = await request(part)
            except ua.uaerrors.BadTooManyOperations:
                if len(part) == 1:
                    raise
                self._most_nodes = len(part) // 2
                continue
            if len(answers) != len(part):
                raise Silent(f"the reply holds {len(answers)} results, not {len(part)}")
            results += answers
        return results

    async def _connected(self, work: Callable[[], Awaitable[Result]]) -> Result:
        if monotonic() < self._rests_until:
            raise Silent(self._refusal)
        try:
            if self.client:
                with suppress(ConnectionError, ua.uaerrors.BadSessionIdInvalid):  # as after its restart
                    return await work()
                await self._hang_up()
            await self._connect()
            return await work()
        except (Silent, OSError, ua.UaError) as error:
            await self._hang_up()
            raise Silent(self._explain(error)) from None

    async def _connect(self) -> None:
        connection = self._connection
        client = self.client = Client(connection.url, connection.timeout, SESSION_SECONDS / 4)
        client.name = client.description = "Stoker"
        client.application_uri, client.session_timeout = "urn:stoker:client", 1000 * SESSION_SECONDS
        if connection.username:
            client.set_user(connection.username)
            client.set_password(connection.password.get_secret_value() if connection.password else "")
        if self._credentials:
            await self._credentials.secure(client)
        await client.connect()
        send_now_or_never(client.uaclient.protocol.transport.get_extra_info("socket"), connection.timeout)
        self.namespaces = await client.get_namespace_array()
        if self._on_connect:
            await self._on_connect()

    async def _log_out(self) -> None:
        if self.client:
            await self.client.disconnect()
        await self._hang_up()

    async def _hang_up(self) -> None:
        client, self.client = self.client, None
        if client:
            client.uaclient.request_disconnect()
            client.disconnect_socket()
            await cancel_other_tasks()

    def _explain(self, error: Exception) -> str:
        url = self._connection.url
        if isinstance(error, Silent):
            return str(error)
        if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
            return f"no reply from {url} within {self._connection.timeout:g}s"
        if isinstance(error, OSError):
            return f"cannot reach {url}: {os.strerror(error.errno or 0) if (error.errno or 0) > 0 else error}"
        if "No matching endpoints" in str(error):
            return f"{url} takes only secure connections; give 'cert', 'key' and 'trust'"
        status = (
            ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else str(error)[:200]
        )
        cause = "; ".join(filter(None, (f"{url} refuses: {status}", CURES.get(status))))
        if status in LOGIN_CURES:
            self._refusal, self._rests_until = cause, monotonic() + LOGIN_REST
        return cause


def node_id(identifier: str, namespace: int) -> Any:
    """From `i=…`, `s=…`, `g=…` or `b=…`. asyncua's own parser would split a name at its semicolons."""
    kind, text = identifier[0], identifier[2:]
    parsers: dict[str, Callable[[str], object]] = {"i": int, "s": str, "g": UUID, "b": b64decode}
    return ua.NodeId(parsers[kind](f"{text}==" if kind == "b" else text), namespace)
