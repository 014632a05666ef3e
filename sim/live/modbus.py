"""The plant file's Modbus devices, served over TCP or a serial line."""

import asyncio
import logging
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from ipaddress import ip_address
from threading import RLock, Thread
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from stoker.adapters.modbus import codec
from stoker.adapters.point_errors import Unreadable
from stoker.controller.errors import InputError
from stoker.controller.plant.wiring import ModbusConnection, Point, is_written
from stoker.sim.simulator import Simulator

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a port in use is told once, in our words

TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; the rest are holding


class Registers:
    """The memory of one device. Addresses that no point uses read 0."""

    def __init__(self, simulator: Simulator, names: Sequence[str]) -> None:
        self.names, self._simulator = names, simulator
        self._points = {name: p for name, p in simulator.plant.points.items() if p.modbus in names}
        self._tables: dict[str | None, dict[int, int]] = {t: {} for t in (*TABLES.values(), "holding")}
        self._failing: set[tuple[str | None, int]] = set()
        for name, point in self._points.items():
            held = simulator.plc.values.get(name, point.safe or 0.0)
            codec.serve(point, held, self._tables[point.table])

    def show(self, readings: Mapping[str, float]) -> None:
        """A sensor that gives nothing shows its not-available code; without one, reading it fails."""
        self._failing = set()
        for name, point in self._points.items():
            if not is_written(name):
                codec.serve(point, readings.get(name), self._tables[point.table])
                if name not in readings and not _can_say_absent(point):
                    self._failing.update((point.table, address) for address in point.cells)

    def read(self, table: str, addresses: range) -> list[int] | ExcCodes:
        if any((table, address) in self._failing for address in addresses):
            return ExcCodes.DEVICE_FAILURE
        return [self._tables[table].get(address, 0) for address in addresses]

    def write(self, table: str, words: Mapping[int, int]) -> None:
        cells = self._tables[table]
        cells.update(words)
        for name, point in self._points.items():
            if is_written(name) and point.table == table and not words.keys().isdisjoint(point.cells):
                with suppress(Unreadable):
                    self._simulator.write(name, codec.decode(point, cells))


def _can_say_absent(point: Point) -> bool:
    return bool(point.invalid) or point.is_float


class _Line:
    """What pymodbus asks of a datastore, for the devices on one port."""

    def __init__(self, simulator: Simulator, lock: RLock, devices: Mapping[int, Registers]) -> None:
        self._simulator, self._lock, self._devices = simulator, lock, devices

    def device_ids(self) -> list[int]:
        return list(self._devices)

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        table = TABLES.get(func_code, "holding")
        device, lateness = self._answering(device_id)
        with self._lock:
            words = device.read(table, range(address, address + count))
        await asyncio.sleep(lateness if func_code not in (5, 6) else 0.0)  # those echo a write, already late
        if table in ("coil", "discrete") and isinstance(words, list):
            return [bool(word) for word in words]
        return words

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> None:
        device, lateness = self._answering(device_id)
        with self._lock:
            device.write(TABLES.get(func_code, "holding"), dict(enumerate(map(int, values), start=address)))
        await asyncio.sleep(lateness)

    def _answering(self, device_id: int) -> tuple[Registers, float]:
        """The device, and the seconds by which its reply is late."""
        device = self._devices.get(device_id)
        with self._lock:
            on = self._simulator.faults.on
            faults = {kind: v for name in (device.names if device else ()) for kind, v in on(name).items()}
        if device is None or "silent_device" in faults:
            raise NoSuchIdException(f"device {device_id} is silent")
        return device, faults.get("late_reply", 0.0)


class ModbusServers:
    """Listens on loopback, whatever hosts the file names, unless `listen` gives another address.

    `serial` maps a serial port of the file to the other end of its cable, which is served instead.
    """

    def __init__(
        self, simulator: Simulator, lock: RLock, listen: str | None, serial: Mapping[str, str]
    ) -> None:
        self._simulator, self._lock, self._listen, self._serial = simulator, lock, listen, serial
        self._connections = simulator.plant.connections.modbus
        sharing: dict[str, dict[int, list[str]]] = {}
        for name, connection in self._connections.items():
            sharing.setdefault(self.place(connection), {}).setdefault(connection.device_id, []).append(name)
        self._lines = {
            place: {device_id: Registers(simulator, names) for device_id, names in devices.items()}
            for place, devices in sharing.items()
        }
        self._refuse_clashes()
        self._servers: list[ModbusBaseServer] = []

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="sim modbus", daemon=True)
        self._thread.start()
        try:
            for place, devices in self._lines.items():
                self._run(self._serve(place, devices))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._run(self._shut_down())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def place(self, connection: ModbusConnection) -> str:
        """Where a device is served."""
        if connection.serial:
            return self._serial.get(connection.serial, connection.serial)
        return f"{self._host(connection)}:{connection.port}"

    def show(self, readings: Mapping[str, float]) -> None:
        for devices in self._lines.values():
            for device in devices.values():
                device.show(readings)

    def _host(self, connection: ModbusConnection) -> str:
        with suppress(ValueError):
            if not self._listen and connection.host and ip_address(connection.host).is_loopback:
                return connection.host
        return self._listen or "127.0.0.1"

    def _refuse_clashes(self) -> None:
        for place, devices in self._lines.items():
            for device in devices.values():
                if len({self._connections[name].line for name in device.names}) > 1:
                    names = " and ".join(map(repr, device.names))
                    cause = f"would both be served on {place}; give them different ports"
                    raise InputError(f"connections.modbus: {names} {cause}")

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _serve(self, place: str, devices: Mapping[int, Registers]) -> None:
        name = next(iter(devices.values())).names[0]
        server = self._server(self._connections[name], place)
        server.context = _Line(self._simulator, self._lock, devices)  # type: ignore[assignment]
        self._servers.append(server)
        if not await server.listen():
            cause = "it cannot be opened" if self._connections[name].serial else "it is in use or not allowed"
            raise InputError(f"connections.modbus.{name}: cannot serve on {place}: {cause}")

    def _server(self, connection: ModbusConnection, place: str) -> ModbusBaseServer:
        unused = SimDevice(0, SimData(0))
        if connection.serial:
            line = {key: getattr(connection, key) for key in ("baudrate", "parity", "stopbits")}
            return ModbusSerialServer(unused, port=place, ignore_missing_devices=True, **line)
        address = (self._host(connection), connection.port)
        return ModbusTcpServer(unused, address=address, ignore_missing_devices=True)

    async def _shut_down(self) -> None:
        for server in self._servers:
            await server.shutdown()  # type: ignore[no-untyped-call]
        waiting = asyncio.all_tasks() - {asyncio.current_task()}
        for task in waiting:
            task.cancel()
        await asyncio.gather(*waiting, return_exceptions=True)
