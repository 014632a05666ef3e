"""Reading and writing the points of one device. Every call waits for the device."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from stoker.adapters.modbus import codec
from stoker.adapters.modbus.blocks import Block, plan_blocks
from stoker.adapters.modbus.channel import Channel, Refused, Silent, TcpChannel
from stoker.adapters.modbus.rtu import SerialChannel
from stoker.adapters.point_errors import Unreadable
from stoker.controller.loop.snapshot import Reading
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import ModbusConnection, Point

REGROUP_AFTER = 1000  # scans, after which blocks that were split are tried whole again


@dataclass
class Scan:
    """What one pass over a device found, by table and address."""

    cells: dict[tuple[str | None, int], int] = field(default_factory=dict)
    refused: dict[tuple[str | None, int], str] = field(default_factory=dict)
    silence: str = ""

    def cells_of(self, point: Point) -> dict[int, int]:
        for place in ((point.table, address) for address in point.addresses):
            if place not in self.cells:
                raise Unreadable(self.refused.get(place, self.silence))
        return {address: self.cells[point.table, address] for address in point.addresses}

    def reading(self, point: Point, time: float) -> Reading:
        try:
            return Reading(codec.decode(point, self.cells_of(point)), time)
        except Unreadable as error:
            return Reading(None, time, str(error))


class Device:
    """Reads and writes the points of one Modbus device."""

    def __init__(self, connection: ModbusConnection, points: Mapping[str, Point], channel: Channel) -> None:
        self.connection, self.points, self.channel = connection, points, channel
        self.readable = {name: point for name, point in points.items() if point.read_back}
        self._blocks: list[Block] = []
        self._scans = 0
        self._is_cautious = False

    def scan(self, between_requests: Callable[[], None] = lambda: None) -> Scan:
        """A silent device costs one timeout, however many blocks it has."""
        if self._scans % REGROUP_AFTER == 0:
            self._blocks, self._is_cautious = (
                plan_blocks(self.readable.values(), self.connection.max_gap),
                False,
            )
        self._scans += 1
        scan, waiting, done = Scan(), self._blocks, list[Block]()
        try:
            while waiting:
                done += self._read(waiting[0], scan, between_requests)
                waiting = waiting[1:]
            self._blocks = done
        except Silent as error:
            scan.silence = str(error)
            self._avoid(waiting[0], others=[*done, *waiting[1:]])
        return scan

    def write(self, name: str, value: float) -> None:
        point = self.points[name]
        assert point.table is not None
        present: dict[int, int] = {}
        if point.bit is not None or point.scale_factor is not None:
            for block in plan_blocks([point], max_gap=0):
                present |= self._fetch(block)
        cells = codec.encode(point, value, present)
        self.channel.write(self.connection, point.table, point.cells[0], list(cells.values()))

    def _avoid(self, unanswered: Block, others: list[Block]) -> None:
        """Some devices answer an address that they lack with silence: bridge no gap, and ask for it last."""
        blocks = (
            [*others, unanswered] if self._is_cautious else plan_blocks(self.readable.values(), max_gap=0)
        )
        self._blocks = sorted(blocks, key=lambda block: block == unanswered)
        self._is_cautious = True

    def _read(self, block: Block, scan: Scan, between_requests: Callable[[], None]) -> list[Block]:
        """Read what can be read of the block, and return the blocks to ask for next time."""
        between_requests()
        try:
            scan.cells |= {(block.table, address): cell for address, cell in self._fetch(block).items()}
            return [block]
        except Refused as error:
            if len(block.spans) == 1:
                scan.refused |= {(block.table, address): str(error) for address in block.addresses}
                return [block]
        known = len(scan.cells)
        parts = [part for half in block.halves() for part in self._read(half, scan, between_requests)]
        return parts if len(scan.cells) > known else [block]  # a device that is starting refuses everything

    def _fetch(self, block: Block) -> dict[int, int]:
        cells = self.channel.read(self.connection, block.table, block.first, len(block.addresses))
        return dict(zip(block.addresses, cells, strict=True))


def devices_by_line(plant: Plant) -> list[list[Device]]:
    """Devices that must take turns. On TCP each has a socket of its own, even behind one gateway."""
    lines: dict[tuple[str, int | None], list[Device]] = {}
    for name, connection in plant.connections.modbus.items():
        if points := {key: point for key, point in plant.points.items() if point.modbus == name}:
            line = lines.setdefault(
                (connection.line, None if connection.serial else connection.device_id), []
            )
            line.append(Device(connection, points, line[0].channel if line else _channel(connection)))
    return list(lines.values())


def _channel(connection: ModbusConnection) -> Channel:
    """It connects on first use."""
    return SerialChannel(connection) if connection.serial else TcpChannel(connection)
