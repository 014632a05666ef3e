"""Modbus RTU frames, on a serial line or inside TCP."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle
from time import monotonic, sleep

from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from serial import Serial

from stoker.adapters.drivers.base import Refused, Silent
from stoker.adapters.modbus.channel import EXCEPTIONS, Channel, TcpChannel
from stoker.controller.plant.protocols.modbus import ModbusConnection

ECHO = 8  # the function "diagnostics", whose subfunction 0 returns the request
READ_EVERY = 3  # tries, a plain read takes the place of the echo
READ_EVERY_IF_ECHOING = 50  # in case the device was replaced by one that does not echo
QUIET = 3  # timeouts


class _SerialClient(ModbusSerialClient):
    def recv(self, size: int | None) -> bytes:
        """pymodbus times its wait by the wall clock, which may step back; pyserial does not."""
        first = self.socket.read(1) if self.socket else b""
        return bytes(first + self.socket.read(self.socket.in_waiting)) if self.socket else first


class RtuChannel(Channel):
    """An RTU reply does not say which request it answers, so a late one would shift every later value.

    A device answers in order. After a missed reply it is therefore asked to echo a number, and whatever comes
    before the echo is dropped. Where that proves nothing, since the device ignores the request or has refused
    several alike, one reply is thrown away, and silence must follow it.
    """

    def __init__(self, devices: Sequence[ModbusConnection]) -> None:
        super().__init__(devices)
        self._tries: dict[int, int] = {}  # at getting back in step, by device id
        self._echoing: set[int] = set()
        self._numbers = cycle(range(1, 126))

    def _send_frame(self, device: ModbusConnection, frame: bytes) -> None:
        """Drops whatever has come in, and sends. Raises `Silent`."""
        raise NotImplementedError

    def _lose_step(self, device: ModbusConnection) -> None:
        self._tries.setdefault(device.device_id, 0)

    def _regain_step(self, device: ModbusConnection, trial_read: Callable[[], object]) -> None:
        if (tries := self._tries.get(device.device_id)) is None:
            return
        self._tries[device.device_id] += 1
        every = READ_EVERY_IF_ECHOING if device.device_id in self._echoing else READ_EVERY
        is_proven = (tries + 1) % every != 0 and (self._is_echoed(device) or tries == 0)
        if not is_proven:
            with suppress(Refused):
                trial_read()
            if any(self._hear() for _ in range(QUIET)):
                raise Silent("the reply belongs to another request")
        del self._tries[device.device_id]

    def _is_echoed(self, device: ModbusConnection) -> bool:
        """False if the device refuses the request."""
        bodies = [bytes([ECHO, 0, 0, 0, next(self._numbers)]), *(bytes([0x80 | ECHO, n]) for n in EXCEPTIONS)]
        echo, *refusals = (self.client.framer.encode(body, device.device_id, 0) for body in bodies)
        self._keep_pause()
        self._send_frame(device, echo)
        heard, deadline = b"", monotonic() + device.timeout
        while monotonic() < deadline and (more := self._hear()):
            heard, self._idle_since = heard + more, monotonic()
            if echo[:-3] in heard:  # this echo or an earlier one
                self._echoing.add(device.device_id)
            if any(frame in heard for frame in (echo, *refusals)):
                return echo in heard
        raise Silent(self._no_reply(device))

    def _hear(self) -> bytes:
        try:
            return self.client.recv(None)
        except (OSError, ModbusException):
            return b""


class SerialChannel(RtuChannel):
    """RTU on a serial port."""

    client: _SerialClient

    def __init__(self, devices: Sequence[ModbusConnection]) -> None:
        super().__init__(devices)
        self.client = _SerialClient(devices[0].line, timeout=devices[0].timeout, retries=0)
        self._frame_gap = max(3.5 * 11 / devices[0].baudrate, 0.00175)

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self._take_turn(device)
        return request()

    def _send_frame(self, device: ModbusConnection, frame: bytes) -> None:
        with suppress(OSError):
            self._take_turn(device).write(frame)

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


class RtuOverTcpChannel(RtuChannel, TcpChannel):
    """RTU through a transparent converter, which hands a late reply even to a new connection."""

    def _exchange(self, device: ModbusConnection, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self._drop_input()
        return super()._exchange(device, request)

    def _send_frame(self, device: ModbusConnection, frame: bytes) -> None:
        self._drop_input()
        self.client.comm_params.timeout_connect = device.timeout
        try:
            (self.client.socket or self._connect(device)).sendall(frame)
        except OSError as error:
            self._hang_up()
            raise Silent(f"cannot reach {device.line}: {error.strerror or error}") from None

    def _miss(self, device: ModbusConnection, function: int) -> None:
        super()._miss(device, function)
        self._tries.setdefault(device.device_id, 0)

    def _lose_step(self, device: ModbusConnection) -> None:
        if self.client.socket:  # without one, nothing was asked
            super()._lose_step(device)
        self._hang_up()

    def _drop_input(self) -> None:
        if connection := self.client.socket:
            connection.setblocking(False)
            try:
                if not connection.recv(65536):
                    self._hang_up()
            except BlockingIOError:
                pass
            except OSError:
                self._hang_up()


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
