"""Reading and writing the points on one OPC UA server."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from asyncua import ua

from stoker.adapters.drivers.base import (
    Driver,
    DriverSetup,
    Finding,
    Refused,
    Sample,
    Silent,
    Write,
    by_connection,
)
from stoker.adapters.drivers.line import Device, Line, Scan
from stoker.adapters.opcua.session import Session
from stoker.adapters.opcua.subscription import Subscription
from stoker.adapters.opcua.variants import SEVERITY, sample_of, status_text, type_name, variant_of
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.order_range import check_written_target
from stoker.controller.plant.point import Point, Raw
from stoker.controller.plant.protocols.opcua import TYPE_LIMITS
from stoker.controller.plant.values import Mistake
from stoker.controller.plant.wiring import Target, split_point

SERVER_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
WRITABLE = 0b10  # in a node's access level
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.05, 5.0  # seconds between a subscription's reports
NO_NAMESPACE = "the server has no namespace with this URI; check 'node'"


def drivers(targets: Sequence[Target], setup: DriverSetup) -> list[Driver]:
    return [Line([OpcUaDevice(name, its, setup)], setup) for name, its in by_connection(targets).items()]


class OpcUaDevice(Device):
    """Measurements come by subscription. Each poll reads the server's state, and whatever must be exactly
    as of now: written nodes, counters, and nodes that the subscription does not cover.
    """

    def __init__(self, name: str, targets: Sequence[Target], setup: DriverSetup) -> None:
        connection, self._plant = setup.plant.connections.opcua[name], setup.plant
        super().__init__(f"OPC UA server {name!r}", targets, connection.timeout)
        self._session = Session(name, connection, setup.folder, self._prepare)
        self._subscribes = connection.subscribe and setup.real_time  # a server samples in real time
        self._interval = min(max(setup.plant.control.poll / 2, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        self._nodes: dict[Target, Any] = {}
        self._types: dict[Target, str] = {}
        self._places: dict[Target, int] = {}
        self._subscription = Subscription([])

    def scan(self, time: float, between_requests: Callable[[], None]) -> Scan:
        between_requests()
        return Scan(self._session.call(partial(self._scan, time)))

    def write(self, writes: Sequence[Write]) -> None:
        ((target, raw, _),) = writes
        assert raw is not None
        self._session.call(partial(self._write, target, raw))

    def inspect(self, target: Target, sample: Sample | None) -> Finding:
        finding = super().inspect(target, sample)
        try:
            kind, problem = self._session.call(partial(self._inspect, target))
        except (Silent, Refused) as error:
            kind, problem = "", str(error)
        shown = f"{finding.shown} ({kind})" if finding.shown and kind else finding.shown
        return finding._replace(shown=shown, problem=problem)

    def close(self) -> None:
        self._session.close()

    async def _prepare(self) -> None:
        """After a restart a server may number its namespaces, and type its nodes, differently."""
        nodes = ((target, self._session.node_id(str(target.point.node))) for target in self.targets)
        self._nodes, self._types = {target: node for target, node in nodes if node is not None}, {}
        measured = [t for t in self._nodes if self._subscribes and not (t.written or t.point.counter)]
        self._places = {target: place for place, target in enumerate(measured)}
        self._subscription = Subscription([self._nodes[target] for target in measured])
        if measured:
            await self._subscription.open(self._session, self._interval)

    async def _scan(self, time: float) -> dict[Target, Sample]:
        known = [target for target in self.readable if target in self._nodes]
        values = {target: self._subscription.value(self._places.get(target, -1)) for target in known}
        missing = [target for target, value in values.items() if value is None]
        state, *read = await self._session.read([SERVER_STATE, *(self._nodes[target] for target in missing)])
        if state.Value and state.Value.Value:
            raise Silent(f"the server is not running; its state is {ua.ServerState(state.Value.Value).name}")
        for target, value in zip(missing, read, strict=True):
            values[target] = value
            if target in self._places:
                self._subscription.was_read(self._places[target], value)
        lost = Sample(None, time, NO_NAMESPACE, Quality.BAD)
        return {t: sample_of(values[t], time) if t in values else lost for t in self.readable}

    async def _write(self, target: Target, raw: Raw) -> None:
        kind = await self._type_of(target)
        if target.name == "heartbeat" and kind == "Boolean" and not isinstance(raw, str):
            raw %= 2
        value = ua.DataValue(variant_of(raw, kind), StatusCode=None)  # many servers refuse a status or a time
        request = ua.WriteValue(NodeId=self._nodes[target], AttributeId=ua.AttributeIds.Value, Value=value)
        try:
            (status,) = await self._session.client.uaclient.write(ua.WriteParameters([request]))
        except ua.uaerrors.BadUserAccessDenied as refusal:  # some servers refuse the whole request
            status = ua.StatusCode(refusal.code)
        if status.value >> SEVERITY:
            self._types.pop(target, None)
            raise Refused(status_text(status))

    async def _type_of(self, target: Target) -> str:
        if target not in self._nodes:
            raise Refused(NO_NAMESPACE)
        if target not in self._types:
            node = [self._nodes[target]]
            (declared,), (value,) = await self._session.read(node, "DataType"), await self._session.read(node)
            self._types[target] = type_name(declared, value) or target.point.data_type or "Double"
        return self._types[target]

    async def _inspect(self, target: Target) -> tuple[str, str]:
        """The node's type, and what would keep a write from working."""
        kind, stated = await self._type_of(target), target.point.data_type
        (access,) = await self._session.read([self._nodes[target]], "UserAccessLevel")
        if access.StatusCode and not access.StatusCode.is_good():
            return "", status_text(access.StatusCode)
        if stated not in (None, kind):
            return kind, f"the node's type is {kind}, not {stated}; correct 'data_type'"
        if target.written and not access.Value.Value & WRITABLE:
            return kind, "this user may not write the node; check 'node' and 'username'"
        return kind, self._misfit(target, kind) if target.written and kind in TYPE_LIMITS else ""

    def _misfit(self, target: Target, kind: str) -> str:
        unit, key = split_point(target.name)
        typed: Point = target.point.model_copy(update={"data_type": kind})
        try:
            check_written_target(
                key, typed, self._plant.machines.get(unit), self._plant.points[target.name].range
            )
        except Mistake as mistake:
            return f"as a node of the type {kind}: {mistake}"
        return ""
