"""The broker and the plant's points, opened and closed together."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.plant_io import PlantIO
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.plant.control import Control
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import WIRES
from stoker.controller.plant.wiring import is_written
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.inbox import Inbox
from stoker.daemon.mqtt_api import MqttApi

FIRST_CONTACT = 3.0  # seconds for the broker and the devices to answer before the first poll
LAST_WRITES = 5.0


class PlantConnections:
    """The broker link and the plant's points."""

    def __init__(self, plant: Plant, folder: Path, clock: Clock, inbox: Inbox) -> None:
        """Raises `InputError` for settings that cannot work, and reaches nothing yet."""
        broker = plant.connections.mqtt
        self._clock = clock
        self._link = MqttLink(broker, folder, status=True) if broker else None
        self.topics = MqttApi(self._link, plant, inbox)
        self.io = PlantIO(plant, clock.steady, self._link, folder, not isinstance(clock, SimulatedClock))

    @staticmethod
    def settings(plant: Plant) -> object:
        """What the connections depend on."""
        links = [plant.connections.of_protocol(wire.key) for wire in WIRES]
        return links, plant.points, plant.signals

    def open(self) -> None:
        self.io.start()
        if self._link:
            self._link.start()
            self._link.wait_connected(FIRST_CONTACT)
        self.io.read(FIRST_CONTACT)

    def snapshot(self, control: Control, wait: float) -> Snapshot:
        """Each device's latest readings, after at most `wait` seconds for those that are usually prompt."""
        stamped = self.io.read(wait)
        clock, now, readings = self._clock, self._clock.now(), {}
        for point, reading in stamped.items():
            slack = 0.0 if is_written(point) else clock.slack(control)
            time = max(reading.time, clock.began) + clock.offset + slack
            readings[point] = replace(reading, time=min(now, time))
        return Snapshot(now, readings, self.io.write_errors())

    def write_last(self, values: Mapping[str, float]) -> bool:
        """Write and wait. False if a value has not arrived."""
        self.io.write(values, refresh=False)
        arrived = not values or self.io.flush(LAST_WRITES)
        self.io.finish_pulses(LAST_WRITES)
        return arrived

    def alarms(self) -> dict[str, str | None]:
        return {"broker": self._link.problem if self._link else None}

    def close(self) -> None:
        self.io.close()
        if self._link:
            self._link.close()
