"""The Modbus drivers of a plant: one for each socket, serial line or port that Stoker listens on."""

from collections.abc import Sequence

from stoker.adapters.drivers.base import Driver, DriverSetup, by_connection
from stoker.adapters.drivers.line import Line
from stoker.adapters.modbus.channel import Channel, TcpChannel
from stoker.adapters.modbus.device import ModbusDevice
from stoker.adapters.modbus.rtu import RtuOverTcpChannel, SerialChannel
from stoker.controller.plant.protocols.modbus import ModbusConnection
from stoker.controller.plant.wiring import Target

Wired = list[tuple[ModbusConnection, list[Target]]]


def drivers(targets: Sequence[Target], setup: DriverSetup) -> list[Driver]:
    lines: dict[tuple[str, int | None], Wired] = {}
    for name, its_targets in by_connection(targets).items():
        connection = setup.plant.connections.modbus[name]
        line = connection.line, connection.device_id if connection.own_socket else None
        lines.setdefault(line, []).append((connection, its_targets))
    return [_driver(wired, setup) for wired in lines.values()]


def channel_for(connections: Sequence[ModbusConnection]) -> Channel:
    """It connects on first use."""
    if connections[0].serial:
        return SerialChannel(connections)
    return RtuOverTcpChannel(connections) if connections[0].framing == "rtu" else TcpChannel(connections)


def _driver(wired: Wired, setup: DriverSetup) -> Driver:
    if wired[0][0].is_server:
        from stoker.adapters.modbus.server import ModbusServerDriver

        return ModbusServerDriver(wired, setup)
    channel = channel_for([connection for connection, _ in wired])
    return Line([ModbusDevice(*device, channel, setup.plant.machines) for device in wired], setup)
