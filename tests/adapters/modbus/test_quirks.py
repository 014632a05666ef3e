"""Modbus devices as they really behave: what the alarm says without the cure, and that the cure works."""

import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest

from stoker.controller.loop.snapshot import Quality
from tests.support.field_devices import values, wired_io, written
from tests.support.servers import PATIENCE, wait_for
from tests.support.wiring import Registers, TcpServer, _crc, at

FAR_APART = {
    "grid.power": at("input", 0),
    "engine.output": at("input", 100),
    "heating.power": at("input", 200),
}
TRUTH = {"grid.power": 11, "engine.output": 22, "heating.power": 33}
SETPOINT = {"engine.setpoint": at("holding", 0, safe=0, scale=0.1)}


def meter(kind=Registers):
    return kind(input={0: 11, 100: 22, 200: 33}, holding={0: 0})


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(server, points, **keys):
            stack.enter_context(closing(server))
            devices = {"plc": server.address(**keys), "meter": server.address(device_id=2, **keys)}
            return stack.enter_context(wired_io(points, modbus=devices))

        yield connect


def problems(io):
    return " ".join(reading.problem for reading in io.read(PATIENCE).values())


class OneConnection(TcpServer):
    def _talk(self, connection):
        if connection is self.connections[0]:
            super()._talk(connection)
        connection.close()


def test_two_device_ids_share_the_only_connection(connect):
    server = OneConnection({1: meter(), 2: Registers(input={0: 500})})
    assert values(connect(server, FAR_APART | {"tank.soc": at("input", 0, "meter")})) == TRUTH | {
        "tank.soc": 500
    }


def test_a_silent_id_neither_ends_the_shared_connection_nor_takes_it_over(connect):
    server = OneConnection({1: meter(), 2: Registers()})
    server.devices[2].silent = True
    io = connect(server, {"tank.soc": at("input", 0, "meter")} | FAR_APART, timeout="500ms")
    for _ in range(5):
        assert values(io) == TRUTH | {"tank.soc": None}
    assert len(server.devices[2].requests) <= 2


def test_a_silent_devices_heartbeat_has_no_contact_although_it_is_written_at_every_poll(connect):
    io = connect(TcpServer({1: (device := meter())}), {"heartbeat": at("holding", 0)}, timeout="300ms")
    assert values(io) == {"heartbeat": 0}
    device.silent = True
    wait_for(lambda: io.write({"heartbeat": 5}) or io.read(0)["heartbeat"].quality == Quality.NO_CONTACT)


class DeafAtFirst(TcpServer):
    def _talk(self, connection):
        until = time.monotonic() + 0.4
        with suppress(OSError):
            while connection.recv(1, socket.MSG_PEEK) and time.monotonic() < until:
                connection.recv(300)
        super()._talk(connection)


def test_a_device_that_is_deaf_after_connecting(connect):
    assert values(connect(DeafAtFirst({1: meter()}), FAR_APART, connect_delay="800ms")) == TRUTH
    hasty = connect(server := DeafAtFirst({1: meter()}), FAR_APART, timeout="600ms")
    assert "'connect_delay'" in problems(hasty)
    assert (values(hasty), len(server.connections)) == (TRUTH, 1)  # a time-out does not make it deaf again


class NeedsPause(Registers):
    _busy_until = 0.0

    def answer(self, pdu):
        if time.monotonic() < self._busy_until:
            return None
        self._busy_until = time.monotonic() + 0.1
        return super().answer(pdu)


def test_a_device_that_needs_time_between_requests(connect):
    io = connect(TcpServer({1: meter(NeedsPause)}), FAR_APART | SETPOINT, pause="120ms")
    assert written(io, {"engine.setpoint": 300}) == {}
    assert values(io) == TRUTH | {"engine.setpoint": 300}
    hasty = connect(TcpServer({1: meter(NeedsPause)}), FAR_APART, timeout="300ms")
    wait_for(lambda: "set 'pause'" in problems(hasty))


class Converter(TcpServer):
    """Passes RTU frames to a serial line, and each reply to whichever connection is the newest by then."""

    _line = threading.Lock()

    def _talk(self, connection):
        with suppress(OSError):
            while len(frame := connection.recv(8, socket.MSG_WAITALL)) == 8:
                frame += connection.recv(frame[6] + 1) if frame[1] == 16 else b""
                with self._line:
                    if frame[-2:] == _crc(frame[:-2]) and (
                        reply := self.devices[frame[0]].answer(frame[1:-2])
                    ):
                        self.connections[-1].sendall(frame[:1] + reply + _crc(frame[:1] + reply))


def test_rtu_frames_inside_tcp(connect):
    server = Converter({1: meter(), 2: Registers(holding={0: 0, 1: 0})})
    io = connect(
        server, FAR_APART | {"tank.setpoint": at("holding", 0, "meter", type="int32", safe=0)}, framing="rtu"
    )
    assert written(io, {"tank.setpoint": -100_000}) == {}
    assert values(io) == TRUTH | {"tank.setpoint": -100_000}
    server.reset_connections()
    assert values(io) == TRUTH | {"tank.setpoint": -100_000}
    assert "'framing'" in problems(connect(Converter({1: meter()}), FAR_APART, timeout="200ms"))


@pytest.mark.parametrize(("echoes", "delays"), [(True, [0, 0.3]), (True, [0, 0.9]), (False, [0, 0.5])])
def test_a_late_rtu_reply_inside_tcp_never_shifts_the_values(connect, echoes, delays):
    device = meter()
    device.echoes, device.delays = echoes, [*delays, *[0.02] * 20]
    io = connect(Converter({1: device}), FAR_APART, framing="rtu", timeout="200ms")

    def is_whole():
        found = values(io)
        assert all(value in (None, TRUTH[name]) for name, value in found.items()), found
        return found == TRUTH

    assert not is_whole()
    wait_for(is_whole)


class InSteps(Registers):
    step, echoes_stored = 15, False

    def answer(self, pdu):
        reply = super().answer(pdu)
        self.tables["holding"][0] -= self.tables["holding"][0] % self.step
        return (
            reply[:3] + self.tables["holding"][0].to_bytes(2) if pdu[0] == 6 and self.echoes_stored else reply
        )


@pytest.mark.parametrize("echoes_stored", [False, True])
def test_a_setpoint_that_is_kept_in_steps_holds(connect, echoes_stored):
    device = meter(InSteps)
    device.echoes_stored = echoes_stored
    io = connect(TcpServer({1: device}), SETPOINT)
    assert written(io, {"engine.setpoint": 50}) == {}
    assert (device.tables["holding"][0], values(io), problems(io)) == (495, {"engine.setpoint": 50}, "")


def test_coarser_steps_need_a_tolerance_and_a_stop_must_read_as_a_stop(connect):
    device = meter(InSteps)
    device.step = 250
    io = connect(TcpServer({1: device}), SETPOINT)
    written(io, {"engine.setpoint": 220})
    assert (
        problems(io) == "220 was written, but it reads 200; if the device keeps it in steps, set 'tolerance'"
    )
    device.step = 1
    written(io, {"engine.setpoint": 0})
    device.tables["holding"][0] = 10
    assert io.read(PATIENCE)["engine.setpoint"].quality == Quality.DIFFERS
    device.step = 250
    io = connect(TcpServer({1: device}), {"engine.setpoint": SETPOINT["engine.setpoint"] | {"tolerance": 25}})
    assert (written(io, {"engine.setpoint": 220}), problems(io)) == ({}, "")


class WrongEcho(Registers):
    def answer(self, pdu):
        return super().answer(pdu) if pdu[0] <= 4 else pdu[:3] + bytes(2)


@pytest.mark.parametrize(
    ("point", "value", "words"),
    [
        (at("holding", 0), 1, "1 was written, but the reply echoes 0"),
        (at("coil", 0), 1, "1 was written, but the reply echoes 0"),
        (at("holding", 0, type="int32"), 1, "confirms 0 of the 2"),
    ],
)
def test_a_reply_that_echoes_another_value_is_a_failed_write(connect, point, value, words):
    io = connect(TcpServer({1: WrongEcho()}), {"engine.run": point | {"safe": 0, "read_back": False}})
    assert words in written(io, {"engine.run": value})["engine.run"]


class OnlyFunction16(Registers):
    def answer(self, pdu):
        return b"\x86\x01" if pdu[0] == 6 else super().answer(pdu)


def test_an_illegal_function_names_write_multiple(connect):
    error = written(connect(TcpServer({1: meter(OnlyFunction16)}), SETPOINT), {"engine.setpoint": 300})
    assert "(illegal function); set 'write_multiple: true'" in error["engine.setpoint"]
    io = connect(TcpServer({1: meter(OnlyFunction16)}), SETPOINT, write_multiple=True)
    assert written(io, {"engine.setpoint": 300}) == {}
