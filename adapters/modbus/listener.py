"""A pymodbus server whose registers are ours."""

import asyncio
import logging
from collections.abc import Collection, Sequence
from ipaddress import ip_address
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice

from stoker.controller.plant.protocols.modbus import BIT_TABLES, SERIAL_KEYS, ModbusConnection

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a port in use is told once, in our words

TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; the rest are holding
ECHOED_WRITES = (5, 6)  # pymodbus reads the cell again to answer these


class Datastore:
    """What pymodbus asks of the devices behind one port."""

    def device_ids(self) -> list[int]:
        raise NotImplementedError

    async def read(self, device_id: int, table: str, addresses: range, echo: bool) -> list[int] | ExcCodes:
        raise NotImplementedError

    async def write(self, device_id: int, table: str, cells: dict[int, int]) -> ExcCodes | None:
        raise NotImplementedError

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        table = TABLES.get(func_code, "holding")
        cells = await self.read(device_id, table, range(address, address + count), func_code in ECHOED_WRITES)
        return [bool(cell) for cell in cells] if table in BIT_TABLES and isinstance(cells, list) else cells

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        cells = dict(enumerate(map(int, values), start=address))
        return await self.write(device_id, TABLES.get(func_code, "holding"), cells)


class _TcpServer(ModbusTcpServer):
    clients: Collection[object] = ()

    def callback_new_connection(self) -> Any:
        return _Handler(self, self.trace_packet, self.trace_pdu, self.trace_connect)  # type: ignore[no-untyped-call]


class _Handler(ServerRequestHandler):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        peer = ip_address(transport.get_extra_info("peername")[0].partition("%")[0])
        if self.server.clients and (getattr(peer, "ipv4_mapped", None) or peer) not in self.server.clients:
            transport.close()


async def listen(
    connection: ModbusConnection, where: str, store: Datastore, quiet: bool = False
) -> ModbusBaseServer | None:
    """Serves on the host or serial port `where`; None if it cannot. `quiet` ignores unknown device ids."""
    unused = SimDevice(0, SimData(0))
    server: ModbusBaseServer
    if connection.serial:
        line = {key: getattr(connection, key) for key in SERIAL_KEYS}
        server = ModbusSerialServer(unused, port=where, ignore_missing_devices=True, **line)
    else:
        framer = FramerType.RTU if connection.framing == "rtu" else FramerType.SOCKET
        address = (where, connection.port)
        server = _TcpServer(unused, framer=framer, address=address, ignore_missing_devices=quiet)
        server.clients = connection.clients
    server.context = store  # type: ignore[assignment]
    return server if await server.listen() else None
