"""One alarm for one cause: a connection that is down stands for all the points on it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import inf

from stoker.controller.loop.snapshot import Quality, Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import Point
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.timeline import MINUTE

BROKER = "broker"
RECOVERY = 1.5 * MINUTE  # after a connection is back, for its points to be read and written again
MOST_NAMED = 12


class CommonCauses:
    """Replaces the alarms of single points with that of their connection, while it is down."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._covered_at: dict[str, float] = {}
        self._failing_since: dict[str, float] = {}
        self._broker_since: float | None = None

    def hear(self, snapshot: Snapshot) -> None:
        """Call it at every poll."""
        now = snapshot.time
        self._failing_since = {
            point: min(self._failing_since.get(point, now), now) for point in snapshot.write_errors
        }

    def merged(self, causes: Mapping[str, str], snapshot: Snapshot) -> Mapping[str, str]:
        now = snapshot.time
        self._broker_since = min(self._broker_since or now, now) if BROKER in causes else None
        self._covered_at = {name: time for name, time in self._covered_at.items() if name in causes}
        if not any(name.startswith(("reading:", "write:", "level:")) for name in causes):
            return causes
        merged, explained = dict(causes), set[str]()
        for alarm, points in self._points_on.items():
            own = [f"{kind}:{point}" for point in points for kind in ("reading", "write")]
            own += [f"level:{split_point(point)[0]}" for point in points if f"reading:{point}" in causes]
            covered = [name for name in own if name in causes and name not in explained]
            if covered and (why := self._why_down(alarm, causes, snapshot)):
                explained.update(covered)
                self._covered_at |= dict.fromkeys(covered, now)
                more = f" and {len(points) - MOST_NAMED} more" * (len(points) > MOST_NAMED)
                merged[alarm] = f"{why}; out of reach are {', '.join(points[:MOST_NAMED])}{more}"
        return {
            name: cause
            for name, cause in merged.items()
            if not 0 <= now - self._covered_at.get(name, now + 1) < RECOVERY
        }

    def _why_down(self, alarm: str, causes: Mapping[str, str], snapshot: Snapshot) -> str:
        """Empty while anything on it is still heard."""
        points = self._points_on[alarm]
        readings = [snapshot.readings[point] for point in points if point in snapshot.readings]
        if alarm == BROKER:
            since = self._broker_since
            is_down = since is not None and all(r.value is None or r.time <= since for r in readings)
            return causes[BROKER] if is_down else ""
        # A reading from before the writes began to fail shows nothing, and neither does a read-back.
        unwritten = [point for point in points if point in self._failing_since]
        since = min((self._failing_since[point] for point in unwritten), default=-inf)
        measured = [snapshot.readings[p] for p in points if p in snapshot.readings and not is_written(p)]
        if len(points) < 2 or any(r.quality is not Quality.NO_CONTACT and r.time >= since for r in measured):
            return ""
        problems = [reading.problem for reading in readings if reading.quality is Quality.NO_CONTACT]
        if measured or all(f"write:{point}" in causes or f"reading:{point}" in causes for point in points):
            problems += [snapshot.write_errors.get(point, "") for point in unwritten] or [
                "it does not answer"
            ]
        return (problems[0] or "it does not answer") if problems else ""

    @cached_property
    def _points_on(self) -> dict[str, list[str]]:
        """By the alarm that stands for them. Devices that share a cable have one more, for all of them."""
        by_device: dict[tuple[str, str], list[str]] = {}
        for name, point in self._plant.points.items():
            for connection in dict.fromkeys(self._connections_of(point)):
                by_device.setdefault(connection, []).append(name)
        lines: dict[str, list[tuple[str, str]]] = {}
        for protocol, device in by_device:
            if line := getattr(self._plant.connections.of_protocol(protocol)[device], "line", None):
                lines.setdefault(line, []).append((protocol, device))
        shared = {line: devices for line, devices in lines.items() if len(devices) > 1}
        points = {
            f"connection:{line}": [p for device in devices for p in by_device[device]]
            for line, devices in shared.items()
        }
        for (protocol, device), names in by_device.items():
            points.setdefault(BROKER if protocol == "mqtt" else f"connection:{device}", []).extend(names)
        return points

    def _connections_of(self, point: Point) -> Iterator[tuple[str, str]]:
        for target in point.targets:
            if target.wire:
                yield target.wire.key, target.wire.connection
            for signal in target.formula.names if target.formula else ():
                if signal in self._plant.signals:
                    yield from self._connections_of(self._plant.signals[signal])
