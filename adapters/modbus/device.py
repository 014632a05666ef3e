"""Reading and writing the points of one device. Every call waits for the device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from stoker.adapters.drivers.base import Finding, Refused, Sample, Silent, Write
from stoker.adapters.drivers.line import Device, Scan
from stoker.adapters.drivers.read_back import holds
from stoker.adapters.modbus import codec
from stoker.adapters.modbus.blocks import Block, plan_blocks
from stoker.adapters.modbus.channel import Channel
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.point import Point, Unreadable
from stoker.controller.plant.protocols.modbus import ModbusConnection
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.wiring import Target

REGROUP_AFTER = 1000  # scans, after which blocks that were split are tried whole again


@dataclass
class _Found:
    """What one pass over a device found, by table and address."""

    cells: dict[tuple[str | None, int], int] = field(default_factory=dict)
    refused: dict[tuple[str | None, int], str] = field(default_factory=dict)

    def cells_of(self, point: Point) -> dict[int, int] | None:
        try:
            return {address: self.cells[point.table, address] for address in point.addresses}
        except KeyError:
            return None

    def sample(self, point: Point, time: float) -> Sample | None:
        if (cells := self.cells_of(point)) is not None:
            return sample_of(point, cells, time)
        refusals = (self.refused.get((point.table, address)) for address in point.addresses)
        return next((Sample(None, time, cause, Quality.BAD) for cause in refusals if cause), None)


def sample_of(point: Point, cells: codec.Cells, time: float) -> Sample:
    try:
        return Sample(codec.decode(point, cells), time)
    except Unreadable as error:
        return Sample(None, time, str(error), Quality.BAD)


class ModbusDevice(Device):
    """Reads and writes the targets on one Modbus connection."""

    def __init__(
        self,
        connection: ModbusConnection,
        targets: Sequence[Target],
        channel: Channel,
        machines: Mapping[str, Unit],
    ) -> None:
        delay = connection.connect_delay + connection.pause * (1 + 2 * sum(t.written for t in targets))
        label = f"Modbus device {connection.device_id} at {connection.line}"
        super().__init__(label, targets, connection.timeout, delay)
        self._connection, self._channel, self._machines = connection, channel, machines
        self._blocks: list[Block] = []
        self._scans = 0
        self._is_cautious = False
        self._found = _Found()
        self._unread_bits: dict[Target, float] = {}  # as written, where the device does not show them

    def scan(self, time: float, between_requests: Callable[[], None]) -> Scan:
        if self._scans % REGROUP_AFTER == 0:
            self._blocks, self._is_cautious = self._planned(self._connection.max_gap), False
        self._scans += 1
        self._found, waiting, done, silence = _Found(), self._blocks, list[Block](), ""
        try:
            while waiting:
                done += self._read(waiting[0], between_requests)
                waiting = waiting[1:]
            self._blocks = done
        except Silent as error:
            silence = str(error)
            self._avoid(waiting[0], others=[*done, *waiting[1:]])
        samples = ((target, self._found.sample(target.point, time)) for target in self.readable)
        return Scan({target: sample for target, sample in samples if sample}, silence)

    def joins(self, one: Target, other: Target) -> bool:
        return one.point.shares_word_with(other.point)

    def write(self, writes: Sequence[Write]) -> None:
        """Several writes are bits of one control word, which changes in one step."""
        point = writes[0].target.point
        assert point.table is not None
        numbers = {write.target: float(write.raw or 0) for write in writes}
        cells = (
            self._present(writes[0].target) if point.bit is not None or point.scale_factor is not None else {}
        )
        kept = {t: bit for t, bit in self._unread_bits.items() if t.point.shares_word_with(point)}
        for target, number in (kept | numbers).items():
            cells |= codec.encode(target.point, number, cells)
        self._unread_bits |= {t: n for t, n in numbers.items() if point.bit is not None and not t.is_read}
        words = [cells[address] for address in point.cells]
        echo = self._channel.write(self._connection, point.table, point.cells[0], words)
        if echo != words:
            self._check_echo(numbers, cells | dict(zip(point.cells, echo, strict=True)))

    def inspect(self, target: Target, sample: Sample | None) -> Finding:
        cells = self._found.cells_of(target.point) if sample else None
        return Finding(sample, codec.shown(target.point, cells)) if cells else super().inspect(target, sample)

    def close(self) -> None:
        self._channel.close()

    def _present(self, target: Target) -> dict[int, int]:
        """A control word that cannot be read holds only the bits that Stoker has set."""
        try:
            blocks = plan_blocks([target.point], max_gap=0)
            return {address: cell for block in blocks for address, cell in self._fetch(block).items()}
        except Refused:
            if target.is_read or target.point.bit is None:
                raise
            return dict.fromkeys(target.point.cells, 0)

    def _check_echo(self, numbers: Mapping[Target, float], echoed: codec.Cells) -> None:
        for target, number in numbers.items():
            echo, scaled = codec.decode(target.point, echoed), target.point.value_of
            if not holds(target, echo, number, self._machines):
                cure = "if the device takes it all the same, set 'write_multiple: true', which has no echo"
                raise Refused(
                    f"{scaled(number):g} was written, but the reply echoes {scaled(echo):g}; {cure}"
                )

    def _planned(self, max_gap: int) -> list[Block]:
        return plan_blocks((target.point for target in self.readable), max_gap)

    def _avoid(self, unanswered: Block, others: list[Block]) -> None:
        """Some devices answer an address that they lack with silence: bridge no gap, and ask for it last."""
        blocks = [*others, unanswered] if self._is_cautious else self._planned(max_gap=0)
        self._blocks = sorted(blocks, key=lambda block: block == unanswered)
        self._is_cautious = True

    def _read(self, block: Block, between_requests: Callable[[], None]) -> list[Block]:
        """Read what can be read of the block, and return the blocks to ask for next time."""
        between_requests()
        found = self._found
        try:
            found.cells |= {(block.table, address): cell for address, cell in self._fetch(block).items()}
            return [block]
        except Refused as error:
            if len(block.spans) == 1:
                found.refused |= {(block.table, address): str(error) for address in block.addresses}
                return [block]
        known = len(found.cells)
        parts = [part for half in block.halves() for part in self._read(half, between_requests)]
        return parts if len(found.cells) > known else [block]  # a device that is starting refuses everything

    def _fetch(self, block: Block) -> dict[int, int]:
        cells = self._channel.read(self._connection, block.table, block.first, len(block.addresses))
        return dict(zip(block.addresses, cells, strict=True))
