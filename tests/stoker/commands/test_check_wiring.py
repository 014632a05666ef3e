"""What `stoker check` lists and warns of for each protocol, and what the demo makes of the same plant."""

import json

import pytest

from stoker.adapters.plant_file import load_plant
from stoker.demo.wiring import rewired
from tests.support.command import refusal, stoker_here
from tests.support.wiring import at, wired_document

CONNECTIONS = {
    "modbus": {"plc": {"role": "server", "host": "192.0.2.1"}},
    "opcua": {"scada": {"url": "opc.tcp://scada.invalid", "username": "me", "password": "hunter2"}},
    "bacnet": {"bms": {"host": "bms.invalid", "local_port": 47808}},
}
POINTS = {
    "heating.power": {"expression": "2 * flow"},
    "boiler.setpoint": {"bacnet": "bms", "object": "AV1", "priority": 12, "safe": 0},
    "engine.run": [at("coil", 0, safe=0, pulse="1s"), at("coil", 1, safe=0, expression="not value")],
}
SIGNALS = {name: {"opcua": "scada", "node": f"ns=2;s={name}"} for name in ("flow", "spare")}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "p.yaml").write_text(json.dumps(wired_document(POINTS, **CONNECTIONS) | {"signals": SIGNALS}))
    return tmp_path / "p.yaml"


def test_every_target_and_signal_is_listed_with_what_is_unwise(path):
    text = " ".join(stoker_here("check", path).stdout.split())
    for words in (
        "coil 0 000001 engine.run writes pulse 1s 0",
        "coil 1 000002 engine.run writes = not value 0",
        "analog-value:1 boiler.setpoint writes priority 12 0",
        "ns=2;s=flow flow reads",
        "heating.power reads = 2 * flow",
        "no expression uses the signal 'spare'.",
        "'boiler.setpoint' keeps its BACnet priority",
        "the password of 'scada' goes to an unchecked server",
        "list its 'clients'",
    ):
        assert words in text
    assert "hunter2" not in text + stoker_here("check", path, "--json").stdout


def test_the_demo_moves_every_protocol_to_loopback_without_its_login(path):
    moved = rewired(load_plant(path), 1234).connections
    assert (moved.modbus["plc"].role, moved.modbus["plc"].host) == ("server", "127.0.0.1")
    assert (moved.bacnet["bms"].host, moved.bacnet["bms"].local_port) == ("127.0.0.1", None)
    assert (
        moved.opcua["scada"].url.startswith("opc.tcp://127.0.0.1:") and moved.opcua["scada"].password is None
    )


def test_browse_refuses_what_is_no_address_without_echoing_it(path):
    message = refusal(stoker_here("browse", "opc.tcp://me:hunter2@127.0.0.1"))
    assert "expected opc.tcp://HOST:PORT" in message and "hunter2" not in message
    assert "did you mean 'scada'" in refusal(stoker_here("browse", "sacda", "--plant", path))
