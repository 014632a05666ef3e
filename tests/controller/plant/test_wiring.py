import json

import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import InputError
from stoker.controller.plant.wiring import Point, is_written, split_point
from tests.support.wiring import at, wired_document, wired_plant

PLC = {"host": "127.0.0.1"}
CONNECTIONS = {"modbus": {"plc": PLC, "twin": PLC, "other": PLC | {"device_id": 2}}, "mqtt": {}}


def complaint(points, **more):
    with pytest.raises(InputError) as error:
        parse_plant(json.dumps(wired_document(points, **CONNECTIONS | more), indent=1))
    return str(error.value)


@pytest.mark.parametrize(
    ("name", "point", "words"),
    [
        ("engin.output", at("input", 0), "unknown unit 'engin'; did you mean 'engine'"),
        ("engine.outptu", at("input", 0), "did you mean 'output'"),
        ("hartbeat", at("holding", 0), "did you mean 'heartbeat'"),
        ("heating.setpoint", at("holding", 0, safe=0), "a demand has no point 'setpoint'"),
        ("tank.soc", at("input", 0, device="pcl"), "did you mean 'plc'"),
        ("tank.soc", {"table": "input", "address": 0}, "either 'modbus'"),
        ("tank.soc", at("input", 0, mqtt="tank"), "either 'modbus'"),
        ("tank.soc", {"modbus": "plc", "table": "input"}, "needs the key 'address'"),
        ("tank.soc", at("input", 65536), "tank.soc.address"),
        ("tank.soc", at("input", True), "tank.soc.address"),
        ("tank.soc", at("input", 65535, type="float32"), "past the last address"),
        ("tank.soc", at("input", 0, scale=0), "cannot be 0"),
        ("tank.soc", at("input", 0, range=[1, 0]), "lowest value first"),
        ("tank.soc", at("input", 0, invalid=[70000]), "cannot hold 70000"),
        ("tank.soc", at("input", 0, field="kw"), "belongs to an MQTT point"),
        ("tank.soc", at("input", 0, safe=0), "this one is read"),
        ("tank.soc", at("input", 0, type="int32", scale_factor=1), "inside the point's own"),
        ("engine.running", at("discrete", 0, type="float32"), "one-bit table"),
        ("engine.running", at("input", 0, bit=16), "a uint16 has no bit 16"),
        ("engine.running", at("input", 0, bit=0, type="float32"), "a float32 has no bit 0"),
        ("engine.run", at("coil", 0), "needs 'safe'"),
        ("engine.run", at("coil", 0, safe=2), "must be one of 0, 1"),
        ("engine.run", at("discrete", 0, safe=0), "cannot be written"),
        ("engine.mode", at("holding", 0, safe=2), "must be one of 0, 1"),
        ("engine.setpoint", at("input", 0, safe=0), "cannot be written"),
        ("engine.setpoint", at("holding", 0, safe=401), "outside the unit's range, 0 to 400"),
        ("engine.setpoint", at("holding", 0, safe=0, invalid=[0]), "'invalid' codes"),
        (
            "engine.setpoint",
            at("holding", 0, safe=0, scale=0.001),
            "set to 200, but carries only 0 to 65.535",
        ),
        ("engine.setpoint", at("coil", 0, safe=0), "carries only 0 to 1"),
        ("tank.setpoint", at("holding", 0, safe=0), "set to -1, but carries only 0 to 65535"),
        ("heating.power", {"mqtt": "meters/+/heat"}, "wildcards"),
        ("heating.power", {"mqtt": "meters/heat", "address": 3}, "belongs to a Modbus point"),
        ("boiler.setpoint", {"mqtt": "stoker/override/boiler/set", "safe": 0}, "Stoker's own topics"),
    ],
)
def test_a_point_that_cannot_work_is_named(name, point, words):
    message = complaint({name: point})
    assert f"points.{name}" in message
    assert words in message


def test_an_mqtt_point_needs_a_broker():
    assert "needs a broker" in complaint({"heating.power": {"mqtt": "heat"}}, mqtt=None)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (at("holding", 0, type="float32"), at("holding", 1)),
        (at("holding", 0), at("holding", 0, device="twin")),
        (at("holding", 0), at("holding", 0, bit=3)),
        (at("holding", 0, bit=3), at("holding", 0, bit=3)),
        (at("holding", 0, bit=0), at("holding", 0, bit=8, byte_order="little")),
        ({"mqtt": "set"}, {"mqtt": "set", "field": "run"}),
        ({"mqtt": "set", "field": "run"}, {"mqtt": "set", "field": "run.now"}),
    ],
)
def test_written_points_may_not_overlap(first, second):
    points = {"engine.run": first | {"safe": 0}, "boiler.run": second | {"safe": 0}}
    assert "would overwrite 'engine.run'" in complaint(points)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (at("holding", 0), at("coil", 0)),
        (at("holding", 0), at("holding", 0, device="other")),
        (at("holding", 0, bit=3), at("holding", 0, bit=4)),
        ({"mqtt": "set", "field": "a"}, {"mqtt": "set", "field": "b"}),
    ],
)
def test_written_points_may_be_neighbours_and_be_read(first, second):
    points = {"engine.run": first | {"safe": 0}, "boiler.run": second | {"safe": 0}, "engine.running": first}
    assert len(wired_plant(points, **CONNECTIONS).points) == 3


@pytest.mark.parametrize(
    ("connections", "words"),
    [
        ({"modbus": {"plc": {"port": 502}}}, "either 'host' (TCP) or 'serial'"),
        ({"modbus": {"plc": {"host": "127.0.0.1:502"}}}, "the port has its own key"),
        ({"modbus": {"plc": PLC | {"baudrate": 19200}}}, "baudrate: has no meaning with 'host'"),
        ({"modbus": {"plc": {"serial": "tty", "device_id": 0}}}, "addresses every device"),
        ({"modbus": {"a": {"serial": "tty"}, "b": {"serial": "tty", "parity": "E"}}}, "differs from 'a'"),
        ({"mqtt": {"prefix": "plant/#"}}, "wildcards"),
        ({"mqtt": {"port": 0}}, "mqtt.port"),
        ({"mqtt": {"password": "hunter2"}}, "needs a 'username'"),
        ({"mqtt": {"tls": {"key": "my.key"}}}, "needs the 'cert'"),
        ({"influxdb": {"url": "127.0.0.1:8086", "bucket": "b"}}, "expected http://"),
        ({"influxdb": {"url": "http://me:hunter2@127.0.0.1", "bucket": "b"}}, "no password"),
        ({"webhook": {"url": "ftp://127.0.0.1/hunter2"}}, "expected http://"),
        ({"web": {"token": "hunter2\n"}}, "no line break"),
    ],
)
def test_a_connection_that_cannot_work_is_named_without_its_secret(connections, words):
    message = complaint({}, **connections)
    assert words in message
    assert "hunter2" not in message


def test_secrets_stay_out_of_a_printed_plant():
    plant = wired_plant(
        {},
        mqtt={"username": "me", "password": "hunter2"},
        influxdb={"url": "http://127.0.0.1", "bucket": "b", "token": "hunter2"},
        web={"token": "hunter2"},
        webhook={"url": "http://127.0.0.1/hunter2", "token": "hunter2"},
    )
    assert "hunter2" not in repr(plant) + plant.connections.model_dump_json()


@pytest.mark.parametrize("unit", ["hall 1.2/#+", "a.run", "<b>"])
def test_any_name_can_be_wired(unit):
    units = {unit: {"type": "boiler", "inputs": {"gas": 110}, "outputs": {"heat": 100}}}
    assert wired_plant({f"{unit}.run": at("coil", 0, safe=1)}, units=units, **CONNECTIONS).points
    assert split_point(f"{unit}.run") == (unit, "run")
    assert is_written(f"{unit}.run")


def test_a_unit_named_series_is_not_taken_for_a_series():
    units = {"series": {"type": "demand", "bus": "heat", "power": 1}}
    assert "another name" in complaint({"series.power": at("input", 0)}, units=units)


def test_which_points_are_written():
    assert all(map(is_written, ["heartbeat", "alarm", "a.setpoint", "a.setpoint_steam", "a.mode"]))
    assert not any(map(is_written, ["a.running", "a.soc", "series.air"]))


def test_a_read_back_may_differ_by_rounding_only():
    whole, single = Point(**at("holding", 0, scale=0.1)), Point(**at("holding", 0, type="float32"))
    assert whole.holds(33.3, 33.34)
    assert not whole.holds(33.2, 33.34)
    assert single.holds(333.33334351, 333.333333333)
    assert not single.holds(333.3, 333.4)
