"""The plant file's OPC UA servers, simulated."""

from collections.abc import Iterator
from contextlib import suppress
from threading import Lock
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from stoker.adapters.drivers.event_loop import EventLoopThread
from stoker.adapters.opcua.session import node_id
from stoker.adapters.opcua.variants import variant_of
from stoker.controller.errors import InputError
from stoker.controller.plant.point import Point, Raw, Unwritable, comparable
from stoker.controller.plant.protocols.opcua import NODE, URL
from stoker.controller.plant.wiring import Target
from stoker.sim.live.field import Field, Raws
from stoker.sim.live.servers import Placement, Servers


class _Server:
    """One endpoint, with a variable for each node that the file names. Any user may log in."""

    def __init__(self, field: Field, url: str, names: list[str]) -> None:
        self._field, self.url, self.names = field, url, names
        self._targets = [target for target in field.on("opcua") if target.point.opcua in names]
        self._nodes: dict[Target, Any] = {}
        self._kinds: dict[Any, str] = {}
        self._server: Any = None
        self._is_running = False

    async def start(self, raws: Raws) -> None:
        if self._server is None:
            await self._build()
        for target in (target for target in self._targets if target.written):
            await self._put(target, self._field.held[target])
        await self.show(raws)
        try:
            await self._server.start()
        except OSError:
            cause = f"cannot serve on {self.url}: it is in use or not allowed"
            raise InputError(f"connections.opcua.{self.names[0]}: {cause}") from None
        self._is_running = True

    async def stop(self) -> None:
        if self._is_running:
            await self._server.stop()
        self._is_running = False

    async def show(self, raws: Raws) -> None:
        for target in (target for target in self._nodes if not target.written):
            await self._put(target, raws.get(target))

    async def _build(self) -> None:
        server = self._server = Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        matches = {t: match for t in self._targets if (match := NODE.fullmatch(str(t.point.node)))}
        highest = max((int(match["index"] or 0) for match in matches.values()), default=0)
        spare = [f"urn:stoker:simulated:{index}" for index in range(2, highest + 1)]
        await server.nodes.namespace_array.write_value([*await server.get_namespace_array(), *spare])
        for target, match in sorted(matches.items(), key=lambda item: not item[0].written):
            index = (
                await server.register_namespace(match["uri"]) if match["uri"] else int(match["index"] or 0)
            )
            node = self._nodes[target] = node_id(match["id"], index)
            if node not in self._kinds:
                await self._add(target, node)
        server.subscribe_server_callback(CallbackType.PostWrite, self._take)

    async def _add(self, target: Target, node: Any) -> None:
        kind = self._kinds[node] = _kind(target.point, target.written)
        name = ua.QualifiedName(target.label, node.NamespaceIndex)
        try:
            variable = await self._server.nodes.objects.add_variable(node, name, variant_of(0.0, kind))
        except ua.UaError:
            raise InputError(
                f"{target.label}: the node {target.point.node} is one of the server's own"
            ) from None
        await variable.set_writable(target.written)

    async def _put(self, target: Target, raw: Raw | None) -> None:
        node = self._nodes[target]
        data = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        if raw is not None:
            with suppress(Unwritable):
                data = ua.DataValue(variant_of(raw, self._kinds[node]))
        await self._server.write_attribute_value(node, data)

    def _take(self, event: Any, _: object) -> None:
        if event.is_external:
            for write, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
                targets = (t for t, node in self._nodes.items() if t.written and node == write.NodeId)
                self._field.take({target: write.Value.Value.Value for target in targets if status.is_good()})


def _kind(point: Point, written: bool) -> str:
    raws = (point.values or {}).values() if written else (point.values or {}).keys() - {"else"}
    if raws and all(str(raw).lower() in ("true", "false") for raw in raws):
        return point.data_type or "Boolean"
    is_text = any(isinstance(comparable(raw), str) for raw in raws if raw is not None)
    return point.data_type or ("String" if is_text else "Double")


class OpcUaServers(Servers):
    """A server for each port of the file, without security."""

    def __init__(self, field: Field, placement: Placement) -> None:
        urls: dict[str, str] = {}
        sharing: dict[str, list[str]] = {}
        for name, connection in field.plant.connections.opcua.items():
            if connection.mode != "none":
                cause = (
                    "the simulator has no certificate that this file trusts; simulate a copy without security"
                )
                raise InputError(f"connections.opcua.{name}: {cause}")
            stated = URL.fullmatch(connection.url)
            assert stated is not None
            url = f"opc.tcp://{placement.host(stated['host'])}:{stated['port']}"
            if urls.setdefault(url, connection.url) != connection.url:
                raise InputError(
                    f"connections.opcua.{name}: {url} would be served twice; give it another port"
                )
            sharing.setdefault(url, []).append(name)
        self._servers = [_Server(field, url, names) for url, names in sharing.items()]
        self._loop: EventLoopThread | None = None
        self._raws: Raws = {}
        self._turn = Lock()

    def start(self) -> None:
        with self._turn:
            self._loop = EventLoopThread("sim opcua")
            for server in self._servers:
                self._loop.run(server.start(self._raws))

    def stop(self) -> None:
        with self._turn:
            loop, self._loop = self._loop, None
            if loop:
                for server in self._servers:
                    loop.run(server.stop())
                loop.close()

    def show(self, raws: Raws) -> None:
        with self._turn:
            self._raws = raws
            for server in self._servers:
                if self._loop:
                    self._loop.run(server.show(raws))

    def described(self) -> Iterator[str]:
        return (f"OPC UA server {name!r} is on {s.url}" for s in self._servers for name in s.names)


def servers(field: Field, placement: Placement) -> Servers:
    return OpcUaServers(field, placement)
