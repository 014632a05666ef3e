"""The plant file's MQTT points, and the simulator's clock."""

import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from math import inf
from threading import RLock

from stoker.adapters.mqtt import payload
from stoker.adapters.mqtt.link import Message, MqttLink
from stoker.adapters.mqtt.topics import from_level
from stoker.adapters.point_errors import Unreadable, Unwritable
from stoker.controller.plant.wiring import Point, is_written
from stoker.controller.timeline import local_time
from stoker.sim.simulator import Simulator

CLOCK = "sim/clock"


class MqttDevices:
    """Serves the simulated plant's MQTT points."""

    def __init__(self, simulator: Simulator, lock: RLock, link: MqttLink) -> None:
        self._simulator, self._lock, self._link = simulator, lock, link
        self._read: dict[str, dict[str, Point]] = {}
        written: dict[str, dict[str, Point]] = {}
        for name, point in simulator.plant.points.items():
            if point.mqtt:
                (written if is_written(name) else self._read).setdefault(point.mqtt, {})[name] = point
        for topic, points in written.items():
            link.subscribe(topic, partial(self._take, points))
        link.subscribe(link.topic("override/+"), self._note_override)

    def show(self, readings: Mapping[str, float], now: float, speed: float) -> None:
        """The clock comes last, so that whoever hears it has heard that moment's readings."""
        for topic, points in self._read.items():
            values = [(point, readings[name]) for name, point in points.items() if name in readings]
            with suppress(Unwritable):
                if values:
                    self._link.publish(topic, payload.encode_together(values))
        time = local_time(now, self._simulator.plant.zone).isoformat(timespec="milliseconds")
        for topic in (self._link.topic(CLOCK), CLOCK):
            self._link.publish(topic, json.dumps({"time": time, "speed": speed}))

    def _note_override(self, message: Message) -> None:
        """For the audit alone: an operator's off may cut a minimum time short."""
        name, until = from_level(message.topic.rpartition("/")[2]), -inf
        with suppress(ValueError, TypeError, KeyError):
            override = json.loads(message.payload)
            if override["run"] is False:
                until = datetime.fromisoformat(override["until"]).timestamp()
        with self._lock:
            if name in self._simulator.devices:
                self._simulator.audit.excuse(name, until)

    def _take(self, points: Mapping[str, Point], message: Message) -> None:
        for name, point in points.items():
            with suppress(Unreadable), self._lock:
                self._simulator.write(name, payload.decode(point, message.payload))
