"""Stoker's OPC UA and BACnet clients against second implementations, on loopback. From the repository's root:

npm install --prefix PEERS node-opcua @bacnet-js/client
NODE_PATH=PEERS/node_modules python -m pytest benchmarks/interop.py
"""

import gc
import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from stoker.adapters.probe import probe
from stoker.controller.loop.snapshot import Quality, SafeValue
from tests.support.command import stoker_here
from tests.support.field_devices import make_certificate, values, wired_io, written
from tests.support.servers import unused_port, wait_for
from tests.support.wiring import wired_plant


@contextmanager
def peer(script, *arguments):
    command = ["node", Path(__file__).parent / "peers" / script, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield (line.strip() for line in process.stdout)
        finally:
            process.kill()


def listed(address):
    return list(json.loads(stoker_here("browse", address, "--json").stdout)["signals"])


@pytest.fixture(scope="module")
def node_opcua(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("pki"), unused_port()
    make_certificate(folder, "stoker")
    with peer("opcua_server.cjs", port, folder) as lines:
        yield (
            f"opc.tcp://127.0.0.1:{port}",
            folder,
            next(line for line in lines if line.startswith(str(folder))),
        )


@pytest.mark.parametrize(("security", "kw"), [("none", 300), ("sign", 310), ("sign_and_encrypt", 320)])
def test_node_opcua(node_opcua, security, kw):
    url, folder, certificate = node_opcua
    login = {"username": "stoker", "password": "secret", "cert": "stoker.crt", "key": "stoker.key"}
    scada = {"url": url, "security": security} | (
        login | {"trust": [certificate]} if security != "none" else {}
    )
    nodes = {
        "tank.soc": ("Level", {}),
        "engine.running": ("State", {"values": {"OnLoad": 1, "else": 0}}),
        "grid.power": ("Doubtful", {}),
        "engine.output": ("Output", {}),
        "engine.setpoint": ("Setpoint", {"safe": 0}),
        "engine.run": ("Run", {"safe": 0}),
    }
    points = {
        name: {"opcua": "scada", "node": f"nsu=urn:peer;s={node}"} | keys
        for name, (node, keys) in nodes.items()
    }
    with wired_io(points, folder=folder, poll="200ms", opcua={"scada": scada}) as io:
        values(io)
        assert written(io, {"engine.setpoint": kw, "engine.run": 1}) == {}
        wait_for(lambda: list(values(io).values()) == [0.5, 1, None, kw, kw, 1])
        assert io.latest()["grid.power"].quality == Quality.UNCERTAIN
    found = probe(wired_plant(points, opcua={"scada": scada}), folder)
    assert [one.name for one in found if one.problem] == ["grid.power"]


def test_node_opcua_is_listed(node_opcua):
    assert {"plant_level", "plant_setpoint", "plant_state"} <= set(listed(node_opcua[0]))


def test_bacnet_js():
    released = {"priority": 12, "safe": "release"}
    objects = {
        "series.supply": ("analog-input:1", {}),
        "series.broken": ("analog-input:2", {}),
        "series.absent": ("analog-input:3", {}),
        "boiler.running": ("multi-state-input:1", {"values": {3: 1, "else": 0}}),
        "boiler.setpoint": ("analog-value:1", released),
        "boiler.run": ("binary-value:1", released),
    }
    points = {name: {"bacnet": "bms", "object": text} | keys for name, (text, keys) in objects.items()}
    with peer("bacnet_device.cjs", port := unused_port()) as lines:
        assert next(lines) == "ready"
        with wired_io(points, bacnet={"bms": {"host": "127.0.0.1", "port": port}}) as io:
            assert list(values(io).values()) == [71.5, None, None, 1, 640, 0]
            assert "'fault'" in io.latest()["series.broken"].problem
            assert "unknown-object" in io.latest()["series.absent"].problem
            assert written(io, {"boiler.setpoint": 300.5, "boiler.run": 1}) == {}
            assert list(values(io).values())[-2:] == [300.5, 1]
            assert written(io, {"boiler.setpoint": SafeValue(0)}) == {}
        heard = [next(lines) for _ in range(3)]
        assert heard == ["Setpoint 12 REAL 300.5", "Run 12 ENUMERATED 1", "Setpoint 12 NULL null"]
        assert listed(f"bacnet://127.0.0.1:{port}") == ["supply", "broken", "state", "setpoint", "run"]


def assert_flat_memory(io, order):
    """Over 10,000 polls with a write in every tenth, after 1,000 to warm up. Run with -s for the figures."""
    marks = []
    for count in range(1, 11_001):
        assert None not in values(io).values()
        io.write({order: count % 400} if count % 10 == 0 else {})
        if count % 1000 == 0:
            gc.collect()
            marks.append((psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()))
            print(f"{count} polls: {marks[-1][0]:.1f} MB, {marks[-1][1]} Python blocks", flush=True)
    assert marks[-1][0] < marks[0][0] + 2 and marks[-1][1] < marks[0][1] + 1000


def test_memory_over_opcua(node_opcua):
    points = {
        "engine.output": {"opcua": "scada", "node": "nsu=urn:peer;s=Output"},
        "engine.setpoint": {"opcua": "scada", "node": "nsu=urn:peer;s=Setpoint", "safe": 0},
    }
    with wired_io(points, poll="200ms", opcua={"scada": {"url": node_opcua[0], "timeout": "20s"}}) as io:
        assert_flat_memory(io, "engine.setpoint")


def test_memory_over_bacnet():
    points = {
        "series.supply": {"bacnet": "bms", "object": "analog-input:1"},
        "boiler.setpoint": {"bacnet": "bms", "object": "analog-value:1", "priority": 12, "safe": "release"},
    }
    with peer("bacnet_device.cjs", port := unused_port()) as lines:
        assert next(lines) == "ready"
        with wired_io(points, bacnet={"bms": {"host": "127.0.0.1", "port": port, "timeout": "20s"}}) as io:
            assert_flat_memory(io, "boiler.setpoint")
