"""A simulated PLC that is the client of Stoker's own Modbus server: it writes readings and reads orders."""

import threading
from contextlib import suppress

from stoker.adapters.drivers.base import Refused, Silent
from stoker.adapters.modbus import codec
from stoker.adapters.modbus.blocks import plan_blocks
from stoker.adapters.modbus.driver import channel_for
from stoker.adapters.worker import Worker
from stoker.controller.plant.point import Unreadable
from stoker.sim.live.field import Field, Raws
from stoker.sim.live.servers import Placement

CYCLE = 0.02  # real seconds between two reads of the orders


class ModbusClient:
    """Connects on loopback, and again whenever the connection is lost."""

    def __init__(self, field: Field, name: str) -> None:
        stated = field.plant.connections.modbus[name]
        self._connection = stated.model_copy(update={"host": Placement().host(stated.host), "timeout": 2.0})
        self._field, self._name, self._channel = field, name, channel_for([self._connection])
        targets = [target for target in field.on("modbus") if target.point.modbus == name]
        self._readings = [target for target in targets if not target.written]
        self._orders = [target for target in targets if target.written]
        self._blocks = plan_blocks((target.point for target in self._orders), max_gap=0)
        self._turn = threading.Lock()
        self._worker: Worker | None = None
        self._fetched: Raws = {}

    def start(self) -> None:
        self._fetched = {}
        self._worker = Worker(f"sim modbus client {self._name}", self._fetch_orders, CYCLE)
        self._worker.start()

    def stop(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.stop(5.0)
        with self._turn:
            self._channel.close()

    def show(self, raws: Raws) -> None:
        """A sensor that gives nothing, and has no code to say so, is not written, and so goes stale."""
        tables: dict[str | None, dict[int, int]] = {}
        for target in self._readings:
            point, raw = target.point, raws[target]
            if raw is not None or point.invalid or point.is_float:
                codec.serve(point, None if raw is None else float(raw), tables.setdefault(point.table, {}))
        points = [t.point for t in self._readings if t.point.address in tables.get(t.point.table, {})]
        with self._turn, suppress(Silent, Refused):
            for block in plan_blocks(points, max_gap=0) if self._is_on else ():
                for first in block.addresses[::120]:
                    cells = [
                        tables[block.table].get(a, 0) for a in range(first, min(first + 120, block.last + 1))
                    ]
                    self._channel.write(self._connection, block.table, first, cells)

    @property
    def _is_on(self) -> bool:
        return self._worker is not None and "silent_device" not in self._field.simulator.faults.on(self._name)

    def _fetch_orders(self) -> None:
        """The simulator waits meanwhile, so that an order which Stoker has seen read is also in force."""
        tables: dict[str | None, dict[int, int]] = {}
        with self._turn, self._field.lock, suppress(Silent, Refused, Unreadable):
            if not self._is_on:
                return
            for block in self._blocks:
                cells = self._channel.read(self._connection, block.table, block.first, len(block.addresses))
                tables.setdefault(block.table, {}).update(zip(block.addresses, cells, strict=True))
            fetched = {t: codec.decode(t.point, tables[t.point.table]) for t in self._orders}
            self._field.take({t: raw for t, raw in fetched.items() if raw != self._fetched.get(t)})
            self._fetched = fetched
