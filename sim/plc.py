"""The plant's written points and its watchdog: what has been ordered, and whether orders count."""

from collections.abc import Mapping
from math import inf, isfinite

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.wiring import split_point
from stoker.controller.timeline import INSTANT
from stoker.sim.audit import WRITE, Audit

ROUNDING = 1e-4  # of a limit, for a value that has been through a register


class Plc:
    """The simulated PLC: it holds the written points and watches the heartbeat."""

    def __init__(self, plant: Plant, audit: Audit, watchdog: float) -> None:
        self._plant, self._audit = plant, audit
        self.watchdog = watchdog
        self.values: dict[str, float] = {}  # the last write to each point
        self._orders: dict[str, dict[str, float]] = {name: {} for name in plant.machines}
        self._written_at: dict[str, float] = {}  # by machine
        self._last_beat = inf  # the first beat arms the watchdog

    @property
    def lapses_at(self) -> float:
        return self._last_beat + self.watchdog

    def in_local_control(self, now: float) -> bool:
        return now >= self.lapses_at - INSTANT

    def orders(self, machine: str, now: float) -> dict[str, float]:
        return {} if self.in_local_control(now) else dict(self._orders[machine])

    def is_handed_back(self, machine: str) -> bool:
        """Whether it has been given its safe values, with no heartbeat since."""
        is_last_word = self._written_at.get(machine, -inf) > self._last_beat
        return is_last_word and self._at_rest(machine).items() <= self._orders[machine].items()

    def preset(self, machine: str, orders: Mapping[str, float]) -> None:
        for key, value in orders.items():
            if f"{machine}.{key}" in self._plant.points:
                self._orders[machine][key] = self.values[f"{machine}.{key}"] = value

    def write(self, point: str, value: float, now: float) -> None:
        machine, key = split_point(point)
        if point == "heartbeat" and value != self.values.get(point):
            self._last_beat = now
        if machine in self._orders:
            self._written_at[machine] = now
            if not self._is_allowed(point, value):
                self._audit.record(WRITE, point, now, f"{value:g}")
            if isfinite(value):
                self._orders[machine] = (self._orders[machine] or self._at_rest(machine)) | {key: value}
        self.values[point] = value

    def _at_rest(self, machine: str) -> dict[str, float]:
        """What its main points hold before they are written."""
        points = {key: self._plant.points.get(f"{machine}.{key}") for key in ("run", "setpoint", "mode")}
        return {key: point.safe for key, point in points.items() if point and point.safe is not None}

    def _is_allowed(self, point: str, value: float) -> bool:
        machine, key = split_point(point)
        unit, wiring = self._plant.machines[machine], self._plant.points.get(point)
        if value == 0 or (wiring is not None and value == wiring.safe):
            return True
        if key in ("run", "mode"):
            return value in range(
                1, 1 + (len(unit.curves) if key == "mode" and isinstance(unit, Converter) else 1)
            )
        low, high = _range(unit, key)
        targets = wiring.targets if wiring else ()
        resolution = max((abs(t.scale) for t in targets if t.wire and t.wire.is_whole), default=0.0)
        return low - resolution - ROUNDING * abs(low) <= value <= high + resolution + ROUNDING * abs(high)


def _range(unit: Unit, key: str) -> tuple[float, float]:
    return (unit.setpoint_range() or (0.0, 0.0)) if key == "setpoint" else (0.0, inf)
