"""The plant as it would stand under the orders being made, with a way to take a trial back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from stoker.controller.loop.dispatch.bus_margins import BusMargin, SourceMargin
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.plant.operating_map import OperatingPoint
from stoker.controller.plant.state import UnitState


@dataclass(slots=True)
class TrialDispatch:
    """A candidate dispatch of the plant, whose changes can be undone."""

    buses: dict[str, BusMargin]
    machines: dict[str, UnitDispatch]
    states: Mapping[str, UnitState]
    _undo: list[Callable[[], None]] = field(default_factory=list)

    def add(self, flows: Mapping[str, float], times: float = 1.0) -> None:
        for bus, kw in flows.items():
            self.buses[bus].net += kw * times

    def propose(self, machine: UnitDispatch, duty: OperatingPoint) -> None:
        """All that a plan or a rule can do to a converter."""
        self._put(machine, machine.allowed(duty))

    def turn(self, machine: UnitDispatch, duty: OperatingPoint) -> None:
        self._undo.append(partial(self._put, machine, machine.duty))
        self._put(machine, duty)

    def limit(self, margin: BusMargin, source: SourceMargin, kw: float) -> None:
        self._undo.append(partial(_set_flow, margin, source, source.flow))
        _set_flow(margin, source, max(min(kw, source.offer, source.ceiling), source.floor))

    def mark(self) -> int:
        return len(self._undo)

    def back_to(self, mark: int) -> None:
        while len(self._undo) > mark:
            self._undo.pop()()

    def _put(self, machine: UnitDispatch, duty: OperatingPoint) -> None:
        if duty is not machine.duty:
            self.add(machine.duty.flows, -1.0)
            self.add(duty.flows)
            machine.duty = duty


def _set_flow(margin: BusMargin, source: SourceMargin, kw: float) -> None:
    margin.net += kw - source.flow
    source.flow = kw
