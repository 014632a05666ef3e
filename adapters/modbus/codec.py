"""Raw numbers to registers and back. `cells` is one table of one device: address → word or bit."""

import struct
from collections.abc import Mapping, MutableMapping, Sequence
from math import isfinite, isnan, nan
from types import MappingProxyType

from stoker.controller.plant.point import Point, Unreadable, Unwritable
from stoker.controller.plant.protocols.modbus import BIT_TABLES

Cells = Mapping[int, int]

FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
LARGEST_EXPONENT = 10


def shown(point: Point, cells: Cells) -> str:
    """The number as the registers hold it, and the registers themselves."""
    number = _unpack(point, _bytes_at(point, cells))
    text = f"{number:.7g}" if point.type == "float32" else str(number)
    words = " ".join(f"0x{word:04X}" for word in cells.values())
    return text if point.table in BIT_TABLES else f"{text} ({words})"


def decode(point: Point, cells: Cells) -> float:
    """The raw number, with the device's own scale factor applied."""
    data = _bytes_at(point, cells)
    raw = _unpack(point, data)
    if _is_invalid(point, data):
        raise Unreadable("the device says that the value is not available")
    return raw * 10.0 ** _exponent(point, cells)


def encode(point: Point, number: float, cells: Cells = MappingProxyType({})) -> dict[int, int]:
    """The cells to write. A bit and a scale factor need the device's present `cells`."""
    raw, value = number / 10.0 ** _exponent(point, cells), point.value_of(number)
    if not isfinite(raw):
        raise Unwritable(f"{value} is not a usable number")
    low, high = point.register_limits
    raw = raw if point.is_float else round(raw)
    if not low <= raw <= high:
        raise Unwritable(f"{value:g} does not fit: raw {raw:g} is outside {low:g} to {high:g}")
    data = _pack(point, raw, cells)
    if _is_invalid(point, data):
        raise Unwritable(f"{value:g} would be written as the device's not-available code")
    return _cells_of(point, data)


def serve(point: Point, number: float | None, cells: MutableMapping[int, int]) -> None:
    """Show a raw number as a device would: held at the end of its scale, or as not available."""
    for address in point.addresses:
        cells.setdefault(address, 0)
    if number is None or isnan(number):
        codes = _invalid_patterns(point) or ([_pack(point, nan, cells)] if point.is_float else [])
        cells.update(_cells_of(point, codes[0]) if codes else {})
        return
    low, high = point.register_limits
    if point.scale_factor is not None:
        fitting = (e for e in range(LARGEST_EXPONENT) if abs(number) / 10**e < high)
        cells.update(_scale_factor_cells(point, max(next(fitting, 0), _exponent(point, cells))))
    raw = min(max(number / 10.0 ** _exponent(point, cells), low), high)
    raw = raw if point.is_float else round(raw)
    if not point.is_switch and _is_invalid(point, _pack(point, raw, cells)):
        raw += -1 if raw > 0 else 1
    cells.update(_cells_of(point, _pack(point, raw, cells)))


def _unpack(point: Point, data: bytes) -> float:
    if point.bit is not None:
        return int.from_bytes(data) >> point.bit & 1
    number: float = struct.unpack(FORMATS[point.type], data)[0]
    return number


def _pack(point: Point, raw: float, cells: Cells) -> bytes:
    if point.bit is None:
        return struct.pack(FORMATS[point.type], raw)
    others = int.from_bytes(_bytes_at(point, cells)) & ~(1 << point.bit)
    return (others | int(raw) << point.bit).to_bytes(2 * point.width)


def _invalid_patterns(point: Point) -> list[bytes]:
    """Codes are compared as bits, since manuals give an int16's as 0x8000 or as −32768."""
    size = 2 * point.width
    if point.is_float:
        return [struct.pack(FORMATS[point.type], code) for code in point.invalid]
    return [(int(code) % 256**size).to_bytes(size) for code in point.invalid]


def _is_invalid(point: Point, data: bytes) -> bool:
    if point.is_float and int.from_bytes(data) in point.invalid and any(data):  # given as a bit pattern
        return int.from_bytes(data) > 0xFFFF
    return data in _invalid_patterns(point)


def _exponent(point: Point, cells: Cells) -> int:
    if point.scale_factor is None:
        return 0
    exponent = int.from_bytes(cells[point.scale_factor].to_bytes(2, point.byte_order), signed=True)
    if abs(exponent) > LARGEST_EXPONENT:
        raise Unreadable(f"the scale factor at {point.scale_factor} is not available (it reads {exponent})")
    return exponent


def _scale_factor_cells(point: Point, exponent: int) -> dict[int, int]:
    return {point.addresses[-1]: int.from_bytes(exponent.to_bytes(2, signed=True), point.byte_order)}


def _significant_first(point: Point) -> Sequence[int]:
    return point.cells if point.word_order == "big" else point.cells[::-1]


def _bytes_at(point: Point, cells: Cells) -> bytes:
    return b"".join(int(cells[a]).to_bytes(2, point.byte_order) for a in _significant_first(point))


def _cells_of(point: Point, data: bytes) -> dict[int, int]:
    words = (int.from_bytes(data[n : n + 2], point.byte_order) for n in range(0, len(data), 2))
    return dict(sorted(zip(_significant_first(point), words, strict=True)))
