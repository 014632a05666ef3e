"""The points that are on MQTT topics."""

import threading
from collections.abc import Mapping, Sequence
from time import monotonic, sleep

from stoker.adapters.drivers.base import Driver, DriverSetup, Finding, Sample, Write
from stoker.adapters.mqtt import payload
from stoker.adapters.mqtt.link import LARGEST_PAYLOAD, Message, MqttLink
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.point import Raw, Unreadable, Unwritable
from stoker.controller.plant.wiring import Target


def drivers(targets: Sequence[Target], setup: DriverSetup) -> list[Driver]:
    assert setup.plant.connections.mqtt is not None
    return [MqttDriver(targets, setup.link or MqttLink(setup.plant.connections.mqtt, setup.folder), setup)]


class MqttDriver(Driver):
    """Subscribes for the read targets and publishes the written ones, on a link that its caller starts."""

    def __init__(self, targets: Sequence[Target], link: MqttLink, setup: DriverSetup) -> None:
        self.targets, self._link = targets, link
        self._clock, self._lifetime = setup.clock, setup.plant.control.poll
        self._lock = threading.Lock()
        self._samples: dict[Target, Sample] = {}
        self._heard: dict[str, Message] = {}
        self._written: dict[str, dict[Target, Raw]] = {}
        self._unwritable: dict[Target, str] = {}
        self._has_published = False
        self._read_on: dict[str, list[Target]] = {}
        for target in (target for target in targets if not target.written):
            self._read_on.setdefault(str(target.point.mqtt), []).append(target)

    def start(self) -> None:
        for topic in self._read_on:
            self._link.subscribe(topic, self._hear)

    def latest(self) -> dict[Target, Sample]:
        with self._lock:
            return dict(self._samples)

    def write(self, writes: Sequence[Write]) -> None:
        """Targets that share a topic go in one payload, each with its latest value."""
        with self._lock:
            topics = dict.fromkeys(filter(None, map(self._note, writes)))
            texts = {t: payload.encode((k.point, raw) for k, raw in self._written[t].items()) for t in topics}
        for topic, text in texts.items():
            self._link.publish(topic, text, lifetime=self._lifetime)
            self._has_published = True

    def write_errors(self) -> dict[Target, str]:
        with self._lock:
            written = [(topic, list(targets)) for topic, targets in self._written.items()]
            unwritable = dict(self._unwritable)
        causes = {t: self._link.delivery_problem(topic) for topic, targets in written for t in targets}
        return {target: cause for target, cause in causes.items() if cause} | unwritable

    def wait_written(self, deadline: float) -> bool:
        if self._has_published and self._link.flush(deadline - monotonic()):
            self._has_published = False
        return not self._has_published

    def stop(self) -> None:
        self._link.unsubscribe(self._hear)

    def survey(self, wait: float) -> Mapping[Target, Finding]:
        self.start()
        with self._link as link:
            while not link.wait_connected(0.05) and not link.problem:
                pass
            deadline = monotonic() + wait
            while link.connected and len(self._heard) < len(self._read_on) and monotonic() < deadline:
                sleep(0.02)
            outage = link.problem or ""
        silence = outage or f"nothing was published within {wait:g}s"
        return {t: Finding(problem=outage) if t.written else self._finding(t, silence) for t in self.targets}

    def _finding(self, target: Target, silence: str) -> Finding:
        message = self._heard.get(str(target.point.mqtt))
        if message is None:
            return Finding(problem=silence)
        note = "retained, so of unknown age" if message.retained else ""
        return Finding(self._samples[target], message.payload.decode(errors="replace")[:60], note=note)

    def _note(self, write: Write) -> str | None:
        """The topic to publish on, if the target can carry the value."""
        target, raw = write.target, write.raw
        assert raw is not None
        try:
            payload.encode([(target.point, raw)])
        except Unwritable as error:
            self._unwritable[target] = str(error)
            return None
        self._unwritable.pop(target, None)
        self._written.setdefault(str(target.point.mqtt), {})[target] = raw
        return target.point.mqtt

    def _hear(self, message: Message) -> None:
        now = self._clock()
        with self._lock:
            for target in self._read_on[message.topic]:
                earlier = self._samples.get(target)
                # Each reconnection replays a retained value: that must not keep a dead sensor alive.
                time = earlier.time if earlier and message.retained else now
                self._samples[target] = _sample(target, message, time)
            self._heard[message.topic] = message


def _sample(target: Target, message: Message, time: float) -> Sample:
    if message.oversized:
        return Sample(None, time, f"the payload is larger than {LARGEST_PAYLOAD // 1024} KiB", Quality.BAD)
    try:
        return Sample(payload.decode(target.point, message.payload), time)
    except Unreadable as error:
        return Sample(None, time, str(error), Quality.BAD)
