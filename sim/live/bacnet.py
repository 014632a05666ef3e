"""The plant file's BACnet devices, simulated by bacpypes3. They open no broadcast socket."""

import asyncio
import socket
from collections.abc import Iterator, Sequence
from functools import cache
from threading import Lock
from typing import Any

from bacpypes3 import object as standard
from bacpypes3.app import Application
from bacpypes3.errors import ExecutionError
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.cmd import Commandable
from bacpypes3.local.device import DeviceObject
from bacpypes3.local.object import Object
from bacpypes3.pdu import IPv4Address, LocalBroadcast, LocalStation
from bacpypes3.vlan import Network, Node

from stoker.adapters.drivers.event_loop import EventLoopThread
from stoker.controller.errors import InputError
from stoker.controller.plant.point import Point, Raw
from stoker.controller.plant.wiring import Target
from stoker.sim.live.field import Field, Raws
from stoker.sim.live.servers import Placement, Servers

FIRST_INSTANCE = 1000


@cache
def object_class(kind: str, commandable: bool) -> Any:
    """bacpypes3's class for an object of this type, such as `analog-value`, that a device of ours holds."""
    name = "".join(word.title() for word in kind.split("-")) + "Object"
    bases = (*[Commandable] * commandable, Object, getattr(standard, name))
    return type(Object)(name, bases, {"_vendor_id": None})


class _Device(Application):  # type: ignore[misc]
    """An object for each of the file's. The written ones are commandable; all released, they hand back."""

    def fill(self, field: Field, names: Sequence[str]) -> None:
        self._field, self._names = field, names
        self._objects: dict[Target, Any] = {}
        self._shown: dict[Target, Raw | None] = {}
        made: dict[str | None, Any] = {}
        targets = (target for target in field.on("bacnet") if target.point.bacnet in names)
        for target in sorted(targets, key=lambda target: not target.written):
            point = target.point
            if point.object not in made:
                made[point.object] = self._new_object(target)
                self._objects[target] = made[point.object]

    def _new_object(self, target: Target) -> Any:
        kind, _, instance = str(target.point.object).partition(":")
        made = object_class(kind, target.written)(
            objectIdentifier=(kind, int(instance)),
            objectName=f"{target.label}{' (signal)' * target.is_signal}",
            presentValue=_typed(target.point, self._field.held.get(target) or 0),
            outOfService=False,
            reliability="no-fault-detected",
        )
        self.add_object(made)
        return made

    def show(self, raws: Raws) -> None:
        for target, held in self._objects.items():
            if not target.written and self._shown.get(target, "") != (raw := raws.get(target)):
                held.reliability = "no-sensor" if raw is None else "no-fault-detected"
                held.presentValue = _typed(target.point, raw or 0)
                self._shown[target] = raw

    async def indication(self, apdu: Any) -> None:
        if not any("silent_device" in self._field.simulator.faults.on(name) for name in self._names):
            await super().indication(apdu)

    async def do_WritePropertyRequest(self, apdu: Any) -> None:
        held = self.get_object_id(apdu.objectIdentifier)
        target = next((t for t, one in self._objects.items() if one is held and t.written), None)
        if held and target is None:
            raise ExecutionError(errorClass="property", errorCode="writeAccessDenied")
        with self._field.lock:  # the order is in force by the time that the client can look
            await super().do_WritePropertyRequest(apdu)
            assert target is not None
            is_released = all(slot.null is not None for slot in held.priorityArray)
            self._field.take({target: None if is_released else float(held.presentValue)})


def _typed(point: Point, raw: Raw) -> float:
    low, high = point.object_type.limits
    number = min(max(float(raw), low), high)
    return round(number) if point.wire and point.wire.is_whole else number


class BacnetServers(Servers):
    """A device for each port of the file, which is also the router of any devices behind it."""

    def __init__(self, field: Field, placement: Placement) -> None:
        self._field, self._connections = field, field.plant.connections.bacnet
        self._ports: dict[tuple[str, int], dict[tuple[int, int] | None, list[str]]] = {}
        lines: dict[tuple[str, int], str] = {}
        for name, connection in self._connections.items():
            address = placement.host(connection.host), connection.port
            if lines.setdefault(address, connection.line) != connection.line:
                cause = f"{address[0]}:{address[1]} would be served twice; give it another port"
                raise InputError(f"connections.bacnet.{name}: {cause}")
            route = (connection.network, connection.mac or 0) if connection.network else None
            self._ports.setdefault(address, {None: []}).setdefault(route, []).append(name)
        self.devices: list[_Device] = []
        self._links: list[tuple[Any, socket.socket]] = []
        self._loop: EventLoopThread | None = None
        self._raws: Raws = {}
        self._turn = Lock()

    def start(self) -> None:
        with self._turn:
            self._loop = EventLoopThread("sim bacnet")
            for address, routes in self._ports.items():
                self._loop.run(self._serve(address, routes))
            self._loop.run(self._show())

    def stop(self) -> None:
        with self._turn:
            loop, self._loop = self._loop, None
            if loop:
                loop.run(self._close())
                loop.close()

    def show(self, raws: Raws) -> None:
        with self._turn:
            self._raws = raws
            if self._loop:
                self._loop.run(self._show())

    def described(self) -> Iterator[str]:
        for (host, port), routes in self._ports.items():
            yield from (
                f"BACnet device {name!r} is on {host}:{port}" for names in routes.values() for name in names
            )

    async def _show(self) -> None:
        for device in self.devices:
            device.show(self._raws)

    async def _serve(self, address: tuple[str, int], routes: dict[tuple[int, int] | None, list[str]]) -> None:
        port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            port.bind(address)  # bacpypes3 would share a port that is in use, or try for ever
        except OSError:
            port.close()
            name = next(name for names in routes.values() for name in names)
            cause = f"cannot serve on {address[0]}:{address[1]}: it is in use or not allowed"
            raise InputError(f"connections.bacnet.{name}: {cause}") from None
        local = IPv4Address(f"{address[0]}/32:{address[1]}")
        router, link = self._new_device(routes[None]), NormalLinkLayer(local, bind_socket=port)
        self._links.append((link, port))
        networks = {route[0]: Network(broadcast_address=LocalBroadcast()) for route in routes if route}
        own_number = next(n for n in range(1, 65535) if n not in networks) if networks else None
        router.nsap.bind(link, net=own_number, address=local)
        for number, network in networks.items():
            router.nsap.bind(Node(LocalStation(b"\xff"), network), net=number)
        for route, names in routes.items():
            if route:
                station = LocalStation(bytes([route[1]]))
                self._new_device(names).nsap.bind(Node(station, networks[route[0]]), address=station)

    def _new_device(self, names: Sequence[str]) -> _Device:
        stated = (self._connections[name].instance for name in names)
        instance = next(filter(None, stated), FIRST_INSTANCE + len(self.devices))
        identity = DeviceObject(
            objectIdentifier=("device", instance), objectName=f"Simulated device {instance}"
        )
        device: _Device = _Device.from_object_list([identity])
        device.fill(self._field, names)
        self.devices.append(device)
        return device

    async def _close(self) -> None:
        self.devices = []
        while self._links:
            link, port = self._links.pop()
            link.close()
            await asyncio.sleep(0)
            port.close()


def servers(field: Field, placement: Placement) -> Servers:
    return BacnetServers(field, placement)
