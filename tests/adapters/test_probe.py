from contextlib import closing

from stoker.adapters.probe import Probed, probe
from tests.support.servers import wait_for
from tests.support.wiring import Registers, TcpServer, at, wired_plant

POINTS = {
    "heating.power": {"mqtt": "meters/heat", "field": "kw"},
    "engine.output": at("input", 0, type="float32"),
    "tank.soc": at("input", 2, scale=0.001, invalid=[65535]),
    "roof.power": at("input", 2, range=[0, 100]),
    "grid.power": at("input", 3),
    "engine.run": at("coil", 0, safe=0),
    "boiler.setpoint": {"mqtt": "boiler/set", "safe": 1000},
}


def test_it_shows_raw_and_decoded_values_and_writes_nothing(broker):
    plc = Registers(input={0: 0x4396, 1: 0x4000, 2: 65535}, coil={0: 1})
    broker.publish("meters/heat", '{"kw": 80}', retain=True)
    listener = broker.listen()
    with closing(TcpServer({1: plc})) as server:
        found = probe(
            wired_plant(POINTS, mqtt={"port": broker.port}, modbus={"plc": server.address()}), wait=30
        )
    assert found == [
        Probed(
            "heating.power", "mqtt meters/heat field kw", '{"kw": 80}', 80, note="retained, so of unknown age"
        ),
        Probed("engine.output", "plc input 0 float32", "300.5 (0x4396 0x4000)", 300.5),
        Probed(
            "tank.soc",
            "plc input 2 uint16",
            "65535 (0xFFFF)",
            None,
            "the device says that the value is not available",
        ),
        Probed("roof.power", "plc input 2 uint16", "65535 (0xFFFF)", 65535, "outside its range, 0 to 100"),
        Probed(
            "grid.power",
            "plc input 3 uint16",
            problem="Modbus exception 2 (illegal address); check 'table' and 'address', which counts from 0",
        ),
        Probed("engine.run", "plc coil 0", "1", 1),
        Probed("boiler.setpoint", "mqtt boiler/set", note="written only"),
    ]
    broker.publish("end", "")
    wait_for(lambda: listener.payloads("end"))
    assert [message.topic for message in listener.messages] == ["meters/heat", "end"]
    assert plc.writes == []


def test_with_nothing_listening_every_point_says_why(free_port):
    plc = {"host": "127.0.0.1", "port": free_port()}
    found = probe(wired_plant(POINTS, mqtt={"port": free_port()}, modbus={"plc": plc}))
    assert ["Connection refused" in each.problem for each in found] == [True] * len(POINTS)


def test_a_quiet_topic_is_named(broker):
    [found] = probe(wired_plant({"tank.soc": {"mqtt": "tank"}}, mqtt={"port": broker.port}), wait=0.1)
    assert found.problem == "nothing was published within 0.1s"
