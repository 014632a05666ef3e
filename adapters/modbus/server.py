"""Stoker as a Modbus server: the PLC or SCADA connects, writes the readings and reads the orders."""

import threading
from collections.abc import Callable, Mapping, Sequence
from time import monotonic

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusBaseServer

from stoker.adapters.drivers.base import Driver, DriverSetup, Finding, Sample, Write
from stoker.adapters.drivers.event_loop import EventLoopThread
from stoker.adapters.modbus import codec
from stoker.adapters.modbus.device import sample_of
from stoker.adapters.modbus.listener import Datastore, listen
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.point import Unwritable
from stoker.controller.plant.protocols.modbus import ModbusConnection
from stoker.controller.plant.wiring import Target

Place = tuple[int, str | None]  # a device id and a table


class ServedRegisters(Datastore):
    """The registers behind one port. Hold `changed` to use them.

    A reading is as old as the client's last write of it. An order has arrived once the client has read it.
    Until Stoker has given any order, as in shadow mode, a read of one is answered with "busy": zeros would
    look like an order to stop.
    """

    def __init__(self, device_of: Mapping[Target, int], clock: Callable[[], float]) -> None:
        self._clock, self.changed = clock, threading.Condition()
        self._place_of = {target: (device_id, target.point.table) for target, device_id in device_of.items()}
        self._cells: dict[Place, dict[int, int]] = {place: {} for place in self._place_of.values()}
        self._users: dict[Place, dict[int, list[Target]]] = {place: {} for place in self._cells}
        self._fresh: dict[Target, set[int]] = {}  # of a number that is written a register at a time
        self._has_orders = False
        self.samples: dict[Target, Sample] = {}
        self.unread: dict[Target, float] = {}  # since when
        for target, place in self._place_of.items():
            for address in target.point.addresses:
                self._users[place].setdefault(address, []).append(target)
            if target.written:
                safe = target.point.safe_raw if target.point.own_safe is not None else 0
                codec.serve(target.point, float(safe or 0), self._cells[place])

    def device_ids(self) -> list[int]:
        return list({device_id for device_id, _ in self._cells})

    def cells_of(self, target: Target) -> dict[int, int]:
        return {address: self._cells[self._place_of[target]][address] for address in target.point.addresses}

    def put(self, target: Target, number: float) -> None:
        cells = self._cells[self._place_of[target]]
        cells.update(codec.encode(target.point, number, cells))
        self.unread.setdefault(target, monotonic())
        self._has_orders = True

    async def read(self, device_id: int, table: str, addresses: range, echo: bool) -> list[int] | ExcCodes:
        with self.changed:
            targets = self._targets_in((device_id, table), addresses)
            if not targets:
                return self._unknown(device_id)
            if not self._has_orders and any(target.written for target in targets):
                return ExcCodes.DEVICE_BUSY
            for target in targets:
                self.unread.pop(target, None)
            self.changed.notify_all()
            return [self._cells[device_id, table].get(address, 0) for address in addresses]

    async def write(self, device_id: int, table: str, cells: dict[int, int]) -> ExcCodes | None:
        with self.changed:
            targets = self._targets_in((device_id, table), list(cells))
            if not targets or any(target.written for target in targets):
                return self._unknown(device_id)
            held, now = self._cells[device_id, table], self._clock()
            held.update(cells)
            for target in targets:
                point, fresh = target.point, self._fresh.setdefault(target, set())
                fresh.update(address for address in point.cells if address in cells)
                if len(fresh) == point.width and all(address in held for address in point.addresses):
                    self.samples[target] = sample_of(point, held, now)
                    fresh.clear()
            self.changed.notify_all()
        return None

    def _targets_in(self, place: Place, addresses: Sequence[int]) -> set[Target]:
        users = self._users.get(place, {})
        return {target for address in addresses for target in users.get(address, ())}

    def _unknown(self, device_id: int) -> ExcCodes:
        return ExcCodes.ILLEGAL_ADDRESS if device_id in self.device_ids() else ExcCodes.GATEWAY_NO_RESPONSE


class ModbusServerDriver(Driver):
    """Listens on one port. If the port cannot be had, every target says so, and each poll tries again."""

    def __init__(self, wired: Sequence[tuple[ModbusConnection, list[Target]]], setup: DriverSetup) -> None:
        self._connection_of = {target: connection for connection, targets in wired for target in targets}
        self.targets, self._connection, self._clock = list(self._connection_of), wired[0][0], setup.clock
        self._registers = ServedRegisters(
            {t: c.device_id for t, c in self._connection_of.items()}, setup.clock
        )
        self._loop: EventLoopThread | None = None
        self._server: ModbusBaseServer | None = None
        self._unwritable: dict[Target, str] = {}
        self._awaited: list[Target] = []

    def start(self) -> None:
        self._loop = EventLoopThread(f"Modbus server on {self._connection.line}")
        self._listen()

    def ask(self, wait: float) -> Callable[[float], object]:
        self._listen()
        return super().ask(wait)

    def latest(self) -> dict[Target, Sample]:
        cause = self._outage or f"no client has written it to {self._connection.line}"
        unheard = Sample(None, self._clock(), cause, Quality.NO_CONTACT)
        with self._registers.changed:
            return {t: self._registers.samples.get(t, unheard) for t in self.targets if not t.written}

    def write(self, writes: Sequence[Write]) -> None:
        """All in one step, so that the client never reads half an order."""
        with self._registers.changed:
            self._awaited = [write.target for write in writes]
            for target, raw, _ in writes:
                self._unwritable.pop(target, None)
                try:
                    self._registers.put(target, float(raw or 0))
                except Unwritable as error:
                    self._unwritable[target] = str(error)

    def write_errors(self) -> dict[Target, str]:
        with self._registers.changed:
            late = {
                target: self._outage
                or f"no client has read it for {timeout:g}s; if it is slow, raise 'timeout'"
                for target, since in self._registers.unread.items()
                if monotonic() - since > (timeout := self._connection_of[target].timeout) or self._outage
            }
            return late | self._unwritable

    def is_sending(self, target: Target) -> bool:
        return target in self._registers.unread and target not in self.write_errors()

    def wait_written(self, deadline: float) -> bool:
        registers = self._registers
        with registers.changed:
            wait = 0.0 if self._outage else max(deadline - monotonic(), 0)
            return registers.changed.wait_for(lambda: registers.unread.keys().isdisjoint(self._awaited), wait)

    def stop(self) -> None:
        if loop := self._loop:
            if self._server:
                loop.run(self._server.shutdown())  # type: ignore[no-untyped-call]
            loop.close()
        self._loop = self._server = None

    def survey(self, wait: float) -> Mapping[Target, Finding]:
        registers, wanted = self._registers, sum(not target.written for target in self.targets)
        self.start()
        outage = self._outage
        with registers.changed:
            registers.changed.wait_for(lambda: len(registers.samples) == wanted, 0 if outage else wait)
        self.stop()
        silence = outage or f"no client wrote it to {self._connection.line} within {wait:g}s"
        findings = {t: Finding(problem=outage if t.written else silence) for t in self.targets}
        heard = registers.samples.items()
        return findings | {
            t: Finding(sample, codec.shown(t.point, registers.cells_of(t))) for t, sample in heard
        }

    @property
    def _outage(self) -> str:
        if self._server:
            return ""
        return (
            f"cannot listen on {self._connection.line}: it is in use or not allowed; check 'host' and 'port'"
        )

    def _listen(self) -> None:
        if self._loop and self._server is None:
            self._server = self._loop.run(
                listen(self._connection, str(self._connection.host), self._registers)
            )
