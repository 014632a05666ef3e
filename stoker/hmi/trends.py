"""The last day, as means over quarter hours."""

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import DAY, MINUTE, Floats

SLOT = 15 * MINUTE
LONGEST_HOLD = SLOT  # a longer silence is a gap


def key(*parts: str) -> str:
    return "\n".join(parts)  # which no name holds


def values_of(moment: LoopStatus, whose: str = "plant") -> Iterator[tuple[str, float]]:
    for name, flows in moment.flows.items():
        buses = dict.fromkeys(bus for _, bus in moment.topology.plant.machines[name].bus_keys())
        yield from ((key(whose, name, "flow", bus), flows.get(bus, 0.0)) for bus in buses)
    yield from ((key(whose, name, "level"), level) for name, level in moment.levels.items())


def prices_of(moment: LoopStatus) -> Iterator[tuple[str, float]]:
    for name in moment.topology.grids:
        yield from ((key("plant", name, side), moment.present.values[name][side]) for side in ("buy", "sell"))


@dataclass
class Slot:
    """The mean values of one quarter hour."""

    sums: dict[str, float] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)


class Trends:
    """For any thread. `slots` are by their start."""

    def __init__(self, slots: Mapping[int, Slot] = {}) -> None:
        self._slots, self._lock = dict(slots), threading.Lock()

    def add(self, start: float, end: float, values: Mapping[str, float]) -> None:
        with self._lock:
            start = max(start, end - LONGEST_HOLD)
            for first in range(int(start // SLOT * SLOT), int(np.ceil(end)), int(SLOT)):
                if (seconds := min(end, first + SLOT) - max(start, first)) > 0:
                    slot = self._slots.setdefault(first, Slot())
                    for name, value in values.items():
                        slot.sums[name] = slot.sums.get(name, 0.0) + value * seconds
                        slot.seconds[name] = slot.seconds.get(name, 0.0) + seconds
            self._slots = {at: slot for at, slot in self._slots.items() if end - DAY - SLOT < at <= end}

    def edges(self, now: float) -> Floats:
        """From the oldest slot that is kept; the last is `now`."""
        with self._lock:
            first = min((at for at in self._slots if now - DAY - SLOT < at < now), default=now)
        return np.append(np.arange(first, now, SLOT), now)

    def means(self, name: str, edges: Floats) -> Floats:
        """NaN where nothing was recorded."""
        with self._lock:
            slots = [self._slots.get(int(start), Slot()) for start in edges[:-1].tolist()]
            return np.array(
                [s.sums[name] / s.seconds[name] if s.seconds.get(name) else np.nan for s in slots]
            )

    def slots(self) -> dict[int, Slot]:
        with self._lock:
            return {at: Slot(dict(slot.sums), dict(slot.seconds)) for at, slot in self._slots.items()}
