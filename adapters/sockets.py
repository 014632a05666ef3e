"""Socket settings for messages that are worth something only while they are fresh."""

import socket
import struct
from contextlib import suppress
from typing import Any


def send_at_once(sock: Any) -> None:
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def discard_unsent(sock: socket.socket) -> None:
    """Call before closing. Otherwise the kernel goes on trying, and delivers when the network is back."""
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        sock.shutdown(socket.SHUT_RD)  # wakes a thread that waits on it
