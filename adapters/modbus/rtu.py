"""Modbus RTU on a serial line."""

from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from time import monotonic, sleep

from pymodbus.client import ModbusSerialClient
from pymodbus.pdu import ModbusPDU
from serial import Serial

from stoker.adapters.modbus.channel import EXCEPTIONS, Channel, Refused, Silent, no_reply
from stoker.controller.plant.wiring import ModbusConnection

ECHO = 8  # the function "diagnostics", whose subfunction 0 returns the request
READ_EVERY = 3  # tries, a plain read takes the place of the echo
READ_EVERY_IF_ECHOING = 50  # in case the device was replaced by one that does not echo
QUIET = 3  # timeouts


class _SerialClient(ModbusSerialClient):
    def recv(self, size: int | None) -> bytes:
        """pymodbus times its wait by the wall clock, which may step back; pyserial does not."""
        first = self.socket.read(1) if self.socket else b""
        return bytes(first + self.socket.read(self.socket.in_waiting)) if self.socket else first


class SerialChannel(Channel):
    """An RTU reply does not say which request it answers, so a late one would shift every later value.

    A device answers in order. After a missed reply it is therefore asked to echo a number, and whatever comes
    before the echo is dropped. Where that proves nothing, since the device ignores the request or has refused
    several alike, one reply is thrown away, and silence must follow it.
    """

    client: _SerialClient

    def __init__(self, device: ModbusConnection) -> None:
        self.client = _SerialClient(device.line, timeout=device.timeout, retries=0)
        self._frame_gap = max(3.5 * 11 / device.baudrate, 0.00175)
        self._tries: dict[int, int] = {}  # at getting back in step, by device id
        self._echoing: set[int] = set()
        self._numbers = cycle(range(1, 126))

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
        port, heard, deadline = self._take_turn(device), b"", monotonic() + device.timeout
        with suppress(OSError):
            port.write(echo)
        while monotonic() < deadline and (more := self._hear()):
            heard += more
            if echo[:-3] in heard:  # this echo or an earlier one
                self._echoing.add(device.device_id)
            if any(frame in heard for frame in (echo, *refusals)):
                return echo in heard
        raise Silent(no_reply(device))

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
