"""The points that are on MQTT topics."""

import threading
from collections.abc import Callable, Mapping

from stoker.adapters.mqtt import payload
from stoker.adapters.mqtt.link import LARGEST_PAYLOAD, Message, MqttLink
from stoker.adapters.point_errors import Unreadable, Unwritable
from stoker.controller.loop.snapshot import Reading
from stoker.controller.plant.wiring import Point, is_written


def decode_message(point: Point, message: Message, time: float) -> Reading:
    if message.oversized:
        return Reading(None, time, f"the payload is larger than {LARGEST_PAYLOAD // 1024} KiB")
    try:
        return Reading(payload.decode(point, message.payload), time)
    except Unreadable as error:
        return Reading(None, time, str(error))


class MqttPoints:
    """Reads and writes the plant's MQTT points."""

    def __init__(
        self, points: Mapping[str, Point], link: MqttLink, clock: Callable[[], float], lifetime: float
    ) -> None:
        self._points, self._link, self._clock, self._lifetime = points, link, clock, lifetime
        self._lock = threading.Lock()
        self._readings: dict[str, Reading] = {}
        self._written: dict[str, dict[str, float]] = {}
        self._unwritable: dict[str, str] = {}
        self._read_on: dict[str, list[str]] = {}
        for name, point in points.items():
            if not is_written(name):
                self._read_on.setdefault(str(point.mqtt), []).append(name)
        for topic in self._read_on:
            link.subscribe(topic, self._hear)

    def latest(self) -> dict[str, Reading]:
        with self._lock:
            return dict(self._readings)

    def write(self, values: Mapping[str, float]) -> None:
        """Points that share a topic go in one payload, each with its latest value."""
        topics = [self._note(name, value) for name, value in values.items()]
        for topic in filter(None, dict.fromkeys(topics)):
            fields = ((self._points[name], value) for name, value in self._written[topic].items())
            self._link.publish(topic, payload.encode_together(fields), lifetime=self._lifetime)

    def write_errors(self) -> dict[str, str]:
        written = [(topic, list(values)) for topic, values in list(self._written.items())]
        causes = {name: self._link.delivery_problem(topic) for topic, names in written for name in names}
        return {name: cause for name, cause in causes.items() if cause} | self._unwritable

    def close(self) -> None:
        self._link.unsubscribe(self._hear)

    def _note(self, name: str, value: float) -> str | None:
        """The topic to publish on, if the point can carry the value."""
        point = self._points[name]
        try:
            payload.encode(point, value)
        except Unwritable as error:
            self._unwritable[name] = str(error)
            return None
        self._unwritable.pop(name, None)
        self._written.setdefault(str(point.mqtt), {})[name] = value
        return point.mqtt

    def _hear(self, message: Message) -> None:
        now = self._clock()
        with self._lock:
            for name in self._read_on[message.topic]:
                earlier = self._readings.get(name)
                # Each reconnection replays a retained value: that must not keep a dead sensor alive.
                time = earlier.time if earlier and message.retained else now
                self._readings[name] = decode_message(self._points[name], message, time)
