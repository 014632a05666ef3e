"""An independent Modbus client reads the simulator, in every type and order."""

import re
import struct
import subprocess
from itertools import product

import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.adapters.plant_io import PlantIO
from stoker.controller.series import Series
from stoker.sim.live import LiveSimulator
from stoker.sim.simulator import Simulator
from tests.support.servers import program, unused_port

# Each type's `struct` code, and a value whose bytes all differ, so that any swap shows.
TYPES = {
    "int16": ("h", -0x1234),
    "uint16": ("H", 0xA1B2),
    "int32": ("i", -0x12345678),
    "uint32": ("I", 0xA1B2C3D4),
    "int64": ("q", -0x0000_0012_3456_789A),
    "uint64": ("Q", 0x0000_00A1_B2C3_D4E5),
    "float32": ("f", -1234.5677490234375),
    "float64": ("d", 98765.432101234),
}
ORDERS = ("big", "little")
CASES = list(product(TYPES, ORDERS, ORDERS))
START = 1_767_600_000.0


def series_of(case):
    return "_".join(case)


@pytest.fixture(scope="module")
def served():
    port = unused_port()
    lines = [
        "version: 1",
        "buses: {power: {carrier: electricity}}",
        f"connections: {{modbus: {{plc: {{host: 127.0.0.1, port: {port}, device_id: 3, timeout: 10s}}}}}}",
        "units:",
        "  grid: {type: grid, bus: power, buy: 0.1}",
        "points:",
        "  grid.connected: {modbus: plc, table: discrete, address: 5}",
        *(
            f"  series.{series_of(case)}: {{modbus: plc, table: input, address: {4 * place}, "
            f"type: {case[0]}, word_order: {case[1]}, byte_order: {case[2]}}}"
            for place, case in enumerate(CASES)
        ),
    ]
    plant = parse_plant("\n".join(lines))
    series = {series_of(case): Series.regular(START, 86400.0, [TYPES[case[0]][1]]) for case in CASES}
    with LiveSimulator(Simulator(plant, series, START)), PlantIO(plant, lambda: START) as ours:
        yield port, {name: reading.value for name, reading in ours.read(30).items()}


def mbpoll(port, kind, address, count=1, *more):
    command = [
        program("mbpoll"),
        "-1",
        "-0",
        "-a3",
        "-o10",
        f"-p{port}",
        f"-t{kind}",
        f"-r{address}",
        f"-c{count}",
    ]
    output = subprocess.run([*command, *more, "127.0.0.1"], capture_output=True, text=True, check=True).stdout
    return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)


@pytest.mark.parametrize("case", CASES, ids=series_of)
def test_the_registers_hold_what_we_read(served, case):
    (port, ours), (kind, word_order, byte_order) = served, case
    code, value = TYPES[kind]

    registers = mbpoll(port, "3:hex", 4 * CASES.index(case), struct.calcsize(code) // 2)

    words = [int(register, 16).to_bytes(2, byte_order) for register in registers]
    (theirs,) = struct.unpack(f">{code}", b"".join(words if word_order == "big" else reversed(words)))
    assert theirs == ours[f"series.{series_of(case)}"] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(("kind", "word_order"), list(product(["int32", "float32"], ORDERS)))
def test_mbpoll_means_the_same_by_word_order(served, kind, word_order):
    address, flags = 4 * CASES.index((kind, word_order, "big")), ["-B"] * (word_order == "big")

    (shown,) = mbpoll(served[0], f"3:{kind[:-2]}", address, 1, *flags)

    assert float(shown) == pytest.approx(TYPES[kind][1], rel=1e-5)


def test_a_discrete_input(served):
    assert mbpoll(served[0], "1", 5) == ["1"]
    assert served[1]["grid.connected"] == 1
