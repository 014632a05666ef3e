"""Requests over a socket or a serial line: one try each, and no reply is believed unless it fits."""

import logging
import socket
from collections.abc import Callable, Sequence
from time import monotonic, sleep

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.client.base import ModbusBaseSyncClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU
from serial import Serial

from adapters.sockets import discard_unsent, send_at_once
from controller.plant.point import BIT_TABLES, Table
from controller.plant.wiring import ModbusConnection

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
ECHO = 8
ECHO_TRIES = 2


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
        self._before_read(device)
        reply = self._ask(
            device, READ_FUNCTIONS[table], lambda: read(address, count=count, device_id=device.device_id)
        )
        cells = reply.bits if table in BIT_TABLES else reply.registers
        expected = -(-count // 8) * 8 if table in BIT_TABLES else count
        if len(cells) != expected:
            self._lose_step(device)
            raise Refused(f"the reply holds {len(cells)} values, not {count}")
        self._after_read(device)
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

    def _before_read(self, device: ModbusConnection) -> None:
        pass

    def _after_read(self, device: ModbusConnection) -> None:
        pass


def open_channel(device: ModbusConnection) -> Channel:
    """It connects on first use."""
    return SerialChannel(device) if device.serial else TcpChannel(device)


def _explain(error: Exception, device: ModbusConnection) -> str:
    if isinstance(error, ModbusIOException):
        return f"no usable reply from {device.line} within {device.timeout:g}s"
    if isinstance(error, OSError):
        return f"cannot reach {device.line}: {error.strerror or error}"
    return f"the connection to {device.line} was lost"


class TcpChannel(Channel):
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
        send_at_once(self.client.socket)
        return request()

    def _lose_step(self, device: ModbusConnection) -> None:
        if self.client.socket:
            discard_unsent(self.client.socket)
        self.close()


class _SerialClient(ModbusSerialClient):
    def recv(self, size: int | None) -> bytes:
        """pymodbus times its wait by the wall clock, which may step back; pyserial does not."""
        first = self.socket.read(1) if self.socket else b""
        return bytes(first + self.socket.read(self.socket.in_waiting)) if self.socket else first


class SerialChannel(Channel):
    """An RTU reply does not say which request it answers, so a late one would shift every later value.

    A device answers in order. After a missed reply it is therefore asked for an echo, and whatever comes
    before the echo is dropped. One that ignores echo requests must instead stay quiet after its next reply.
    """

    client: _SerialClient

    def __init__(self, device: ModbusConnection) -> None:
        self.client = _SerialClient(device.line, timeout=device.timeout, retries=0)
        self._frame_gap = max(3.5 * 11 / device.baudrate, 0.00175)
        self._echoes_missed: dict[int, int] = {}  # by device id, for those that are out of step

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self._take_turn(device)
        return request()

    def _take_turn(self, device: ModbusConnection) -> Serial:
        sleep(self._frame_gap)
        try:
            port = self.client.socket = self.client.socket or _open_port(device)
            if port.timeout != device.timeout:
                port.timeout = device.timeout
            port.reset_input_buffer()
        except Exception as error:  # pyserial lets termios errors through; an adapter may be unplugged
            self.close()
            raise Silent(f"cannot use {device.line}: {error}") from None
        return port

    def _lose_step(self, device: ModbusConnection) -> None:
        self._echoes_missed[device.device_id] = 0

    def _before_read(self, device: ModbusConnection) -> None:
        if self._echoes_missed.get(device.device_id, ECHO_TRIES) >= ECHO_TRIES:
            return
        if not self._echoes(device):
            self._echoes_missed[device.device_id] += 1
            raise Silent(f"no usable reply from {device.line} within {device.timeout:g}s")
        del self._echoes_missed[device.device_id]

    def _after_read(self, device: ModbusConnection) -> None:
        if self._echoes_missed.pop(device.device_id, None) is not None and self._hear():
            self._lose_step(device)
            raise Silent("the reply belongs to another request")

    def _echoes(self, device: ModbusConnection) -> bool:
        """To refuse the request is as good an answer as the echo."""
        bodies = [bytes([ECHO, 0, 0, 0x53, 0x74]), *(bytes([0x80 | ECHO, code]) for code in EXCEPTIONS)]
        frames = [self.client.framer.encode(body, device.device_id, 0) for body in bodies]
        port, heard, deadline = self._take_turn(device), b"", monotonic() + device.timeout
        try:
            port.write(frames[0])
        except OSError:
            return False
        while monotonic() < deadline and (more := self._hear()):
            heard += more
            if any(frame in heard for frame in frames):
                return True
        return False

    def _hear(self) -> bytes:
        try:
            return self.client.recv(None)
        except OSError:
            return b""


def _open_port(device: ModbusConnection) -> Serial:
    return Serial(
        device.line,
        device.baudrate,
        parity=device.parity,
        stopbits=device.stopbits,
        timeout=device.timeout,
        write_timeout=device.timeout,
        exclusive=True,
    )
