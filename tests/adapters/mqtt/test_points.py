import json
from contextlib import closing
from math import nan
from time import sleep

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from stoker.adapters.mqtt import payload as payloads
from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.plant_io import PlantIO
from stoker.controller.plant.point import Unreadable
from stoker.controller.plant.wiring import Point
from tests.support.servers import PATIENCE, Broker, wait_for
from tests.support.wiring import wired_plant

POINTS = {
    "heating.power": {"mqtt": "meters/heat", "field": "kw"},
    "tank.soc": {"mqtt": "meters/heat", "field": "level", "scale": 0.01},
    "boiler.setpoint": {"mqtt": "boiler/set", "safe": 1000},
    "engine.run": {"mqtt": "engine/set", "field": "run", "safe": 0},
    "engine.setpoint": {"mqtt": "engine/set", "field": "set.watts", "scale": 0.001, "safe": 0},
}


def decode(point, payload):
    return point.measured(payloads.decode(point, payload))


def encode(point, value):
    return payloads.encode([(point, point.raw_for(value))])


@pytest.mark.parametrize(
    ("keys", "payload", "value"),
    [
        ({}, b" 12.5\r\n", 12.5),
        ({}, b'\xef\xbb\xbf"12.5"', 12.5),
        ({}, b"ON", 1),
        ({}, b"false", 0),
        ({"scale": 0.001, "offset": 1}, b"2e3", 3),
        ({"field": "kw"}, b'{"kw": "7"}', 7),
        ({"field": "kw"}, b'{"kw": true}', 1),
        ({"field": "ENERGY.Power.1"}, b'{"ENERGY": {"Power": [5, 6]}}', 6),
        ({"field": "1.8.0"}, b'{"1.8.0": 4}', 4),
    ],
)
def test_payloads_as_devices_send_them(keys, payload, value):
    assert decode(Point(mqtt="a", **keys), payload) == value


@pytest.mark.parametrize(
    "payload", [b"", b"nan", b"1e999", b"unavailable", b"12,5", b"\xff", b"-999", b'{"kw": 1}']
)
def test_a_plain_payload_that_is_no_measurement(payload):
    with pytest.raises(Unreadable):
        decode(Point(mqtt="a", invalid=[-999]), payload)


@pytest.mark.parametrize(
    "payload",
    [
        b"5",
        b"{}",
        b'{"kw": null}',
        b'{"kw": NaN}',
        b'{"kw": [1]}',
        b"{",
        pytest.param(b"[" * 60000, id="deep"),
    ],
)
def test_a_json_payload_that_is_no_measurement(payload):
    with pytest.raises(Unreadable):
        decode(Point(mqtt="a", field="kw"), payload)


def test_whole_numbers_are_written_without_a_point():
    assert [encode(Point(mqtt="a", scale=0.1), value) for value in (0.3, 0.35)] == ["3", "3.5"]


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


@pytest.fixture
def broker(tmp_path):
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    with closing(Broker(tmp_path, settings)) as server:
        yield server.start()


@pytest.fixture
def wired(broker):
    plant, clock = wired_plant(POINTS, poll="1s", mqtt={"port": broker.port}), Clock()
    with MqttLink(plant.connections.mqtt) as link, PlantIO(plant, clock, link) as io:
        assert link.wait_connected(PATIENCE)
        yield io, link, clock


def test_one_topic_carries_several_points(broker, wired):
    io, _, _ = wired
    assert io.read() == {}
    broker.publish("meters/heat", '{"kw": 80}')
    readings = wait_for(io.read)
    assert (readings["heating.power"].value, readings["heating.power"].time) == (80, 100)
    assert (readings["tank.soc"].value, readings["tank.soc"].problem) == (
        None,
        "the payload has no field 'level'",
    )
    broker.publish("meters/heat", json.dumps({"kw": 80, "padding": "x" * 70000}))
    wait_for(lambda: "larger than 64 KiB" in io.read()["heating.power"].problem)


def test_a_replay_does_not_make_an_old_value_young(broker, wired):
    io, link, clock = wired
    broker.publish("meters/heat", '{"kw": 80}', retain=True)
    heard = []
    link.subscribe("meters/heat", heard.append)
    wait_for(lambda: io.read() and heard)
    clock.now = 5000.0
    broker.process.terminate()  # which saves the retained message
    broker.process.wait()
    wait_for(lambda: not link.connected)
    heard.clear()
    broker.start()
    wait_for(lambda: heard)
    assert io.read()["heating.power"].time == 100
    broker.publish("meters/heat", '{"kw": 80}', retain=True)
    wait_for(lambda: io.read()["heating.power"].time == 5000)


def test_writes_are_published_and_not_retained(broker, wired):
    io, _, _ = wired
    listener = broker.listen()
    io.write({"engine.setpoint": 300.5, "engine.run": 1, "boiler.setpoint": 250})
    assert io.flush(PATIENCE)
    assert wait_for(lambda: listener.payloads("boiler/set")) == ["250"]
    assert [json.loads(text) for text in listener.payloads("engine/set")] == [
        {"set": {"watts": 300500}, "run": 1}
    ]
    late = broker.listen()
    broker.publish("end", "")
    assert [message.topic for message in wait_for(lambda: late.messages)] == ["end"]


def test_the_broker_keeps_no_old_setpoint_for_a_device_that_is_away(broker, wired):
    io, _, _ = wired
    heard, device = [], Client(CallbackAPIVersion.VERSION2, "boiler", clean_session=False)
    device.on_subscribe = lambda *_: device.disconnect()
    device.on_message = lambda _client, _data, message: heard.append(message.payload)
    device.connect("127.0.0.1", broker.port)
    device.subscribe("boiler/set", qos=1)
    device.loop_forever()
    io.write({"boiler.setpoint": 250})
    assert io.flush(PATIENCE)
    sleep(3)  # the poll of 1 s, and the broker counts in whole seconds
    broker.publish("boiler/set", "kept")
    device.reconnect()
    wait_for(lambda: device.loop(0.05) or heard)
    assert heard == [b"kept"]


def test_failed_writes_are_reported(broker, wired):
    io, link, _ = wired
    io.write({"engine.setpoint": nan})
    broker.stop()
    wait_for(lambda: link.problem)
    io.write({"boiler.setpoint": 250})
    assert not io.flush(1)
    assert io.write_errors() == {
        "boiler.setpoint": "there is no connection to the broker",
        "engine.setpoint": "nan is not a usable number",
    }
