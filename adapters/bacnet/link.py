"""Confirmed requests to the devices at one BACnet/IP address: one try each, unsegmented, with no broadcast.

bacpypes3's own stack is not used for this. It decodes too slowly for a poll of hundreds of objects, and it
shares a port that is in use without saying so.
"""

import socket
from collections.abc import Callable
from itertools import cycle
from time import monotonic

from stoker.adapters.bacnet.services import Declined, error_of, reason_of
from stoker.adapters.drivers.base import Silent
from stoker.controller.plant.protocols.bacnet import BacnetConnection

BVLC, UNICAST, FORWARDED = 0x81, 0x0A, 0x04
NETWORK_MESSAGE, HAS_DESTINATION, HAS_SOURCE, EXPECTS_REPLY = 0x80, 0x20, 0x08, 0x04
REJECT_TO_NETWORK = 0x03
SIMPLE_ACK, COMPLEX_ACK, ERROR, REJECT, ABORT = 2, 3, 5, 6, 7
SEGMENTED = 0x08
ACCEPTS_1476_BYTES = 0x05
WHO_IS, I_AM = b"\x10\x08", b"\x10\x00\xc4"


class Link:
    """Used by one thread at a time. The devices behind one router share it."""

    def __init__(self, connection: BacnetConnection) -> None:
        self._connection = connection
        self._socket: socket.socket | None = None
        self._invoke_ids = cycle(range(256))

    def request(self, device: BacnetConnection, service: int, data: bytes) -> bytes:
        """The data of the acknowledgement. Raises `Silent` or `Declined`."""
        invoke_id = next(self._invoke_ids)

        def result(apdu: bytes) -> bytes | None:
            return _result(apdu, service) if len(apdu) >= 3 and apdu[1] == invoke_id else None

        return self._exchange(device, bytes([0, ACCEPTS_1476_BYTES, invoke_id, service]) + data, result)

    def who_is(self, device: BacnetConnection) -> int:
        """The device object's identifier, by a Who-Is to this address alone. Raises `Silent`."""
        found = self._exchange(device, WHO_IS, lambda apdu: apdu[3:7] if apdu.startswith(I_AM) else None)
        return int.from_bytes(found)

    def _exchange(
        self, device: BacnetConnection, apdu: bytes, result: Callable[[bytes], bytes | None]
    ) -> bytes:
        npdu, deadline = _header(device, confirmed=apdu != WHO_IS) + apdu, monotonic() + device.timeout
        try:
            link = self._socket or self._open()
            link.send(bytes([BVLC, UNICAST]) + (len(npdu) + 4).to_bytes(2) + npdu)
            while (left := deadline - monotonic()) > 0:
                link.settimeout(left)
                if (reply := result(_apdu(link.recv(2048), device))) is not None:
                    return reply
        except TimeoutError:
            pass
        except OSError as error:
            self.close()
            raise Silent(f"cannot reach {device.line}: {error.strerror or error}") from None
        self.close()  # the name may lead elsewhere by now
        cure = "" if device.local_port else "; if it answers only to port 47808, set 'local_port'"
        raise Silent(f"no reply from {device.place} within {device.timeout:g}s{cure}")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _open(self) -> socket.socket:
        """Connected, so that only this device's datagrams arrive, even where several links share a port."""
        peer = socket.gethostbyname(self._connection.host), self._connection.port
        link = self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        if port := self._connection.local_port:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
                trial.connect(peer)  # sends nothing, but picks the interface
                link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                link.bind((trial.getsockname()[0], port))
        link.connect(peer)
        return link


def _route(device: BacnetConnection) -> bytes:
    return device.network.to_bytes(2) + bytes([1, device.mac or 0]) if device.network else b""


def _header(device: BacnetConnection, confirmed: bool) -> bytes:
    if device.network:
        return bytes([1, EXPECTS_REPLY * confirmed | HAS_DESTINATION]) + _route(device) + b"\xff"  # hop count
    return bytes([1, EXPECTS_REPLY * confirmed])


def _apdu(datagram: bytes, device: BacnetConnection) -> bytes:
    """Empty for what is malformed, or from another device."""
    if len(datagram) < 8 or datagram[0] != BVLC or int.from_bytes(datagram[2:4]) != len(datagram):
        return b""
    npdu = datagram[10 if datagram[1] == FORWARDED else 4 :]
    control, rest, routes = int.from_bytes(npdu[1:2]), npdu[2:], {}
    for flag in (HAS_DESTINATION, HAS_SOURCE):
        length = 3 + int.from_bytes(rest[2:3]) if control & flag else 0
        routes[flag], rest = rest[:length], rest[length:]
    rest = rest[1:] if control & HAS_DESTINATION else rest
    if control & NETWORK_MESSAGE:
        if rest[:1] == bytes([REJECT_TO_NETWORK]) and device.network and rest[2:4] == _route(device)[:2]:
            raise Silent(
                f"the router at {device.line} cannot reach network {device.network}; check 'network'"
            )
        return b""
    return rest if not device.network or routes[HAS_SOURCE] == _route(device) else b""


def _result(apdu: bytes, service: int) -> bytes | None:
    kind = apdu[0] >> 4
    if kind in (REJECT, ABORT):
        raise Declined(reason_of(apdu[2], aborted=kind == ABORT), whole_request=True)
    if kind == COMPLEX_ACK and apdu[0] & SEGMENTED:
        raise Declined("segmentation-not-supported", whole_request=True)
    if kind not in (SIMPLE_ACK, COMPLEX_ACK, ERROR) or apdu[2] != service:
        return None
    if kind == ERROR:
        raise error_of(apdu[3:])
    return apdu[3:]
