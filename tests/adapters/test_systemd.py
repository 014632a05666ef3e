import os
import socket

import pytest

from stoker.adapters.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    name = "./notify" if request.param == "path" else f"@stoker-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
        sock.bind(name.replace("@", "\0"))
        yield sock, {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "30000000"}


def test_notices_arrive(manager):
    sock, environment = manager
    notifier = Notifier(environment)
    notifier.ready()
    notifier.alive()
    notifier.stopping()
    notifier.reloading()
    assert [sock.recv(99) for _ in range(3)] == [
        b"READY=1",
        b"WATCHDOG=1",
        b"STOPPING=1",
    ]
    assert sock.recv(99).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
    assert notifier.watchdog_seconds == 30


def test_a_full_socket_does_not_block(manager):
    sock, environment = manager
    for _ in range(2000):
        Notifier(environment).alive()
    assert sock.recv(99) == b"WATCHDOG=1"


def test_another_process_s_watchdog_is_not_fed(manager):
    sock, environment = manager
    notifier = Notifier(environment | {"WATCHDOG_PID": str(os.getpid() + 1)})
    notifier.alive()
    notifier.ready()
    assert sock.recv(99) == b"READY=1"
