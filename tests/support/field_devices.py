"""An OPC UA server and a BACnet device for tests, each built straight on its library, on loopback."""

import asyncio
import re
import shlex
import socket
import subprocess
import time

from stoker.adapters.drivers.event_loop import EventLoopThread
from stoker.adapters.plant_io import PlantIO
from stoker.controller.plant.plant import Plant
from tests.support.command import CHECKOUT
from tests.support.servers import PATIENCE, program, unused_port
from tests.support.wiring import wired_document


def wired_io(points, signals=None, clock=time.time, folder=None, **more):
    plant = Plant.model_validate(wired_document(points, **more) | {"signals": signals or {}})
    return PlantIO(plant, clock, **({"folder": folder} if folder else {}))


def values(io):
    return {name: reading.value for name, reading in io.read(wait=PATIENCE).items()}


def written(io, orders):
    """The errors, once the orders have arrived or failed."""
    io.write(orders)
    io.flush(PATIENCE)
    return io.write_errors()


def make_certificate(folder, name):
    """By the manual's own command."""
    page = (CHECKOUT / "docs/connect/opcua.md").read_text(encoding="utf-8")
    command = re.search(r"(?s)```sh\nopenssl (.*?)```", page)[1].replace("\\\n", "").replace("stoker", name)
    subprocess.run([program("openssl"), *shlex.split(command)], cwd=folder, check=True, capture_output=True)


class UaServer:
    """asyncua's server. Its variables are `ns=2;s=NAME`. It keeps them when it restarts."""

    uri = "urn:test:plant"

    def __init__(self, prepare=None, **options):
        from asyncua import Server, ua
        from asyncua.common.callback import CallbackType

        self.ua, self.url, self.loop = ua, f"opc.tcp://127.0.0.1:{unused_port()}", EventLoopThread("test")
        self.writes, self.reads = [], []

        def note(log, field):
            return lambda event, _: event.is_external and log.extend(getattr(event.request_params, field))

        async def build():
            self.server = Server(**options)
            await self.server.init()
            self.server.set_endpoint(self.url)
            self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            await self.server.register_namespace(self.uri)
            self.server.subscribe_server_callback(CallbackType.PreWrite, note(self.writes, "NodesToWrite"))
            self.server.subscribe_server_callback(CallbackType.PreRead, note(self.reads, "NodesToRead"))
            if prepare:
                await prepare(self.server)

        self.loop.run(build())
        self.start()

    def start(self):
        self.loop.run(self.server.start())

    def stop(self):
        self.loop.run(self.server.stop())

    def close(self):
        self.stop()
        self.loop.close()

    def add(self, name, value, kind="Double", writable=False):
        """The keys of a point on it."""
        variant = self.ua.Variant(value, self.ua.VariantType[kind])
        ids = self.ua.NodeId(name, 2), self.ua.QualifiedName(name, 2)
        self.loop.run(
            self.loop.run(self.server.nodes.objects.add_variable(*ids, variant)).set_writable(writable)
        )
        return {"opcua": "scada", "node": f"ns=2;s={name}"}

    def set(self, name, value, kind="Double", status="Good"):
        ua = self.ua
        data = ua.DataValue(
            ua.Variant(value, ua.VariantType[kind]), ua.StatusCode(getattr(ua.StatusCodes, status))
        )
        self.loop.run(self.server.write_attribute_value(ua.NodeId(name, 2), data))

    def get(self, name):
        return self.server.read_attribute_value(self.ua.NodeId(name, 2)).Value


class BacnetDevice:
    """bacpypes3's application, with no broadcast socket. `requests` names each service asked for."""

    def __init__(self, port=None, longest_apdu=1476):
        from bacpypes3.app import Application
        from bacpypes3.errors import UnrecognizedService
        from bacpypes3.ipv4.link import NormalLinkLayer
        from bacpypes3.local.device import DeviceObject
        from bacpypes3.pdu import IPv4Address

        self.port, self.loop = port or unused_port(), EventLoopThread("test")
        self.requests, self.sources, self.silent, self.groups, self.objects = [], set(), False, True, {}
        device = self

        class Recording(Application):
            async def indication(self, apdu):
                device.requests.append(type(apdu).__name__.removesuffix("Request"))
                device.sources.add(apdu.pduSource.addrTuple)
                if not device.silent:
                    await super().indication(apdu)

            async def do_ReadPropertyMultipleRequest(self, apdu):
                if not device.groups:
                    raise UnrecognizedService
                await super().do_ReadPropertyMultipleRequest(apdu)

        async def build():
            keys = {"objectName": "BMS", "maxApduLengthAccepted": longest_apdu}
            self.app = Recording.from_object_list([DeviceObject(objectIdentifier=("device", 77), **keys)])
            address, self._socket = (
                IPv4Address(f"127.0.0.1/32:{self.port}"),
                socket.socket(type=socket.SOCK_DGRAM),
            )
            self._socket.bind(address.addrTuple)
            self._link = NormalLinkLayer(address, bind_socket=self._socket)
            self.app.nsap.bind(self._link, address=address)

        self.loop.run(build())

    def address(self, **keys):
        return {"host": "127.0.0.1", "port": self.port, "timeout": "10s", **keys}

    def add(self, name, value, commandable=False, **properties):
        """The keys of a point on it."""
        from stoker.sim.live.bacnet import object_class

        async def add():
            kind, instance = name.split(":")
            keys = {"objectName": name, "presentValue": value, "outOfService": False} | properties
            self.objects[name] = object_class(kind, commandable)(
                objectIdentifier=(kind, int(instance)), **keys
            )
            self.app.add_object(self.objects[name])

        self.loop.run(add())
        return {"bacnet": "bms", "object": name}

    def set(self, name, **properties):
        async def change():
            for key, value in properties.items():
                setattr(self.objects[name], key, value)

        self.loop.run(change())

    def command(self, name, value, priority):
        self.loop.run(self.objects[name].write_property("presentValue", value, None, priority))

    def priorities(self, name):
        """Priority → value, for those that are held."""
        slots = enumerate(self.objects[name].priorityArray, start=1)
        return {priority: getattr(slot, slot._choice) for priority, slot in slots if slot.null is None}

    def close(self):
        async def close():
            self._link.close()
            await asyncio.sleep(0)
            self._socket.close()

        self.loop.run(close())
        self.loop.close()
