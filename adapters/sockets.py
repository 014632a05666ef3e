"""Socket settings for messages that are worth something only while they are fresh."""

import socket
import struct
from contextlib import suppress
from typing import Any


def send_now_or_never(sock: Any, timeout: float) -> None:
    """No waiting to fill a packet, and no resending past `timeout`, even if the process is killed."""
    with suppress(OSError, AttributeError):  # only Linux has the second
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(timeout * 1000))


def discard_unsent(sock: socket.socket) -> None:
    """Call before closing. Otherwise the kernel goes on trying, and delivers when the network is back."""
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        # Wakes a thread that waits on it. A TLS socket's own `shutdown` would switch to plain text.
        socket.socket.shutdown(sock, socket.SHUT_RD)
