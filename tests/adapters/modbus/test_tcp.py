import subprocess
import time
from contextlib import ExitStack, closing
from math import nan

import pytest

from stoker.adapters.plant_io import PlantIO
from tests.support.servers import PATIENCE, program, wait_for
from tests.support.wiring import Registers, TcpServer, at, wired_plant

SETPOINT = {"engine.setpoint": at("holding", 0, safe=0)}
SOC = {"tank.soc": at("input", 0, scale=0.001)}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def plc():
    return Registers(input={0: 500}, holding=dict.fromkeys(range(4), 0), coil={0: 0}, discrete={0: 0, 1: 1})


@pytest.fixture
def server(plc):
    with closing(TcpServer({1: plc})) as server:
        yield server


@pytest.fixture
def connect(stack, server):
    def connect(points, clock=time.time, poll="5s", **keys):
        plant = wired_plant(points, poll=poll, modbus={"plc": server.address(**keys)})
        return stack.enter_context(PlantIO(plant, clock))

    return connect


def fresh(io):
    return io.read(wait=PATIENCE)


def values(io):
    return {name: reading.value for name, reading in fresh(io).items()}


def test_neighbours_are_read_in_one_request_and_nothing_is_written(plc, connect):
    plc.tables["input"] |= {1: 0, 2: 0x4000, 3: 0x4396}
    output = at("input", 2, type="float32", word_order="little")
    io = connect(SOC | {"engine.output": output, "engine.running": at("discrete", 1)})
    assert values(io) == {"tank.soc": 0.5, "engine.output": 300.5, "engine.running": 1}
    assert sorted(plc.requests) == [(2, 1, 1), (4, 0, 4)]


def test_an_illegal_address_loses_only_its_own_point(plc, connect):
    plc.tables["input"] |= {1: 300, 5: 80}
    points = {"engine.output": at("input", 1), "grid.power": at("input", 2), "heating.power": at("input", 5)}
    io = connect(SOC | points)
    assert values(io) == {"tank.soc": 0.5, "engine.output": 300, "grid.power": None, "heating.power": 80}
    assert "illegal address" in io.latest()["grid.power"].problem
    plc.tables["input"][2] = 7
    plc.requests.clear()
    assert values(io)["grid.power"] == 7
    assert (4, 0, 6) not in plc.requests


def test_a_device_that_ignores_illegal_addresses_still_gives_its_other_points(plc, connect):
    plc.refuses = False
    plc.tables["input"][5] = 80
    io = connect(SOC | {"grid.power": at("input", 2), "heating.power": at("input", 5)}, timeout="200ms")
    wait_for(lambda: values(io) == {"tank.soc": 0.5, "grid.power": None, "heating.power": 80})


def test_a_device_slower_than_the_poll_is_still_read_and_gets_its_heartbeat(plc, connect):
    plc.delays = [0.1] * 1000
    io = connect(SOC | SETPOINT | {"heartbeat": at("holding", 1)})
    wait_for(lambda: io.write({"engine.setpoint": 300, "heartbeat": 1}) or "tank.soc" in io.read(wait=0))
    assert plc.tables["holding"][1] == 1


def test_a_flush_does_not_bring_back_an_earlier_failed_write(plc, connect):
    io = connect(SETPOINT | {"heartbeat": at("holding", 9)})
    io.write({"heartbeat": 1})
    wait_for(io.write_errors)
    io.write({"engine.setpoint": 0})
    assert io.flush(PATIENCE)
    assert plc.writes == [(6, 9, 1), (6, 0, 0)]


def test_a_short_reply_is_not_believed(plc, connect):
    plc.short = True
    reading = fresh(connect({"engine.output": at("holding", 0, type="uint32")}))["engine.output"]
    assert (reading.value, reading.problem) == (None, "the reply holds 1 values, not 2")


def test_a_reset_connection_costs_no_reading_and_no_write(plc, server, connect):
    io = connect(SOC | SETPOINT)
    fresh(io)
    server.reset_connections()
    assert values(io)["tank.soc"] == 0.5
    server.reset_connections()
    io.write({"engine.setpoint": 300})
    assert values(io)["engine.setpoint"] == 300


def test_a_silent_device_gets_one_request_a_poll_and_after_three_a_new_socket(plc, server, connect):
    io = connect(SOC | SETPOINT, timeout="300ms")
    plc.silent = True
    assert "no usable reply" in fresh(io)["tank.soc"].problem
    assert len(plc.requests) == 1
    wait_for(lambda: fresh(io) and len(plc.requests) >= 3)
    plc.silent = False
    wait_for(lambda: values(io)["tank.soc"] == 0.5)
    assert len(server.connections) >= 2


def test_a_write_to_a_silent_device_is_sent_once_and_never_later(plc, connect):
    io = connect(SETPOINT, timeout="200ms")
    plc.silent = True
    io.write({"engine.setpoint": 300})
    assert "no usable reply" in wait_for(io.write_errors)["engine.setpoint"]
    wait_for(lambda: plc.writes)
    plc.silent = False
    wait_for(lambda: values(io)["engine.setpoint"] == 0)
    assert plc.writes == [(6, 0, 300)]


def test_a_device_that_comes_back_gets_no_old_setpoint(plc, stack, free_port):
    port = free_port()
    plant = wired_plant(SETPOINT, modbus={"plc": {"host": "127.0.0.1", "port": port}})
    io = stack.enter_context(PlantIO(plant, time.time))
    io.write({"engine.setpoint": 300})
    assert not io.flush(PATIENCE)
    assert "Connection refused" in io.write_errors()["engine.setpoint"]
    stack.enter_context(closing(TcpServer({1: plc}, port)))
    wait_for(lambda: values(io)["engine.setpoint"] == 0)
    assert plc.writes == []
    assert io.flush(PATIENCE)
    assert plc.writes == [(6, 0, 300)]


def test_only_the_newest_waiting_value_is_sent(plc, connect):
    io = connect(SETPOINT)
    plc.gate.clear()
    io.read(wait=0)
    wait_for(lambda: plc.requests)
    for kw in (200, 300, 400):
        io.write({"engine.setpoint": kw})
    plc.gate.set()
    assert io.flush(PATIENCE)
    assert plc.writes == [(6, 0, 400)]


def test_a_write_that_waited_too_long_is_dropped(plc, connect):
    points = {f"{unit}.run": at("holding", n, safe=0) for n, unit in enumerate(["engine", "boiler"])}
    points |= {"alarm": at("holding", 2), "heartbeat": at("holding", 3)}
    io = connect(points, poll="100ms", timeout="1s")
    plc.delays = [0.7] * 3
    io.write(dict.fromkeys(points, 1))
    wait_for(lambda: "heartbeat" in io.write_errors())
    assert plc.tables["holding"][3] == 0


def test_a_reading_from_before_a_write_is_not_shown_as_its_read_back(plc, connect):
    io = connect(SETPOINT)
    plc.gate.clear()
    io.read(wait=0)
    wait_for(lambda: plc.requests)
    io.write({"engine.setpoint": 300})
    plc.delays = [0.3]  # the write's reply
    plc.gate.set()
    wait_for(lambda: plc.writes)
    assert "engine.setpoint" not in io.latest() or io.latest()["engine.setpoint"].value == 300
    wait_for(lambda: values(io) == {"engine.setpoint": 300})


def test_a_hanging_device_holds_up_neither_another_nor_the_caller(plc, server, stack):
    server.devices[2] = hanging = Registers(input={0: 80})
    hanging.gate.clear()
    devices = {"plc": server.address(), "meter": server.address(device_id=2, timeout="60s", own_socket=True)}
    plant = wired_plant(SOC | SETPOINT | {"heating.power": at("input", 0, device="meter")}, modbus=devices)
    io = stack.enter_context(PlantIO(plant, time.time))
    io.read(wait=0.05)
    io.write({"engine.setpoint": 300})
    assert io.flush(PATIENCE)
    wait_for(lambda: "engine.setpoint" in io.read(wait=3600))  # it would hang if it waited for the meter
    assert "heating.power" not in io.latest()
    assert hanging.requests == [(4, 0, 1)]
    hanging.gate.set()


def test_every_poll_is_fresh_however_fast_the_clock(plc, connect):
    now = [0.0]
    io = connect(SOC | {"heartbeat": at("holding", 0)}, clock=lambda: now[0])
    for tick in range(1, 200):
        now[0], plc.tables["input"][0] = 5.0 * tick, tick
        readings = io.read(wait=PATIENCE)
        assert (readings["tank.soc"].value, readings["tank.soc"].time) == (tick * 0.001, now[0])
        assert readings["heartbeat"].value == tick - 1
        io.write({"heartbeat": tick})


@pytest.mark.parametrize(("multiple", "functions"), [(False, [16, 6, 5]), (True, [16, 16, 15])])
def test_writes_keep_their_order_and_other_bits(plc, connect, multiple, functions):
    plc.tables["holding"][2] = 0x8001
    points = {
        "engine.setpoint": at("holding", 0, type="float32", safe=0),
        "engine.run": at("holding", 2, bit=1, safe=0),
        "heartbeat": at("coil", 0),
    }
    io = connect(points, write_multiple=multiple)
    io.write({"engine.setpoint": 300.5, "engine.run": 1, "heartbeat": 7})
    assert values(io) == {"engine.setpoint": 300.5, "engine.run": 1, "heartbeat": 7}
    assert plc.tables["coil"] == {0: 1}
    assert plc.tables["holding"] == {0: 0x4396, 1: 0x4000, 2: 0x8003, 3: 0}
    assert [write[0] for write in plc.writes] == functions


def test_refused_and_impossible_writes_are_reported_until_one_succeeds(plc, connect):
    io = connect(SETPOINT | {"boiler.setpoint": at("holding", 9, safe=0, read_back=False)})
    io.write({"engine.setpoint": nan, "boiler.setpoint": 100})
    assert values(io) == {"engine.setpoint": 0}
    assert io.write_errors() == {
        "engine.setpoint": "nan is not a usable number",
        "boiler.setpoint": "Modbus exception 2 (illegal address); "
        "check 'table' and 'address', which counts from 0",
    }
    io.write({"engine.setpoint": 300})
    fresh(io)
    assert list(io.write_errors()) == ["boiler.setpoint"]


def test_a_flush_gives_up_on_a_hanging_device(plc, connect):
    io = connect(SETPOINT, timeout="60s")
    plc.gate.clear()
    io.write({"engine.setpoint": 0})
    assert not io.flush(0.1)
    plc.gate.set()


@pytest.mark.parametrize("word_order", ["big", "little"])
@pytest.mark.parametrize(
    ("ours", "theirs", "value"), [("float32", "float", -300.5), ("int32", "int", -100_000)]
)
def test_mbpoll_agrees_both_ways(server, connect, word_order, ours, theirs, value):
    io = connect({"tank.setpoint": at("holding", 2, type=ours, word_order=word_order, safe=0)})
    mbpoll = [program("mbpoll"), "-0", "-1", "-o10", f"-p{server.port}", "-r2", f"-t4:{theirs}"]
    mbpoll += ["-B", "127.0.0.1"] if word_order == "big" else ["127.0.0.1"]
    io.write({"tank.setpoint": value})
    assert io.flush(PATIENCE)
    assert subprocess.check_output(mbpoll, text=True).split()[-2:] == ["[2]:", str(value)]
    subprocess.run([*mbpoll, "70000"], check=True, capture_output=True)
    assert values(io) == {"tank.setpoint": 70000}
