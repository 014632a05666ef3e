"""Stoker as a Modbus server, with mbpoll as its client."""

import socket
import subprocess
import threading
import time

import pytest

from stoker.adapters.probe import probe
from stoker.controller.loop.snapshot import Quality
from tests.support.field_devices import values, wired_io
from tests.support.servers import PATIENCE, program, wait_for
from tests.support.wiring import at, wired_plant

POINTS = {
    "tank.soc": at("holding", 0, scale=0.001),
    "grid.power": at("holding", 2, type="float32"),
    "engine.running": at("coil", 0),
    "engine.setpoint": at("input", 0, scale=0.1, safe=0),
    "boiler.setpoint": at("holding", 10, safe=1000),
    "engine.run": at("discrete", 0, safe=0),
}


@pytest.fixture
def port(free_port):
    return free_port()


def serving(port, clock=time.time, **keys):
    return wired_io(POINTS, clock=clock, modbus={"plc": {"role": "server", "port": port, **keys}})


def mbpoll(port, table, address, *written):
    """The last value read, or the error."""
    command = [
        program("mbpoll"),
        "-0",
        "-1",
        "-B",
        "-o10",
        f"-p{port}",
        f"-t{table}",
        f"-r{address}",
        "127.0.0.1",
    ]
    result = subprocess.run([*command, "--", *map(str, written)], capture_output=True, text=True)
    return result.stderr.lower() if result.returncode else result.stdout.split()[-1]


def test_the_client_writes_readings_which_then_age(port):
    now = [100.0]
    with serving(port, lambda: now[0]) as io:
        assert {reading.quality for reading in io.read().values()} == {Quality.NO_CONTACT}
        mbpoll(port, 4, 0, 620)
        mbpoll(port, "4:float", 2, -300.5)
        mbpoll(port, 0, 0, 1)
        assert values(io) == {"tank.soc": 0.62, "grid.power": -300.5, "engine.running": 1}
        now[0] = 200.0
        mbpoll(port, 4, 0, 620)
        assert [reading.time for reading in io.read().values()] == [200, 100, 100]


def test_half_a_number_is_not_a_reading(port):
    with serving(port) as io:
        mbpoll(port, "4:float", 2, 1)
        mbpoll(port, 4, 2, 0x4396)
        assert values(io)["grid.power"] == 1
        mbpoll(port, 4, 3, 0x4000)
        assert values(io)["grid.power"] == 300.5


def test_an_order_has_arrived_once_the_client_has_read_it(port):
    with serving(port, timeout="300ms") as io:
        assert "busy" in mbpoll(port, 3, 0)  # as in shadow mode: a 0 would be an order to stop
        io.write({"engine.setpoint": 300.5, "engine.run": 1})
        assert not io.flush(0.05)
        assert "no client has read it" in wait_for(io.write_errors)["engine.setpoint"]
        assert (mbpoll(port, 3, 0), mbpoll(port, 1, 0), mbpoll(port, 4, 10)) == ("3005", "1", "1000")
        assert io.flush(PATIENCE) and io.write_errors() == {}


def test_the_client_cannot_change_an_order_or_use_an_unknown_address(port):
    with serving(port) as io:
        io.write({"boiler.setpoint": 400})
        assert "illegal data address" in mbpoll(port, 4, 10, 7)
        assert "illegal data address" in mbpoll(port, 4, 50, 7)
        assert mbpoll(port, 4, 10) == "400"


def test_it_listens_on_loopback_and_only_to_its_clients(port):
    with serving(port, clients=["127.0.0.9"]) as io, socket.socket() as other:
        other.bind(("127.0.0.2", port))  # would fail if Stoker held the port on every address
        mbpoll(port, 4, 0, 620)
        assert values(io)["tank.soc"] is None
        with socket.create_connection(("127.0.0.1", port), PATIENCE, ("127.0.0.9", 0)) as listed:
            listed.sendall(request := bytes.fromhex("000100000006 01 06 0000 026c"))
            assert listed.recv(12, socket.MSG_WAITALL) == request
        assert values(io)["tank.soc"] == 0.62


def test_a_port_in_use_is_named_and_taken_once_it_is_free(port):
    with socket.create_server(("127.0.0.1", port)) as taken, serving(port) as io:
        io.write({"engine.run": 1})
        assert f"cannot listen on 127.0.0.1:{port}" in io.read()["tank.soc"].problem
        assert "cannot listen" in io.write_errors()["engine.run"]
        taken.close()
        io.read()
        assert mbpoll(port, 1, 0) == "1"


def test_a_probe_waits_for_the_client_and_gives_no_order(port):
    points = {name: POINTS[name] for name in ("tank.soc", "engine.run")}
    heard = []

    def client():
        heard.append(wait_for(lambda: "refused" not in (reply := mbpoll(port, 1, 0)) and reply))
        mbpoll(port, 4, 0, 620)

    (thread := threading.Thread(target=client)).start()
    level, order = probe(wired_plant(points, modbus={"plc": {"role": "server", "port": port}}), wait=PATIENCE)
    thread.join()
    assert (level.value, level.raw, order.note) == (0.62, "620 (0x026C)", "written only")
    assert "busy" in heard[0]
