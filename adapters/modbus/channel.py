"""Requests over a socket or a serial line: one try each, and no reply is believed unless it fits."""

import logging
import socket
from collections.abc import Callable, Sequence
from functools import partial

from pymodbus.client import ModbusTcpClient
from pymodbus.client.base import ModbusBaseSyncClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from stoker.adapters.sockets import discard_unsent, send_now_or_never
from stoker.controller.plant.point import BIT_TABLES, Table
from stoker.controller.plant.wiring import ModbusConnection

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log a failure on every poll

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working",
    6: "busy",
    10: "the gateway has no path to the device",
    11: "the device behind the gateway does not reply",
}
WHOLE_DEVICE_EXCEPTIONS = (5, 6, 10, 11)


class Silent(Exception):
    """The device cannot be talked to just now."""


class Refused(Exception):
    """The device is there, but did not do what this request asked."""


class Channel:
    """Used by one thread at a time. Devices on a serial line share one."""

    client: ModbusBaseSyncClient

    def read(self, device: ModbusConnection, table: Table, address: int, count: int) -> list[int]:
        read: Callable[..., ModbusPDU] = {
            "coil": self.client.read_coils,
            "discrete": self.client.read_discrete_inputs,
            "holding": self.client.read_holding_registers,
            "input": self.client.read_input_registers,
        }[table]
        request = partial(read, address, count=count, device_id=device.device_id)
        ask = partial(self._ask, device, READ_FUNCTIONS[table], request)
        self._regain_step(device, ask)
        reply = ask()
        cells = reply.bits if table in BIT_TABLES else reply.registers
        expected = -(-count // 8) * 8 if table in BIT_TABLES else count
        if len(cells) != expected:
            self._lose_step(device)
            raise Refused(f"the reply holds {len(cells)} values, not {count}")
        return [int(cell) for cell in cells[:count]]

    def write(self, device: ModbusConnection, table: Table, address: int, cells: Sequence[int]) -> None:
        single = len(cells) == 1 and not device.write_multiple
        values = [bool(cell) for cell in cells] if table == "coil" else list(cells)
        writers: dict[tuple[str, bool], tuple[int, Callable[..., ModbusPDU]]] = {
            ("coil", True): (5, self.client.write_coil),
            ("coil", False): (15, self.client.write_coils),
            ("holding", True): (6, self.client.write_register),
            ("holding", False): (16, self.client.write_registers),
        }
        function, write = writers[table, single]
        reply = self._ask(
            device,
            function,
            lambda: write(address, values[0] if single else values, device_id=device.device_id),
        )
        if reply.address != address:
            self._lose_step(device)
            raise Silent("the reply belongs to another request")

    def close(self) -> None:
        self.client.close()  # type: ignore[no-untyped-call]

    def _ask(self, device: ModbusConnection, function: int, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self.client.transaction.comm_params.timeout_connect = device.timeout
        try:
            reply = self._exchange(device, request)
        except (ModbusException, OSError) as error:
            self._lose_step(device)
            raise Silent(_explain(error, device)) from None
        if reply.function_code & 0x7F != function:
            self._lose_step(device)
            raise Silent("the reply belongs to another request")
        if reply.isError():  # pymodbus returns these, and does not raise them
            code = reply.exception_code
            kind = Silent if code in WHOLE_DEVICE_EXCEPTIONS else Refused
            raise kind(f"Modbus exception {code} ({EXCEPTIONS.get(code, 'not a standard one')})")
        return reply

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        raise NotImplementedError

    def _lose_step(self, device: ModbusConnection) -> None:
        """A reply may still be on its way, and must not be taken for a later request's."""
        raise NotImplementedError

    def _regain_step(self, device: ModbusConnection, trial_read: Callable[[], object]) -> None:
        """Raise `Silent` unless the next reply is sure to be the next request's."""


def no_reply(device: ModbusConnection) -> str:
    return f"no usable reply from {device.line} within {device.timeout:g}s"


def _explain(error: Exception, device: ModbusConnection) -> str:
    if isinstance(error, ModbusIOException):
        return no_reply(device)
    if isinstance(error, OSError):
        return f"cannot reach {device.line}: {error.strerror or error}"
    return f"the connection to {device.line} was lost"


class TcpChannel(Channel):
    """Modbus requests over one TCP connection."""

    client: ModbusTcpClient

    def __init__(self, device: ModbusConnection) -> None:
        self.client = ModbusTcpClient(str(device.host), port=device.port, timeout=device.timeout, retries=0)

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        if self.client.socket:
            try:
                return request()
            except ModbusIOException:
                raise
            except (ModbusException, OSError):  # many devices hang up on a connection that is idle
                self._lose_step(device)
        self.client.socket = socket.create_connection((device.host, device.port), device.timeout)
        send_now_or_never(self.client.socket, device.timeout)
        return request()

    def _lose_step(self, device: ModbusConnection) -> None:
        if self.client.socket:
            discard_unsent(self.client.socket)
        self.close()
