"""Values, counters, expressions, several targets, refresh, pulses and heartbeats, over real sockets."""

import json
import pickle
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.plant_io import PlantIO
from stoker.adapters.probe import probe
from stoker.controller.loop.snapshot import Quality, SafeValue
from stoker.controller.plant.plant import Plant
from tests.support import bench
from tests.support.field_devices import values, wired_io, written
from tests.support.servers import PATIENCE, wait_for
from tests.support.wired_loop import WiredLoop
from tests.support.wiring import Registers, TcpServer, at, wired_document, wired_plant

BATTERY = {"battery": bench.BATTERY}
SIZE, DIRECTION = (
    at("holding", 0, expression="abs(value)", safe=0),
    at("holding", 1, expression="1 if value < 0 else 2", safe=0),
)


@pytest.fixture
def plc():
    return Registers(input=dict.fromkeys(range(4), 0), holding=dict.fromkeys(range(4), 0), coil={0: 0, 1: 0})


@pytest.fixture
def now():
    return [0.0]


@pytest.fixture
def connect(plc, now):
    with ExitStack() as stack:
        devices = {"plc": stack.enter_context(closing(TcpServer({1: plc}))).address()}

        def connect(points, signals=None, clock=lambda: now[0]):
            return stack.enter_context(wired_io(points, signals, clock, units=BATTERY, modbus=devices))

        connect.devices = devices
        yield connect


def test_a_state_that_is_not_listed_is_unknown_and_not_zero(plc, connect):
    io = connect({"engine.running": at("input", 0, values={0: 0, "0x04": 1, 7: None})})
    for state, value in [(4, 1), (7, None), (0, 0), (5, None)]:
        plc.tables["input"][0] = state
        assert values(io) == {"engine.running": value}
    assert "gives 5, which 'values' does not list; add it, or 'else'" in io.latest()["engine.running"].problem


def test_an_expression_is_unknown_when_any_input_is_even_an_unused_one(plc, connect):
    signals = {"total": {"expression": "a + b"}, "a": at("input", 0), "b": at("input", 1, invalid=[65535])}
    io = connect({"heating.power": {"expression": "100 / a if a < 50 else total"}}, signals)
    for a, b, value in [(60, 5, 65), (20, 5, 5), (0, 5, None), (20, 65535, None)]:
        plc.tables["input"] |= {0: a, 1: b}
        assert values(io) == {"heating.power": value}
    assert io.latest()["heating.power"].problem.startswith("signal 'total': signal 'b': the device says")


def test_an_expression_is_as_old_as_its_oldest_input_unless_that_has_its_own_max_age(broker, now):
    signals = {"quick": {"mqtt": "meter"}, "slow": {"mqtt": "meter", "max_age": "10min"}}
    points = {"heating.power": {"expression": "2 * quick"}, "grid.power": {"expression": "slow"}}
    plant = Plant.model_validate(wired_document(points, mqtt={"port": broker.port}) | {"signals": signals})
    broker.publish("meter", "5", retain=True)
    with MqttLink(plant.connections.mqtt) as link, PlantIO(plant, lambda: now[0], link) as io:
        wait_for(lambda: all(values(io).values()))
        now[0] = 500.0
        assert [(reading.value, reading.time) for reading in io.read().values()] == [(10, 0), (5, 500)]
        now[0] = 700.0
        assert values(io)["grid.power"] is None


@pytest.mark.parametrize(
    ("scale", "totals"),
    [
        (0.1, [65500, 65520, 4, 24, 44]),  # it wraps
        (0.1, [500, 520, 540, 0, 580, 600]),  # a glitch to zero
        (0.1, [500, 520, 540, 20, 40, 60]),  # a reset
        (-0.1, [500, 520, 540]),  # an export
    ],
)
def test_a_counter_never_gives_a_wrong_power(plc, connect, now, scale, totals):
    io, powers = connect({"grid.power": at("input", 0, scale=scale, counter=True)}), []
    for minute, total in enumerate(totals):
        now[0], plc.tables["input"][0] = 60.0 * minute, total
        powers.append(values(io)["grid.power"])
    assert powers[0] is None and powers[-1] is not None
    assert [kw for kw in powers if kw is not None and kw != pytest.approx(1200 * scale)] == []


def test_a_counter_with_coarse_pulses_gives_a_steady_power(plc, connect, now):
    io = connect({"heating.power": at("input", 0, counter=True)})
    assert io.read(PATIENCE)["heating.power"].quality == Quality.SETTLING
    for poll in range(1, 60):
        now[0], plc.tables["input"][0] = 10.0 * poll, poll // 6  # 60 kW
        assert values(io)["heating.power"] == pytest.approx(60) or poll < 12


def test_an_order_goes_to_each_target_in_turn_and_safe_values_skip_the_expression(plc, connect):
    io = connect({"battery.setpoint": [SIZE, DIRECTION]})
    for order in (-40, 0.0, SafeValue(0)):
        assert (written(io, {"battery.setpoint": order}), values(io)) == ({}, {"battery.setpoint": order})
    assert [write[1:] for write in plc.writes] == [(0, 40), (1, 1), (0, 0), (1, 2), (0, 0), (1, 0)]


def test_a_size_is_not_sent_when_its_direction_was_refused_but_a_stop_is(plc, connect, now):
    del plc.tables["holding"][1]
    io = connect({"battery.setpoint": [DIRECTION, SIZE | {"refresh": "5s"}]})
    assert (
        "plc holding 1 uint16: Modbus exception 2"
        in written(io, {"battery.setpoint": -40})["battery.setpoint"]
    )
    now[0] = 6.0
    written(io, {})
    assert plc.tables["holding"][0] == 0
    plc.tables["holding"][0] = 77
    written(io, {"battery.setpoint": 0.0})
    assert plc.tables["holding"][0] == 0


def test_the_loop_repeats_an_order_of_which_one_target_has_changed_and_then_says_which(plc, connect):
    plant = wired_plant({"battery.setpoint": [SIZE, DIRECTION]}, units=BATTERY, modbus=connect.devices)
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"mode": "auto"})})
    with WiredLoop(plant, lambda _: plc.tables["holding"].update({1: 0}), plan={}) as loop:
        loop.send("battery", {"setpoint": -40, "for": "1h"})
        loop.polls(6)
    assert "plc holding 1 uint16: 1 was written, but it reads 0" in loop.causes()
    assert plc.writes.count((6, 1, 1)) == 3


def test_a_refresh_does_not_wait_for_the_poll(plc, connect):
    io = connect({"battery.setpoint": [SIZE | {"refresh": "100ms"}, DIRECTION]}, clock=time.monotonic)
    io.write({"battery.setpoint": 40})
    wait_for(lambda: plc.writes.count((6, 0, 40)) >= 3)
    assert plc.writes.count((6, 1, 2)) == 1


@pytest.mark.parametrize("end", ["hand-back", "shadow mode", "the loop hangs"])
def test_a_refresh_ends_so_that_the_devices_own_time_out_can_act(plc, connect, now, end):
    io = connect({"battery.setpoint": [SIZE | {"refresh": "5s"}, DIRECTION]})
    written(io, {"battery.setpoint": 40})
    if end != "the loop hangs":
        io.write({"battery.setpoint": SafeValue(0)} if end == "hand-back" else {}, refresh=end == "hand-back")
    io.flush(PATIENCE)
    before, now[0] = len(plc.writes), 60.0 if end == "the loop hangs" else 6.0
    time.sleep(0.2)
    assert len(plc.writes) == before


def test_start_and_stop_pulses(plc, connect):
    pulse = {"pulse": "200ms", "safe": 0}
    io = connect({"engine.run": [at("coil", 0, **pulse), at("coil", 1, expression="not value", **pulse)]})
    for order, coil in [(1, 0), (0, 1)]:
        plc.requests.clear()
        began = time.monotonic()
        written(io, {"engine.run": order})
        io.finish_pulses(PATIENCE)
        assert time.monotonic() - began >= 0.2
        assert [value for _, address, value in plc.writes if address == coil] == [0xFF00, 0]
        assert plc.tables["coil"] == {0: 0, 1: 0}


def test_no_contact_stays_set_after_a_failed_end_or_a_close(plc, connect):
    io = connect({"engine.reset": at("coil", 0, pulse="300ms"), "boiler.reset": at("coil", 1, pulse="1min")})
    written(io, {"engine.reset": 1, "boiler.reset": 1})
    del plc.tables["coil"][0]
    wait_for(io.write_errors)
    plc.tables["coil"][0] = 1
    wait_for(lambda: plc.tables["coil"] == {0: 0, 1: 1})
    io.close()
    assert plc.tables["coil"] == {0: 0, 1: 0}


def test_a_pulse_that_never_began_stays_a_failed_write(plc, connect):
    io = connect({"engine.run": at("coil", 0, pulse="300ms", expression="not value", safe=0)})
    del plc.tables["coil"][0]
    io.write({"engine.run": 0})
    wait_for(io.write_errors)
    plc.tables["coil"][0] = 0
    io.finish_pulses(PATIENCE)
    assert plc.writes[-1] == (5, 0, 0) and "engine.run" in io.write_errors()
    assert written(io, {"engine.run": 0}) == {}


class WriteOnlyWord(Registers):
    def answer(self, pdu):
        return b"\x83\x02" if pdu[0] == 3 else super().answer(pdu)


def test_a_control_word_that_cannot_be_read_keeps_stokers_other_bits():
    bits = {"read_back": False, "safe": 0}
    points = {
        "engine.run": [at("holding", 0, bit=0, expression=1, **bits), at("holding", 0, bit=1, **bits)],
        "boiler.run": at("holding", 0, bit=8, **bits),
    }
    plc = WriteOnlyWord(holding={0: 0})
    with closing(TcpServer({1: plc})) as server, wired_io(points, modbus={"plc": server.address()}) as io:
        assert written(io, {"engine.run": 1, "boiler.run": 1}) == written(io, {"engine.run": 0}) == {}
    assert [value for _, _, value in plc.writes] == [0x003, 0x103, 0x101]


def test_release_may_stand_for_a_raw_value(plc, connect):
    io = connect({"engine.run": at("holding", 0, values={1: 2, 0: 1, "release": 0}, safe="release")})
    for order in (1, 0.0, SafeValue(0)):
        written(io, {"engine.run": order})
    assert [value for _, _, value in plc.writes] == [2, 1, 0]


def test_each_controller_gets_its_heartbeat_while_another_is_away(plc, connect, free_port):
    beats = [
        at("holding", 0, "away"),
        at("holding", 0),
        at("coil", 0),
        at("holding", 1, expression="value % 2 + 10"),
    ]
    devices = connect.devices | {"away": {"host": "127.0.0.1", "port": (port := free_port())}}
    plant = wired_plant({"heartbeat": beats}, modbus=devices)
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"mode": "auto"})})
    with WiredLoop(plant, plan={}) as loop:
        loop.polls(7)
        beat = plc.tables["holding"][0]
        assert beat >= 7 and (plc.tables["coil"][0], plc.tables["holding"][1]) == (beat % 2, beat % 2 + 10)
        assert "away holding 0 uint16: cannot reach" in loop.causes()
        with closing(TcpServer({1: (back := Registers(holding={0: 0}))}, port)):
            loop.polls(3)
        assert (back.tables["holding"][0], loop.causes()) == (plc.tables["holding"][0], "")


def test_a_controller_that_is_away_does_not_hide_another_machines_failed_start(plc, connect, free_port):
    points = {
        "engine.run": at("coil", 0, safe=0),
        "engine.running": at("input", 0),
        "heartbeat": [at("holding", 0), at("holding", 0, "away")],
    }
    units = {"load": {"type": "demand", "bus": "power", "power": 500}}
    units["gas"] = {"type": "supply", "bus": "gas", "buy": 0.05}
    devices = connect.devices | {"away": {"host": "127.0.0.1", "port": free_port()}}
    plant = wired_plant(points, units=units, modbus=devices)
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"mode": "auto"})})
    with WiredLoop(plant, plan={}) as loop:
        loop.polls(4)
        assert loop.send("engine", "on")["accepted"]
        loop.polls(70)
    assert "failure:engine" in loop.alarms


def test_mqtt_devices_that_speak_in_words(broker):
    points = {
        "engine.run": {"mqtt": "pump/set", "field": "state", "values": {1: "ON", 0: "OFF"}, "safe": 1},
        "boiler.run": {"mqtt": "relay/set", "values": {1: True, 0: False}, "safe": 0},
        "engine.running": {"mqtt": "pump", "field": "mode", "values": {"Heating": 1, "else": 0}},
    }
    plant, listener = wired_plant(points, mqtt={"port": broker.port}), broker.listen("+/set")
    broker.publish("pump", '{"mode": "heating"}', retain=True)
    with MqttLink(plant.connections.mqtt) as link, PlantIO(plant, time.time, link) as io:
        assert wait_for(lambda: values(io)) == {"engine.running": 1}
        written(io, {"engine.run": 0, "boiler.run": 1})
        written(io, {"engine.run": SafeValue(1)})
    wait_for(lambda: len(listener.messages) == 3)
    assert listener.payloads("pump/set") == ['{"state": "OFF"}', '{"state": "ON"}']
    assert listener.payloads("relay/set") == ["true"]


def test_a_probe_shows_signals_targets_and_totals(plc, connect):
    plc.tables["input"] |= {0: 20, 1: 1234}
    points = {
        "heating.power": {"expression": "2 * flow"},
        "grid.power": at("input", 1, scale=0.1, counter=True),
        "battery.setpoint": [SIZE, DIRECTION],
    }
    document = wired_document(points, units=BATTERY, modbus=connect.devices) | {
        "signals": {"flow": at("input", 0)}
    }
    plant = Plant.model_validate(document)
    found = {one.name: one for one in probe(plant)}
    assert [one.value for one in found.values()] == [20, 40, None, None, None]
    assert found["grid.power"].note.startswith("a total of 123.4 kWh")
    assert found["battery.setpoint[2]"].raw == "0 (0x0000)"
    assert not any(one.problem for one in found.values()) and plc.writes == []
    assert (
        pickle.loads(pickle.dumps(plant)).points == Plant.model_validate(document).points
    )  # as a reload asks


def test_a_protocols_library_is_imported_only_by_a_plant_that_uses_it():
    document = json.dumps(wired_document({"tank.soc": at("input", 0)}, modbus={"plc": {"host": "127.0.0.1"}}))
    script = f"""
import sys, time
from stoker.adapters.plant_file import parse_plant
from stoker.adapters.plant_io import PlantIO
import stoker.cli.main
loaded = lambda: print([name for name in ("pymodbus", "asyncua", "bacpypes3") if name in sys.modules])
plant = parse_plant({document!r})
loaded()
PlantIO(plant, time.time)
loaded()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "[]",
        "['pymodbus']",
    ]


def test_a_slow_counter_raises_no_alarm_while_it_settles_but_one_that_falls_does(plc, connect):
    plant = wired_plant({"heating.power": at("input", 0, counter=True)}, poll="30s", modbus=connect.devices)
    plc.tables["input"][0] = 30010
    with WiredLoop(plant, plan={}) as loop:
        loop.polls(8)
        assert ("heating.power" in loop.controller.measured, loop.causes()) == (False, "")
        for poll in range(36):
            plc.tables["input"][0] = 30000 - 10 * poll
            loop.polls()
        assert "does not rise as a counter's does" in loop.causes()
