"""Stoker's BACnet client against bacpypes3's device."""

import json
import random
from contextlib import closing, suppress

import pytest
from bacpypes3.primitivedata import Real

from stoker.adapters.bacnet import link, services
from stoker.adapters.drivers.base import Silent
from stoker.adapters.plant_file import parse_plant, read_document
from stoker.adapters.probe import probe
from stoker.controller.loop.snapshot import Quality, SafeValue
from stoker.controller.plant.protocols.bacnet import BacnetConnection
from stoker.sim.live import LiveSimulator
from stoker.sim.simulator import Simulator
from tests.support.command import stoker_here
from tests.support.field_devices import BacnetDevice, values, wired_io, written
from tests.support.plants import MONDAY
from tests.support.servers import PATIENCE, wait_for
from tests.support.wiring import wired_document, wired_plant


@pytest.fixture
def bms():
    with closing(BacnetDevice()) as device:
        yield device


def on(device, **keys):
    return {"bacnet": {"bms": device.address(**keys)}}


def test_every_type_of_object_is_read_in_one_request(bms):
    held = {
        "analog-input:3": 71.5,
        "binary-value:4194302": 1,
        "multi-state-input:0": 4,
        "accumulator:1": 4_000_000_000,
        "large-analog-value:1": 0.1,
        "integer-value:1": -300,
        "positive-integer-value:1": 300,
        "pulse-converter:1": 2.5,
    }
    with wired_io({f"series.{name}": bms.add(name, value) for name, value in held.items()}, **on(bms)) as io:
        assert list(values(io).values()) == list(held.values())
    assert bms.requests == ["ReadPropertyMultiple"]


@pytest.mark.parametrize(
    ("properties", "value", "quality"),
    [
        ({"reliability": "open-loop"}, None, Quality.BAD),
        ({"outOfService": True}, None, Quality.UNCERTAIN),
        ({"eventState": "high-limit"}, 95, Quality.GOOD),
    ],
)
def test_status_flags_are_the_readings_quality(bms, properties, value, quality):
    with wired_io({"series.supply": bms.add("analog-input:1", 95, **properties)}, **on(bms)) as io:
        reading = io.read(PATIENCE)["series.supply"]
    assert (reading.value, reading.quality) == (value, quality)


@pytest.mark.parametrize("groups", [True, False])
def test_an_unknown_object_loses_only_its_own_point_with_or_without_grouped_reads(bms, groups):
    bms.groups = groups
    points = {"tank.soc": {"bacnet": "bms", "object": "AI9"}, "grid.power": bms.add("analog-input:1", 5)}
    with wired_io(points, **on(bms)) as io:
        assert values(io) == values(io) == {"tank.soc": None, "grid.power": 5}
        assert "unknown-object; check 'object'" in io.latest()["tank.soc"].problem
    assert bms.requests.count("ReadPropertyMultiple") == (2 if groups else 1)


@pytest.mark.parametrize(("longest_apdu", "requests"), [(1476, 2), (480, 4)])
def test_groups_are_as_large_as_the_device_takes(longest_apdu, requests):
    with closing(BacnetDevice(longest_apdu=longest_apdu)) as bms:
        points = {f"series.s{n}": bms.add(f"analog-input:{n}", n) for n in range(60)}
        with wired_io(points, **on(bms, instance=77)) as io:
            values(io)
            bms.requests.clear()
            assert list(values(io).values()) == list(range(60))
        assert bms.requests == ["ReadPropertyMultiple"] * requests


def test_writes_hold_a_priority_and_release_gives_the_point_back(bms):
    released = {"priority": 12, "safe": "release"}
    points = {
        "boiler.setpoint": bms.add("analog-value:1", 0, commandable=True) | released,
        "boiler.run": bms.add("binary-output:1", 0, commandable=True) | released,
        "engine.run": bms.add("multi-state-value:1", 1, True) | {"values": {0: 2, 1: 3}, "safe": "release"},
    }
    bms.command("analog-value:1", Real(640), 15)  # the building's own program
    with wired_io(points, **on(bms)) as io:
        assert written(io, {"boiler.setpoint": 0.0, "boiler.run": 1, "engine.run": 1}) == {}
        assert [bms.priorities(name) for name in bms.objects] == [{12: 0, 15: 640}, {12: 1}, {16: 3}]
        assert written(io, dict.fromkeys(points, SafeValue(0))) == {}
        assert [bms.priorities(name) for name in bms.objects] == [{15: 640}, {}, {}]
        assert {reading.quality for reading in io.read(PATIENCE).values()} == {Quality.GOOD}


def test_an_order_that_does_not_reach_the_machine_is_noticed(bms):
    point = bms.add("analog-output:1", 0, commandable=True) | {"priority": 12, "safe": "release"}
    with wired_io({"boiler.setpoint": point}, **on(bms)) as io:
        written(io, {"boiler.setpoint": 500})
        bms.set("analog-output:1", outOfService=True)
        assert io.read(PATIENCE)["boiler.setpoint"].quality == Quality.DIFFERS
        bms.set("analog-output:1", outOfService=False)
        bms.command("analog-output:1", Real(100), 8)  # an operator's hand
        reading = io.read(PATIENCE)["boiler.setpoint"]
    assert (reading.value, reading.quality) == (100, Quality.DIFFERS)
    assert "above this 'priority'" in reading.problem


def test_a_silent_device_costs_one_request_and_gets_no_write_later(bms):
    points = {f"series.s{n}": bms.add(f"analog-input:{n}", n) for n in range(20)}
    points["boiler.setpoint"] = bms.add("analog-value:1", 0, commandable=True) | {"safe": "release"}
    bms.silent = True
    with wired_io(points, **on(bms, timeout="300ms")) as io:
        assert "no reply" in io.read(PATIENCE)["series.s19"].problem
        io.write({"boiler.setpoint": 500})
        wait_for(lambda: io.write_errors() and len(bms.requests) > 1)
        assert bms.requests == ["ReadPropertyMultiple", "WriteProperty"]
        bms.silent = False
        wait_for(lambda: values(io)["series.s19"] == 19)
    assert bms.priorities("analog-value:1") == {}


def test_two_devices_can_be_asked_from_one_fixed_port(bms, free_port):
    port = free_port()
    with closing(BacnetDevice()) as other:
        points = {"grid.power": bms.add("analog-input:1", 1), "roof.power": other.add("analog-input:1", 2)}
        points["roof.power"]["bacnet"] = "other"
        devices = {"bms": bms.address(local_port=port), "other": other.address(local_port=port)}
        with wired_io(points, bacnet=devices) as io:
            assert values(io) == {"grid.power": 1, "roof.power": 2}
    assert bms.sources == other.sources == {("127.0.0.1", port)}


def test_devices_behind_a_router(free_port):
    router = {"host": "127.0.0.1", "port": free_port(), "timeout": "10s", "network": 5}
    points = {
        "heating.power": {"bacnet": "meter", "object": "analog-input:1"},
        "tank.soc": {"bacnet": "tank", "object": "analog-input:1"},
    }
    devices = {"meter": router | {"mac": 3}, "tank": router | {"mac": 4}}
    simulator = Simulator(wired_plant(points, bacnet=devices), {}, MONDAY)
    with LiveSimulator(simulator, end=MONDAY), wired_io(points, bacnet=devices) as io:
        assert values(io) == {"heating.power": 100, "tank.soc": 0.5}


def test_a_probe_says_where_release_cannot_work_and_writes_nothing(bms):
    points = {
        "boiler.setpoint": bms.add("analog-value:1", 7, commandable=True) | {"safe": "release"},
        "engine.setpoint": bms.add("analog-value:2", 8) | {"safe": "release"},
    }
    good, plain = probe(wired_plant(points, **on(bms)))
    assert (good.where, good.value, good.problem) == ("bms analog-value:1", 7, "")
    assert "no priority array" in plain.problem and "WriteProperty" not in bms.requests


def test_what_browse_prints_can_be_pasted_into_a_plant_file(bms, tmp_path):
    bms.add("analog-input:3", 71.5, objectName="Rücklauf\nKessel 1", units="degrees-celsius")
    bms.add("binary-output:1", 1, commandable=True, objectName="Pump")
    (tmp_path / "lines.yaml").write_text(
        text := stoker_here("browse", f"bacnet://127.0.0.1:{bms.port}").stdout
    )
    assert text.splitlines()[-2:] == [
        '  rucklauf_kessel_1: {bacnet: device, object: "analog-input:3"}'
        "  # Rücklauf Kessel 1: 71.5 degrees-celsius",
        '  pump: {bacnet: device, object: "binary-output:1"}  # Pump: 1, commandable',
    ]
    plant = parse_plant(json.dumps(wired_document({}) | read_document(tmp_path / "lines.yaml").data))
    assert [one.value for one in probe(plant)] == [71.5, 1] and "WriteProperty" not in bms.requests


def test_a_reply_that_is_cut_short_never_gives_a_wrong_value():
    reply = bytes.fromhex("0c00000003 1e 2955 4e 44428f0000 4f 296f 4e 820400 4f 1f")
    whole = services.read_multiple_result(reply)
    assert whole == {services.Property(3, 85): 71.5, services.Property(3, 111): b"\0"}
    for length in range(len(reply)):
        with suppress(ValueError, IndexError):
            assert services.read_multiple_result(reply[:length]).items() <= whole.items()


def test_a_stray_datagram_is_not_taken_for_a_routed_devices_reply():
    device, chance = BacnetConnection(host="127.0.0.1", network=5, mac=3), random.Random(1)
    for _ in range(2000):
        body = chance.randbytes(chance.randrange(12))
        with suppress(Silent):
            assert link._apdu(b"\x81\x0a" + (len(body) + 4).to_bytes(2) + body, device) == b""
