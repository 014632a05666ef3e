"""The plant file's Modbus devices: served over TCP or a serial line, or as clients of Stoker's own server."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusBaseServer

from stoker.adapters.drivers.event_loop import EventLoopThread
from stoker.adapters.modbus import codec
from stoker.adapters.modbus.listener import Datastore, listen
from stoker.controller.errors import InputError
from stoker.controller.plant.point import Raw, Unreadable
from stoker.controller.plant.wiring import ModbusConnection, Target
from stoker.sim.live.field import Field, Raws
from stoker.sim.live.modbus_client import ModbusClient
from stoker.sim.live.servers import Placement, Servers


class Registers:
    """The memory of one device. Addresses that no point uses read 0."""

    def __init__(self, field: Field, names: Sequence[str]) -> None:
        self.names, self._field = names, field
        self._targets = [target for target in field.on("modbus") if target.point.modbus in names]
        self._tables: dict[str | None, dict[int, int]] = {target.point.table: {} for target in self._targets}
        self._failing: set[tuple[str | None, int]] = set()

    def load_orders(self) -> None:
        for target in (target for target in self._targets if target.written):
            self._serve(target, self._field.held[target])

    def show(self, raws: Raws) -> None:
        """A sensor that gives nothing shows its not-available code; without one, reading it fails."""
        self._failing = set()
        for target in (target for target in self._targets if not target.written):
            point = target.point
            self._serve(target, raws[target])
            if raws[target] is None and not (point.invalid or point.is_float):
                self._failing.update((point.table, address) for address in point.cells)

    def read(self, table: str, addresses: range) -> list[int] | ExcCodes:
        if any((table, address) in self._failing for address in addresses):
            return ExcCodes.DEVICE_FAILURE
        return [self._tables.get(table, {}).get(address, 0) for address in addresses]

    def write(self, table: str, words: Mapping[int, int]) -> None:
        cells, raws = self._tables.setdefault(table, {}), {}
        cells.update(words)
        for target in self._targets:
            if (
                target.written
                and target.point.table == table
                and not words.keys().isdisjoint(target.point.cells)
            ):
                with suppress(Unreadable):
                    raws[target] = codec.decode(target.point, cells)
        self._field.take(raws)

    def _serve(self, target: Target, raw: Raw | None) -> None:
        codec.serve(target.point, None if raw is None else float(raw), self._tables[target.point.table])


class _Line(Datastore):
    """The devices on one port."""

    def __init__(self, field: Field, devices: Mapping[int, Registers]) -> None:
        self._field, self._devices = field, devices

    def device_ids(self) -> list[int]:
        return list(self._devices)

    async def read(self, device_id: int, table: str, addresses: range, echo: bool) -> list[int] | ExcCodes:
        device, lateness = self._answering(device_id)
        with self._field.lock:
            words = device.read(table, addresses)
        await asyncio.sleep(0.0 if echo else lateness)  # the write was late already
        return words

    async def write(self, device_id: int, table: str, cells: dict[int, int]) -> None:
        device, lateness = self._answering(device_id)
        with self._field.lock:
            device.write(table, cells)
        await asyncio.sleep(lateness)

    def _answering(self, device_id: int) -> tuple[Registers, float]:
        """The device, and the seconds by which its reply is late."""
        device = self._devices.get(device_id)
        with self._field.lock:
            on = self._field.simulator.faults.on
            faults = {kind: v for name in (device.names if device else ()) for kind, v in on(name).items()}
        if device is None or "silent_device" in faults:
            raise NoSuchIdException(f"device {device_id} is silent")
        return device, faults.get("late_reply", 0.0)


class ModbusServers(Servers):
    """A server for each port of the file, and a client for each server of Stoker's."""

    def __init__(self, field: Field, placement: Placement) -> None:
        self._field, self._placement, self._connections = field, placement, field.plant.connections.modbus
        sharing: dict[str, dict[int, list[str]]] = {}
        for name, connection in self._connections.items():
            if not connection.is_server:
                sharing.setdefault(self.place(connection), {}).setdefault(connection.device_id, []).append(
                    name
                )
        self._lines = {
            place: {device_id: Registers(field, names) for device_id, names in devices.items()}
            for place, devices in sharing.items()
        }
        self._devices = [device for devices in self._lines.values() for device in devices.values()]
        self._refuse_clashes()
        self._clients = [ModbusClient(field, name) for name, c in self._connections.items() if c.is_server]
        self._servers: list[ModbusBaseServer] = []

    def start(self) -> None:
        self._loop = EventLoopThread("sim modbus")
        for device in self._devices:
            device.load_orders()
        for place, devices in self._lines.items():
            name = next(iter(devices.values())).names[0]
            connection = self._connections[name]
            where = place if connection.serial else self._placement.host(connection.host)
            server = self._loop.run(listen(connection, where, _Line(self._field, devices), quiet=True))
            if server is None:
                cause = "it cannot be opened" if connection.serial else "it is in use or not allowed"
                raise InputError(f"connections.modbus.{name}: cannot serve on {place}: {cause}")
            self._servers.append(server)
        for client in self._clients:
            client.start()

    def stop(self) -> None:
        for client in self._clients:
            client.stop()
        while self._servers:
            self._loop.run(self._servers.pop().shutdown())  # type: ignore[no-untyped-call]
        self._loop.close()

    def show(self, raws: Raws) -> None:
        with self._field.lock:
            for device in self._devices:
                device.show(raws)
        for client in self._clients:
            client.show(raws)

    def described(self) -> Iterator[str]:
        for name, connection in self._connections.items():
            how = "is a client of" if connection.is_server else "is on"
            yield f"Modbus device {name!r} (id {connection.device_id}) {how} {self.place(connection)}"

    def place(self, connection: ModbusConnection) -> str:
        if connection.serial:
            return self._placement.serial.get(connection.serial, connection.serial)
        placement = Placement() if connection.is_server else self._placement
        return f"{placement.host(connection.host)}:{connection.port}"

    def _refuse_clashes(self) -> None:
        for device in self._devices:
            connections = [self._connections[name] for name in device.names]
            if len({connection.line for connection in connections}) > 1:
                cause = f"would both be served on {self.place(connections[0])}; give them different ports"
                raise InputError(f"connections.modbus: {' and '.join(map(repr, device.names))} {cause}")


def servers(field: Field, placement: Placement) -> Servers:
    return ModbusServers(field, placement)
