"""Requests over a socket or a serial line: one try each, and no reply is believed unless it fits."""

import logging
import socket
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from time import monotonic, sleep

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.client.base import ModbusBaseSyncClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from stoker.adapters.drivers.base import Refused, Silent
from stoker.adapters.sockets import discard_unsent, send_now_or_never
from stoker.controller.plant.protocols.modbus import BIT_TABLES, ModbusConnection, Table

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
MOST_MISSES = 3  # requests in a row without a reply, after which a TCP connection is made anew
HASTY = 0.5  # seconds after a reply within which a lost request suggests that the device needs a pause


class Channel:
    """Used by one thread at a time. Devices on one serial line, or at one host and port, share one."""

    client: ModbusBaseSyncClient

    def __init__(self, devices: Sequence[ModbusConnection]) -> None:
        self._pause = max(device.pause for device in devices)
        self._idle_since = -inf
        self._replied: dict[int, float] = {}  # when, by device id
        self._hasty: set[int] = set()  # the devices that have lost a request that closely followed a reply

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

    def write(self, device: ModbusConnection, table: Table, address: int, cells: Sequence[int]) -> list[int]:
        """Returns the cells as the reply echoes them. Functions 15 and 16 echo only their number."""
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
        if single:
            return [int(reply.bits[0] if table == "coil" else reply.registers[0])]
        if reply.count != len(cells):
            raise Refused(f"the reply confirms {reply.count} of the {len(cells)} values that were written")
        return list(cells)

    def close(self) -> None:
        self.client.close()  # type: ignore[no-untyped-call]

    def _ask(self, device: ModbusConnection, function: int, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        for settings in (self.client.comm_params, self.client.transaction.comm_params):
            settings.timeout_connect = device.timeout
        self._keep_pause()
        began = monotonic()
        try:
            reply = self._exchange(device, request)
        except ModbusIOException:
            self._miss(device, function)
            if began - self._replied.get(device.device_id, -inf) < HASTY + self._pause:
                self._hasty.add(device.device_id)
            raise Silent(self._no_reply(device)) from None
        except (ModbusException, OSError) as error:
            self._lose_step(device)
            raise Silent(_lost(error, device)) from None
        finally:
            self._idle_since = monotonic()
        self._replied[device.device_id] = self._idle_since
        if reply.function_code & 0x7F != function:
            self._lose_step(device)
            raise Silent("the reply belongs to another request")
        if reply.isError():  # pymodbus returns these, and does not raise them
            code = reply.exception_code
            kind = Silent if code in WHOLE_DEVICE_EXCEPTIONS else Refused
            cause = f"Modbus exception {code} ({EXCEPTIONS.get(code, 'not a standard one')})"
            raise kind("; ".join(filter(None, (cause, _cure(code, function, device)))))
        return reply

    def _keep_pause(self) -> None:
        if (wait := self._idle_since + self._pause - monotonic()) > 0:
            sleep(wait)

    def _no_reply(self, device: ModbusConnection) -> str:
        cause = f"no usable reply from {device.line} within {device.timeout:g}s"
        if device.device_id in self._hasty:
            return f"{cause}; if the device needs time between requests, set 'pause'"
        if device.device_id in self._replied:
            return cause
        if device.serial:
            return f"{cause}; check 'device_id', 'baudrate' and 'parity'"
        return f"{cause}; check 'device_id' and 'framing', or set 'connect_delay' if it is deaf at first"

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        raise NotImplementedError

    def _miss(self, device: ModbusConnection, function: int) -> None:
        """A request has had no reply in time."""
        self._lose_step(device)

    def _lose_step(self, device: ModbusConnection) -> None:
        """A reply may still be on its way, and must not be taken for a later request's."""
        raise NotImplementedError

    def _regain_step(self, device: ModbusConnection, trial_read: Callable[[], object]) -> None:
        """Raise `Silent` unless the next reply is sure to be the next request's."""


def _cure(code: int, function: int, device: ModbusConnection) -> str:
    """The key of the plant file that is most likely at fault."""
    if code == 1 and function in (5, 6):
        return "set 'write_multiple: true' on the connection"
    if code == 1 and function in (15, 16):
        return "remove 'write_multiple'" if device.write_multiple else "check 'table' and 'type'"
    if code == 3 and function > 4:
        return "check 'scale', 'values' and 'range'"
    return {
        1: "check 'table'",
        2: "check 'table' and 'address', which counts from 0",
        3: "check 'type'",
        6: "if the device needs time between requests, set 'pause'",
        10: "check 'device_id'",
        11: "check 'device_id'",
    }.get(code, "")


def _lost(error: Exception, device: ModbusConnection) -> str:
    if isinstance(error, OSError):
        return f"cannot reach {device.line}: {error.strerror or error}"
    return f"the connection to {device.line} was lost"


class TcpChannel(Channel):
    """Modbus requests over one TCP connection.

    A missed reply does not end the connection at once. Replies are numbered, so a late one does no harm; and
    a new connection would disturb the other devices on it, and find some devices deaf again.
    """

    client: ModbusTcpClient

    def __init__(self, devices: Sequence[ModbusConnection]) -> None:
        super().__init__(devices)
        first = devices[0]
        framer = FramerType.RTU if first.framing == "rtu" else FramerType.SOCKET
        self.client = ModbusTcpClient(str(first.host), port=first.port, framer=framer, retries=0)
        self._connect_delay = max(device.connect_delay for device in devices)
        self._is_shared = len({device.device_id for device in devices}) > 1
        self._misses = 0

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        if self.client.socket:
            try:
                return self._answered(request())
            except ModbusIOException:
                raise
            except (ModbusException, OSError):  # many devices hang up on a connection that is idle
                self._hang_up()
        self._connect(device)
        return self._answered(request())

    def _answered(self, reply: ModbusPDU) -> ModbusPDU:
        self._misses = 0
        return reply

    def _connect(self, device: ModbusConnection) -> socket.socket:
        self.client.socket = connection = socket.create_connection((device.host, device.port), device.timeout)
        send_now_or_never(connection, device.timeout)
        self._misses = 0
        sleep(self._connect_delay)
        return connection

    def _miss(self, device: ModbusConnection, function: int) -> None:
        self._misses += 1
        is_write = function > 4  # a reset may keep a device that has stalled from acting on it later
        if self._misses >= MOST_MISSES or (is_write and not self._is_shared):
            self._hang_up()

    def _lose_step(self, device: ModbusConnection) -> None:
        self._hang_up()

    def _hang_up(self) -> None:
        if self.client.socket:
            discard_unsent(self.client.socket)
        self.close()
