"""Grouping a device's points into few requests."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from stoker.controller.plant.point import Point
from stoker.controller.plant.protocols.modbus import BIT_TABLES, Table

MOST_REGISTERS, MOST_BITS = 125, 2000

Span = tuple[int, int]  # first and last address of one number


@dataclass(frozen=True)
class Block:
    """One request."""

    table: Table
    spans: tuple[Span, ...]

    @property
    def first(self) -> int:
        return self.spans[0][0]

    @property
    def last(self) -> int:
        return max(last for _, last in self.spans)

    @cached_property
    def addresses(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def fits(self) -> bool:
        return len(self.addresses) <= (MOST_BITS if self.table in BIT_TABLES else MOST_REGISTERS)

    def joined(self, other: "Block") -> "Block":
        return Block(self.table, tuple(sorted({*self.spans, *other.spans})))

    def halves(self) -> list["Block"]:
        """Cut at the widest gap, where a refused address is most likely; else in the middle."""
        cuts = range(1, len(self.spans))
        cut = max(
            cuts, key=lambda n: (self.spans[n][0] - self.spans[n - 1][1], -abs(2 * n - len(self.spans)))
        )
        return [Block(self.table, self.spans[:cut]), Block(self.table, self.spans[cut:])]


def plan_blocks(points: Iterable[Point], max_gap: int) -> list[Block]:
    blocks: list[Block] = []
    for block in sorted({b for point in points for b in _needs(point)}, key=lambda b: (b.table, b.spans)):
        near = blocks and blocks[-1].table == block.table and block.first - blocks[-1].last - 1 <= max_gap
        if near and (joined := blocks[-1].joined(block)).fits:
            blocks[-1] = joined
        else:
            blocks.append(block)
    return blocks


def _needs(point: Point) -> Iterator[Block]:
    """A scale factor may change with its value, so the two are read together where they fit."""
    assert point.table is not None
    number = Block(point.table, ((point.cells[0], point.cells[-1]),))
    if point.scale_factor is None:
        yield number
        return
    factor = Block(point.table, ((point.scale_factor, point.scale_factor),))
    yield from [both] if (both := number.joined(factor)).fits else [number, factor]
