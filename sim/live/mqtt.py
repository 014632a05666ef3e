"""The plant file's MQTT points, and the simulator's clock."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from math import inf

from stoker.adapters.mqtt import payload
from stoker.adapters.mqtt.link import Message, MqttLink
from stoker.adapters.mqtt.topics import from_level
from stoker.controller.plant.point import Unreadable, Unwritable
from stoker.controller.plant.wiring import Target
from stoker.controller.timeline import local_time
from stoker.sim.live.field import Field, Raws

CLOCK = "sim/clock"


class MqttDevices:
    """Serves the simulated plant's MQTT points."""

    def __init__(self, field: Field, link: MqttLink) -> None:
        self._field, self._simulator, self._lock, self._link = field, field.simulator, field.lock, link
        self._read: dict[str, list[Target]] = {}
        written: dict[str, list[Target]] = {}
        for target in field.on("mqtt"):
            (written if target.written else self._read).setdefault(str(target.point.mqtt), []).append(target)
        for topic, targets in written.items():
            link.subscribe(topic, partial(self._take, targets))
        link.subscribe(link.topic("override/+"), self._note_override)

    def show(self, raws: Raws, now: float, speed: float) -> None:
        """The clock comes last, so that whoever hears it has heard that moment's readings."""
        for topic, targets in self._read.items():
            fields = [(target.point, raw) for target in targets if (raw := raws[target]) is not None]
            with suppress(Unwritable):
                if fields:
                    self._link.publish(topic, payload.encode(fields))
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

    def _take(self, targets: Sequence[Target], message: Message) -> None:
        for target in targets:
            with suppress(Unreadable):
                self._field.take({target: payload.decode(target.point, message.payload)})
