"""The plant as it would stand under the orders being made, with a way to take a trial back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.loop.buffers import BusRoom, SourceRoom
from controller.loop.dial import Dial
from controller.loop.rating import Duty


@dataclass(slots=True)
class Board:
    buses: dict[str, BusRoom]
    dials: dict[str, Dial]
    _undo: list[Callable[[], None]] = field(default_factory=list)

    def add(self, flows: Mapping[str, float], times: float = 1.0) -> None:
        for bus, kw in flows.items():
            self.buses[bus].net += kw * times

    def propose(self, dial: Dial, duty: Duty) -> None:
        """All that a plan or a rule can do to a converter."""
        self._put(dial, dial.allowed(duty))

    def turn(self, dial: Dial, duty: Duty) -> None:
        self._undo.append(partial(self._put, dial, dial.duty))
        self._put(dial, duty)

    def limit(self, room: BusRoom, source: SourceRoom, kw: float) -> None:
        self._undo.append(partial(_set_flow, room, source, source.flow))
        _set_flow(room, source, max(min(kw, source.offer, source.ceiling), source.floor))

    def mark(self) -> int:
        return len(self._undo)

    def back_to(self, mark: int) -> None:
        while len(self._undo) > mark:
            self._undo.pop()()

    def _put(self, dial: Dial, duty: Duty) -> None:
        if duty is not dial.duty:
            self.add(dial.duty.flows, -1.0)
            self.add(duty.flows)
            dial.duty = duty


def _set_flow(room: BusRoom, source: SourceRoom, kw: float) -> None:
    room.net += kw - source.flow
    source.flow = kw
