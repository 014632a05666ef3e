import socket
from contextlib import suppress

from stoker.adapters.sockets import discard_unsent


def test_what_the_kernel_still_holds_is_not_delivered_after_the_close():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as ours,
    ):
        ours.setblocking(False)
        sent = received = 0
        with suppress(BlockingIOError):
            while True:  # the peer reads nothing, like one behind a broken cable
                sent += ours.send(bytes(65536))
        discard_unsent(ours)
        ours.close()
        with server.accept()[0] as peer, suppress(ConnectionResetError):
            while data := peer.recv(65536):
                received += len(data)
    assert received < sent
