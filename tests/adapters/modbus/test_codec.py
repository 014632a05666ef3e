import random
from itertools import product
from math import inf, nan

import pytest

from stoker.adapters.modbus import codec
from stoker.adapters.modbus.blocks import plan_blocks
from stoker.adapters.modbus.codec import FORMATS
from stoker.controller.plant.point import Unreadable, Unwritable
from stoker.controller.plant.wiring import Point
from tests.support.wiring import at


def point(address=0, **keys):
    return Point(**at("holding", address, **keys))


def decode(point, cells):
    return point.measured(codec.decode(point, cells))


def encode(point, value, *cells):
    return codec.encode(point, point.raw_for(value), *cells)


def serve(point, value, cells):
    codec.serve(point, None if value is None else point.raw_for(value), cells)


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "int16"}, [0xFFFE], -2),
        ({"type": "uint16"}, [0xFFFE], 65534),
        ({"type": "uint16", "byte_order": "little"}, [0x0100], 1),
        ({"type": "uint16", "scale": 0.1, "offset": -50}, [725], 22.5),
        ({"type": "int32"}, [0xFFFE, 0x7960], -100_000),
        ({"type": "uint32", "word_order": "little"}, [0x86A0, 0x0001], 100_000),
        ({"type": "int64"}, [0xFFFF, 0xFFFF, 0xFFFE, 0x7960], -100_000),
        ({"type": "uint64", "word_order": "little"}, [4, 3, 2, 1], 0x0001_0002_0003_0004),
        ({"type": "float32"}, [0x4396, 0x4000], 300.5),
        ({"type": "float32", "word_order": "little"}, [0x4000, 0x4396], 300.5),
        ({"type": "float32", "byte_order": "little"}, [0x9643, 0x0040], 300.5),
        ({"type": "float32", "word_order": "little", "byte_order": "little"}, [0x0040, 0x9643], 300.5),
        ({"type": "float64"}, [0x4072, 0xC800, 0, 0], 300.5),
    ],
)
def test_known_registers(keys, words, value):
    assert decode(point(**keys), dict(enumerate(words))) == value
    assert encode(point(**keys), value) == dict(enumerate(words))


def test_what_is_written_is_read_back():
    chance = random.Random(1)
    for kind, word_order, byte_order, _ in product(FORMATS, ["big", "little"], ["big", "little"], range(20)):
        scale = chance.choice([1, 0.001, -10])
        each = point(type=kind, word_order=word_order, byte_order=byte_order, scale=scale, offset=3)
        value = chance.uniform(max(each.limits[0], -1e9), min(each.limits[1], 1e9))
        assert each.holds(decode(each, encode(each, value)), value)


def test_a_bit_leaves_its_neighbours_alone():
    assert [decode(point(bit=n), {0: 0b0110}) for n in range(4)] == [0, 1, 1, 0]
    assert encode(point(bit=1), 0, {0: 0x8006}) == {0: 0x8004}
    assert encode(point(bit=16, type="uint32"), 1, {0: 0, 1: 7}) == {0: 1, 1: 7}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "int16", "invalid": [0x8000]}, [0x8000]),
        ({"type": "int16", "invalid": [-32768]}, [0x8000]),
        ({"type": "uint16", "invalid": [-1], "scale": 0.1}, [0xFFFF]),
        ({"type": "uint64", "invalid": [2**64 - 1]}, [0xFFFF] * 4),
        ({"bit": 0, "invalid": [0xFFFF]}, [0xFFFF]),
        ({"type": "float32", "invalid": [-999.9]}, [0xC479, 0xF99A]),
        ({"type": "float32", "invalid": [0x7F7FFFFF]}, [0x7F7F, 0xFFFF]),
        ({"type": "float32"}, [0x7FC0, 0]),
        ({"type": "float32"}, [0x7F80, 0]),
        ({"type": "int16", "scale_factor": 1}, [5, 0x8000]),
    ],
)
def test_not_available_is_never_a_number(keys, words):
    with pytest.raises(Unreadable):
        decode(point(**keys), dict(enumerate(words)))


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"type": "float32"}, nan),
        ({"type": "float64"}, inf),
        ({"type": "float32"}, 1e39),
        ({"type": "uint16"}, nan),
        ({"type": "uint16"}, -1),
        ({"type": "uint16"}, 65535.6),
        ({"type": "int16", "scale": 0.01}, 400),
        ({"type": "uint16", "invalid": [65535]}, 65535),
        ({"bit": 0}, 2),
    ],
)
def test_nothing_wraps_and_nan_is_never_written(keys, value):
    with pytest.raises(Unwritable):
        encode(point(**keys), value, {0: 0})


def test_a_scale_factor_is_a_power_of_ten():
    watts = point(type="int16", scale_factor=1, scale=0.001)
    assert decode(watts, {0: 1234, 1: 2}) == pytest.approx(123.4)
    assert encode(watts, 0.5, {1: 0xFFFF}) == {0: 5000}


@pytest.mark.parametrize(
    ("keys", "value", "cells"),
    [
        ({}, 1e6, {0: 65535}),
        ({}, -5, {0: 0}),
        ({"invalid": [65535]}, 1e6, {0: 65534}),
        ({"invalid": [65535]}, None, {0: 65535}),
        ({"type": "float32"}, None, {0: 0x7FC0, 1: 0}),
        ({"type": "int16", "scale_factor": 1}, 250_000, {0: 25000, 1: 1}),
    ],
)
def test_a_simulated_device_saturates(keys, value, cells):
    served = {}
    serve(point(**keys), value, served)
    assert served == cells


def extents(points, max_gap):
    return [(block.first, block.last) for block in plan_blocks(points, max_gap)]


def test_blocks_bridge_small_gaps_only():
    assert extents([point(20), point(0), point(3, type="float32")], max_gap=2) == [(0, 4), (20, 20)]


def test_a_block_ends_at_125_registers_and_never_inside_a_number():
    assert extents([point(2 * n, type="float32") for n in range(70)], max_gap=0) == [(0, 123), (124, 139)]


def test_a_scale_factor_is_read_in_the_same_request_as_its_value():
    assert extents([point(0, scale_factor=50)], max_gap=0) == [(0, 50)]
    assert extents([point(0, scale_factor=500)], max_gap=0) == [(0, 0), (500, 500)]
