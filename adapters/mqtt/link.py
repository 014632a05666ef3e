"""The link to the broker. It reconnects for ever, and no call but `flush` and `close` waits for it."""

import hashlib
import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep
from typing import Self

from paho.mqtt.client import MQTTMessage, MQTTv5, MQTTv311, topic_matches_sub
from paho.mqtt.enums import MQTTProtocolVersion

from stoker.adapters.mqtt.session import Login, NotUnderstood, Session
from stoker.adapters.mqtt.tls import tls_context
from stoker.controller.plant.wiring import MqttConnection

log = logging.getLogger(__name__)

LARGEST_PAYLOAD = 64 * 1024
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 2.0
OFFLINE = "there is no connection to the broker"


@dataclass(frozen=True)
class Message:
    """One MQTT message as it was received."""

    topic: str
    payload: bytes
    retained: bool = False
    """The broker replayed it on subscription, so its age is unknown."""
    oversized: bool = False
    """It was past the subscription's limit, and `payload` is empty."""


Handler = Callable[[Message], None]


@dataclass(frozen=True)
class _Subscription:
    topic_filter: str
    handler: Handler
    limit: int


class MqttLink:
    """With `status`, it keeps `PREFIX/status` at `online`, and leaves `offline` as its will."""

    def __init__(self, connection: MqttConnection, folder: Path = Path(), *, status: bool = False) -> None:
        self._prefix = connection.prefix
        self._name = f"the broker at {connection.host}:{connection.port}"
        # The daemon keeps its id, so that its last life's will comes before this life's `online`.
        identity = hashlib.sha256(self._prefix.encode()).hexdigest()[:16] if status else secrets.token_hex(8)
        tls = tls_context(connection.tls, folder) if connection.tls else None
        self._login = Login(connection, tls, f"stoker{identity}", self.topic("status") if status else None)
        self._lock = threading.RLock()
        self._session: Session | None = None
        self._subscriptions: tuple[_Subscription, ...] = ()
        self._retained: dict[str, bytes] = {}
        self._refused: dict[str, str] = {}
        self._lost: set[str] = set()
        self._outage: str | None = None
        self._ready, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._closing.is_set():
            return
        if self._login.will_topic:
            self._ready.clear()
            self.publish(self._login.will_topic, "offline", retain=True)
        self.flush(2.0)
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2.0)

    def topic(self, suffix: str) -> str:
        return f"{self._prefix}/{suffix}"

    @property
    def connected(self) -> bool:
        return self._ready.is_set()

    def wait_connected(self, timeout: float) -> bool:
        """Wait until the broker has taken the login and every subscription."""
        return self._ready.wait(timeout) and self.flush(timeout)

    @property
    def problem(self) -> str | None:
        with self._lock:
            self._settle()
            refusals = (f"{self._name} refuses {topic} ({why})" for topic, why in self._refused.items())
            return self._outage or next(refusals, None)

    def delivery_problem(self, topic: str) -> str | None:
        """Why the latest message on this topic did not arrive, as far as that is known."""
        with self._lock:
            self._settle()
            if topic in self._refused:
                return f"the broker refuses {topic} ({self._refused[topic]})"
            return OFFLINE if topic in self._lost else None

    def subscribe(self, topic_filter: str, handler: Handler, limit: int = LARGEST_PAYLOAD) -> None:
        """`handler` runs on the network thread, so it must be quick."""
        with self._lock:
            self._subscriptions += (_Subscription(topic_filter, handler, limit),)
            if self._session:
                self._session.subscribe(topic_filter)

    def unsubscribe(self, handler: Handler) -> None:
        with self._lock:
            self._subscriptions = tuple(each for each in self._subscriptions if each.handler != handler)

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, *, lifetime: float | None = None
    ) -> bool:
        """Send now or never; but a topic's latest retained message is sent again on every connection."""
        if _has_wildcard(topic):
            raise ValueError(f"cannot publish on {topic!r}")
        payload = payload.encode() if isinstance(payload, str) else payload
        with self._lock:
            if retain:
                self._retained[topic] = payload
            if self._session is None or self._session.ended.is_set():
                self._lost.add(topic)
                return False
            self._lost.discard(topic)
            if self._session.is_too_large(topic, payload):
                self._settle()
                self._refused[topic] = "Packet too large"
                return False
            self._session.publish(topic, payload, retain, lifetime)
            return True

    def flush(self, timeout: float) -> bool:
        """Wait until the broker has answered for all that was sent."""
        deadline = monotonic() + timeout
        while True:
            with self._lock:
                self._settle()
                if self._session is None or not self._session.unanswered:
                    return self._session is not None
                if self._session.ended.is_set() or monotonic() > deadline:
                    return False
            sleep(0.001)

    def _stay_connected(self) -> None:
        pause = FIRST_PAUSE
        while not self._closing.is_set():
            began = monotonic()
            try:
                try:
                    self._converse(MQTTv5)
                except NotUnderstood:
                    self._converse(MQTTv311)
            except Exception as error:  # whatever it is, the link must come back
                self._report(f"cannot connect to {self._name}: {error}")
            pause = FIRST_PAUSE if monotonic() - began > 5 * LONGEST_PAUSE else min(2 * pause, LONGEST_PAUSE)
            self._closing.wait(pause)

    def _converse(self, protocol: MQTTProtocolVersion) -> None:
        session = Session(self._login, protocol, self._deliver)
        try:
            session.open()
            self._resume(session)
            while not (self._closing.is_set() or session.ended.wait(0.1) or self._is_stalled(session)):
                pass
            if not self._closing.is_set():
                self._report(f"{self._name}: {session.farewell}")
        finally:
            self._forget(session)

    def _resume(self, session: Session) -> None:
        with self._lock:
            self._session, self._outage = session, None
            self._refused.clear()
            for topic_filter in dict.fromkeys(each.topic_filter for each in self._subscriptions):
                session.subscribe(topic_filter)
            for topic, payload in self._retained.items():
                self.publish(topic, payload, retain=True)
            if self._login.will_topic and self._login.will_topic not in self._retained:  # not yet closing
                session.publish(self._login.will_topic, b"online", retain=True, lifetime=None)
        log.info("connected to %s with MQTT %s", self._name, "5" if session.is_v5 else "3.1.1")
        if not session.retains:
            log.warning("%s retains no messages, so a new subscriber sees only what is sent next", self._name)
        self._ready.set()

    def _forget(self, session: Session) -> None:
        self._ready.clear()
        with self._lock:
            self._settle()
            self._session = None
            self._lost.update(session.unanswered)
        session.close(politely=self._closing.is_set() and not session.unanswered)

    def _is_stalled(self, session: Session) -> bool:
        with self._lock:
            self._settle()
            return session.stalled

    def _settle(self) -> None:
        for topic, reason in self._session.take_answers() if self._session else ():
            if reason.is_failure:
                self._refused[topic] = str(reason)
            else:
                self._refused.pop(topic, None)

    def _report(self, outage: str) -> None:
        if outage != self._outage:
            log.warning("%s", outage)
        self._outage = outage

    def _deliver(self, received: MQTTMessage) -> None:
        """An exception that left here would end paho's thread."""
        for each in self._subscriptions:
            try:
                if _matches(each.topic_filter, received.topic):
                    oversized = len(received.payload) > each.limit
                    payload = b"" if oversized else bytes(received.payload)
                    each.handler(Message(received.topic, payload, bool(received.retain), oversized))
            except Exception:
                log.exception("a message for %r could not be handled", each.topic_filter)


def _has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def _matches(topic_filter: str, topic: str) -> bool:
    return topic_matches_sub(topic_filter, topic) if _has_wildcard(topic_filter) else topic == topic_filter
