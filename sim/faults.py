"""What can go wrong in the simulated plant."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import is_written
from stoker.controller.timeline import INSTANT

FaultKind = Literal[
    "trip",
    "failed_start",
    "ignored_setpoint",
    "hand_mode",
    "stuck_sensor",
    "absent_sensor",
    "absurd_sensor",
    "silent_device",
    "late_reply",
    "import_limit",
    "export_limit",
    "grid_loss",
]
MQTT = "mqtt"  # as a device: everything that is wired over the broker
USUAL_VALUES = {"absurd_sensor": 1e9, "late_reply": 3.0}


@dataclass(frozen=True)
class Fault:
    """`value` is a limit's kW, an absurd reading, or the real seconds by which a reply is late."""

    kind: FaultKind | str  # or, for a call-off, the key of the grid's point that carries it
    target: str
    start: float
    end: float = inf
    value: float | None = None


@dataclass(frozen=True)
class MarketMessage(Fault):
    """A request for flexibility that is sent to the controller at `start`."""

    payload: bytes = b""


def targets(kind: str, plant: Plant) -> list[str]:
    """The units, points or devices that a fault of this kind can strike."""
    if kind.endswith("_sensor"):
        return [name for name in plant.points if not is_written(name)]
    if kind in ("silent_device", "late_reply"):
        wired = (*plant.points.values(), *plant.signals.values()) if kind == "silent_device" else ()
        return list(
            dict.fromkeys([*plant.connections.modbus, *(c for one in wired for c in one.connections)])
        )
    if kind == "ignored_setpoint":
        return [name for name, unit in plant.machines.items() if unit.writable_points()]
    if kind == "trip":
        return [
            name for name, unit in plant.machines.items() if isinstance(unit, Converter | Store | AnySource)
        ]
    return list(plant.of_kind(Converter) if kind in ("failed_start", "hand_mode") else plant.of_kind(Grid))


class FaultSchedule:
    """The faults to come, and those in force."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self._faults = list(faults)
        messages = (fault for fault in self._faults if isinstance(fault, MarketMessage))
        self._messages = sorted(messages, key=lambda message: message.start)
        self._active: dict[str, dict[str, float]] = {}
        self.next_change = -inf

    def add(self, fault: Fault) -> None:
        self._faults.append(fault)
        self.next_change = -inf

    def take_messages(self, now: float) -> list[bytes]:
        """The market's messages that are due, each once."""
        due = [message.payload for message in self._messages if message.start <= now + INSTANT]
        self._messages = self._messages[len(due) :]
        return due

    def on(self, target: str) -> dict[str, float]:
        """Kind → value."""
        return self._active.get(target, {})

    def move_to(self, now: float) -> None:
        self._faults = [fault for fault in self._faults if fault.end > now + INSTANT]
        self._active = {}
        for fault in self._faults:
            if fault.start <= now + INSTANT:
                value = USUAL_VALUES.get(fault.kind, 0.0) if fault.value is None else fault.value
                self._active.setdefault(fault.target, {})[fault.kind] = value
        changes = (fault.start if fault.start > now + INSTANT else fault.end for fault in self._faults)
        self.next_change = min(changes, default=inf)
