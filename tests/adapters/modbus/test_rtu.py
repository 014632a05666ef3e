import subprocess
import time
from contextlib import closing

import pytest

from stoker.adapters.plant_io import PlantIO
from tests.support.servers import PATIENCE, program, wait_for
from tests.support.wiring import Registers, RtuServer, at, wired_plant

POINTS = {"grid.power": at("input", 0), "engine.output": at("input", 100), "heating.power": at("input", 200)}
TRUTH = {"grid.power": 11, "engine.output": 22, "heating.power": 33}


@pytest.fixture
def devices(serial_pair):
    devices = {
        1: Registers(input={0: 11, 100: 22, 200: 33}, holding={0: 0, 1: 0}),
        2: Registers(input={0: 500}),
    }
    with closing(RtuServer(devices, serial_pair[0])):
        yield devices


def connect(path, points, timeout="200ms"):
    line = {"serial": path, "timeout": timeout}
    return PlantIO(wired_plant(points, modbus={"plc": line, "meter": line | {"device_id": 2}}), time.time)


def values(io):
    return {name: reading.value for name, reading in io.read(wait=PATIENCE).items()}


def nothing_wrong(io):
    """True once every value is there."""
    found = values(io)
    assert all(value in (None, TRUTH[name]) for name, value in found.items()), found
    return found == TRUTH


def test_two_devices_share_a_line(devices, serial_pair):
    more = {
        "tank.soc": at("input", 0, device="meter"),
        "tank.setpoint": at("holding", 0, type="int32", safe=0),
    }
    with connect(serial_pair[1], POINTS | more, timeout="10s") as io:
        io.write({"tank.setpoint": -100_000})
        assert values(io) == TRUTH | {"tank.soc": 500, "tank.setpoint": -100_000}
    mbpoll = [program("mbpoll"), "-mrtu", "-b9600", "-Pnone", "-0", "-1", "-o10", "-B", "-t4:int", "-r0"]
    assert subprocess.check_output([*mbpoll, serial_pair[1]], text=True).split()[-1] == "-100000"


@pytest.mark.parametrize(
    ("echoes", "delays"),
    [
        (True, [0, 0.3]),
        (True, [0, 0.9]),
        (True, [0, 0.3, 0.9, 0.9, 0.9]),
        ("refuse", [0, 0.3, 0.3, 0.3, 0.3, 0.1]),
        (False, [0, 0.9]),
    ],
)
def test_a_late_reply_never_shifts_the_values(devices, serial_pair, echoes, delays):
    devices[1].echoes, devices[1].delays = echoes, [*delays, *[0.02] * 20]
    with connect(serial_pair[1], POINTS) as io:
        assert not nothing_wrong(io)
        wait_for(lambda: nothing_wrong(io))


def test_a_silent_device_leaves_the_line_to_the_others(devices, serial_pair):
    devices[2].silent = True
    with connect(serial_pair[1], POINTS | {"tank.soc": at("input", 0, device="meter")}, "1s") as io:
        for _ in range(4):
            assert values(io) == TRUTH | {"tank.soc": None}
    assert len(devices[2].requests) <= 2


def test_safe_values_are_tried_on_a_device_that_is_resting(devices, serial_pair):
    points = {"tank.soc": at("input", 0, device="meter"), "boiler.setpoint": at("holding", 0, safe=1000)}
    devices[1].silent = True
    with connect(serial_pair[1], points, "1s") as io:
        assert values(io)["boiler.setpoint"] is None
        devices[1].silent = False
        io.write({"boiler.setpoint": 1000})
        assert io.flush(PATIENCE)
    assert devices[1].tables["holding"][0] == 1000


def test_a_port_that_is_plugged_in_later_is_found(devices, serial_pair, tmp_path):
    with connect(str(tmp_path / "usb"), POINTS) as io:
        values(io)
        assert "No such file" in io.latest()["grid.power"].problem
        (tmp_path / "usb").symlink_to(serial_pair[1])
        wait_for(lambda: nothing_wrong(io))
