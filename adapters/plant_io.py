"""All of a plant's points, whatever carries them."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Self

from stoker.adapters.modbus.device import devices_by_line
from stoker.adapters.modbus.line import Line
from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.mqtt.points import MqttPoints
from stoker.controller.loop.snapshot import Reading
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written


class PlantIO:
    """Readings are stamped by `clock`, which may be a simulator's. All waits are in real seconds."""

    def __init__(self, plant: Plant, clock: Callable[[], float], link: MqttLink | None = None) -> None:
        self._written = {name: point for name, point in plant.points.items() if is_written(name)}
        self._lines = [Line(devices, clock, plant.control.poll) for devices in devices_by_line(plant)]
        on_mqtt = {name: point for name, point in plant.points.items() if point.mqtt}
        self._link = link
        self._mqtt = MqttPoints(on_mqtt, link, clock, plant.control.poll) if link and on_mqtt else None
        self._carriers: list[Line | MqttPoints] = [*self._lines, *([self._mqtt] if self._mqtt else [])]
        self._last: dict[str, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, wait: float = 0.25) -> dict[str, Reading]:
        """Ask every device now. One that needed more than `wait` last time is not waited for."""
        deadline = monotonic() + wait
        for wait_until in [line.ask(wait) for line in self._lines]:
            wait_until(deadline)
        return self.latest()

    def latest(self) -> dict[str, Reading]:
        return {name: reading for carrier in self._carriers for name, reading in carrier.latest().items()}

    def write(self, values: Mapping[str, float]) -> None:
        """Returns at once. Each device gets its values in the order given."""
        self._last = {name: self._as_carried(name, value) for name, value in values.items()}
        self._send(self._last)

    def write_errors(self) -> dict[str, str]:
        """The points whose latest write failed, and why."""
        return {name: cause for carrier in self._carriers for name, cause in carrier.write_errors().items()}

    def flush(self, timeout: float) -> bool:
        """Wait for the values of the last `write`, and try failed ones once more. True if all arrived."""
        deadline = monotonic() + timeout
        if self._wait_written(deadline - timeout / 2) and not self._failed():
            return True
        for line in self._lines:
            line.end_rests()
        self._send(self._failed())
        return self._wait_written(deadline) and not self._failed()

    def close(self) -> None:
        """Drops what has not been sent. The link stays open."""
        for line in self._lines:
            line.stop()
        if self._mqtt:
            self._mqtt.close()
        deadline = monotonic() + 2.0
        for line in self._lines:
            line.join(deadline)

    def _as_carried(self, name: str, value: float) -> float:
        return value % 2 if self._written[name].is_switch and name == "heartbeat" else value

    def _send(self, values: Mapping[str, float]) -> None:
        for line in self._lines:
            line.write(values)
        if self._mqtt:
            self._mqtt.write({name: value for name, value in values.items() if self._written[name].mqtt})

    def _failed(self) -> dict[str, float]:
        errors = self.write_errors()
        return {name: value for name, value in self._last.items() if name in errors}

    def _wait_written(self, deadline: float) -> bool:
        written = [line.wait_written(deadline) for line in self._lines]
        if self._link and any(self._written[name].mqtt for name in self._last):
            written.append(self._link.flush(deadline - monotonic()))
        return all(written)
