"""One connection to the broker.

A paho client sends its backlog when it reconnects, which would bring old setpoints to the plant. So a client
is never reconnected: it is thrown away with all that it still holds.
"""

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import ceil, inf
from time import monotonic
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from stoker.adapters.sockets import discard_unsent, send_now_or_never
from stoker.controller.plant.wiring import MqttConnection

KEEPALIVE = 15
PATIENCE = 10.0  # seconds for the broker to answer anything
PROMPT = 0.2
HEADER_BYTES = 16
OTHER_VERSION = "Unsupported protocol version"
NO_RETAIN, NO_QOS = "Retain not supported", "QoS not supported"
LARGEST_PACKET = 4 * 1024 * 1024


class Refused(ConnectionError):
    """The broker understood the login, and said no."""


class NotUnderstood(ConnectionError):
    """The broker hung up or asked for another version of MQTT."""


@dataclass(frozen=True)
class Login:
    """What is needed to connect to the broker."""

    connection: MqttConnection
    tls: ssl.SSLContext | None
    client_id: str
    will_topic: str | None


class Session:
    """Callbacks take no lock of ours, since paho holds its own while it calls them."""

    def __init__(
        self, login: Login, protocol: MQTTProtocolVersion, on_message: Callable[[MQTTMessage], None]
    ) -> None:
        self.is_v5 = protocol == MQTTv5
        self.ended = threading.Event()
        self.farewell = "the connection was lost"
        self._login = login
        self._greeted = threading.Event()
        self._verdict: ReasonCode | None = None
        self._largest_packet = inf
        self._waiting: dict[int, tuple[str, float]] = {}
        self._answers: dict[int, ReasonCode] = {}
        self._protocol, self._on_message = protocol, on_message
        self.retains, self._qos = True, 1
        self._client = self._new_client()

    def _new_client(self) -> Client:
        client = _client(self._login, self._protocol)
        if self._login.will_topic:
            client.will_set(self._login.will_topic, "offline", self._qos, self.retains)
        client.on_socket_open = lambda _client, _data, sock: send_now_or_never(sock, PATIENCE)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = lambda _client, _data, message: self._on_message(message)
        client.on_publish = lambda _client, _data, mid, reason, _more: self._answer(mid, reason)
        client.on_subscribe = lambda _client, _data, mid, reasons, _more: self._answer(mid, reasons[0])
        return client

    def open(self) -> None:
        """A broker that has no retained messages, or only QoS 0, refuses a will that asks for them."""
        self._log_in()
        while (self._verdict == NO_RETAIN and self.retains) or (self._verdict == NO_QOS and self._qos):
            self.retains &= self._verdict != NO_RETAIN
            self._qos *= self._verdict != NO_QOS
            self.close(politely=False)
            self._verdict = None
            self._greeted.clear()
            self.ended.clear()
            self._client = self._new_client()
            self._log_in()
        if self._verdict is None or self._verdict == OTHER_VERSION:
            raise NotUnderstood("it did not answer the login; check the port, TLS and the certificates")
        if self._verdict.is_failure:
            raise Refused(f"it refused the login ({self._verdict})")

    def _log_in(self) -> None:
        broker = self._login.connection
        limits = _properties(PacketTypes.CONNECT, MaximumPacketSize=LARGEST_PACKET) if self.is_v5 else None
        self._client.connect(broker.host, broker.port, KEEPALIVE, properties=limits)
        self._client.loop_start()
        if self._greeted.wait(PROMPT) or not self.is_v5 or not _lacks_v5(self._login):
            self._greeted.wait(PATIENCE)

    def subscribe(self, topic_filter: str) -> None:
        _, mid = self._client.subscribe(topic_filter, qos=self._qos)
        if mid is not None:
            self._waiting[mid] = topic_filter, monotonic()

    def is_too_large(self, topic: str, payload: bytes) -> bool:
        """The broker would hang up, and again at each reconnection if the message is retained."""
        return len(topic.encode()) + len(payload) + HEADER_BYTES > self._largest_packet

    def publish(self, topic: str, payload: bytes, retain: bool, lifetime: float | None) -> None:
        """A message with a `lifetime` must not wait in the broker for a subscriber who is away."""
        qos, retain, expiry = self._qos, retain and self.retains, None
        if lifetime is not None and self.is_v5:
            expiry = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=ceil(lifetime))
        elif lifetime is not None:
            qos = 0
        self._waiting[self._client.publish(topic, payload, qos, retain, expiry).mid] = topic, monotonic()

    def take_answers(self) -> list[tuple[str, ReasonCode]]:
        """Each topic that the broker has answered for since the last call, oldest first."""
        answered = [mid for mid in self._waiting if mid in self._answers]
        return [(self._waiting.pop(mid)[0], self._answers.pop(mid)) for mid in answered]

    @property
    def unanswered(self) -> list[str]:
        return [topic for topic, _ in self._waiting.values()]

    @property
    def stalled(self) -> bool:
        """True too if paho's thread has died, which `is_connected` does not show."""
        return any(monotonic() - sent > PATIENCE for _, sent in self._waiting.values())

    def close(self, politely: bool) -> None:
        """Without the polite goodbye, the broker publishes the will."""
        if politely:
            self._client.disconnect()
            self.ended.wait(1.0)
        if isinstance(sock := self._client.socket(), socket.socket):
            discard_unsent(sock)
        self._client.loop_stop()
        if leftover := self._client.socket():
            leftover.close()
        del self._client  # paho closes its wake-up sockets only when the client is collected

    def _answer(self, mid: int, reason: ReasonCode) -> None:
        self._answers[mid] = reason

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, more: Any) -> None:
        self._verdict = reason
        self._largest_packet = getattr(more, "MaximumPacketSize", inf)
        if not reason.is_failure:  # the broker hangs up on a message that asks for more than it offers
            self.retains &= bool(getattr(more, "RetainAvailable", 1))
            self._qos = min(self._qos, getattr(more, "MaximumQoS", 1))
        self._greeted.set()

    def _on_disconnect(
        self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any
    ) -> None:
        if reason == "Session taken over":
            self.farewell = "another Stoker with the same prefix took over the connection"
        self.ended.set()
        self._greeted.set()


def _client(login: Login, protocol: MQTTProtocolVersion) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2, login.client_id, protocol=protocol, reconnect_on_failure=False
    )
    broker = login.connection
    if broker.username:
        client.username_pw_set(
            broker.username, broker.password.get_secret_value() if broker.password else None
        )
    if login.tls:
        client.tls_set_context(login.tls)
    return client


def _lacks_v5(login: Login) -> bool:
    """Some older brokers misread a full MQTT 5 login and wait for more, but do refuse a bare one."""
    verdicts: list[ReasonCode] = []
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.on_connect = lambda _client, _data, _flags, reason, _more: verdicts.append(reason)
    if login.tls:
        client.tls_set_context(login.tls)
    with suppress(OSError):
        client.connect(login.connection.host, login.connection.port)
        deadline = monotonic() + PATIENCE
        while not verdicts and monotonic() < deadline and not client.loop(PROMPT):
            pass
        client.disconnect()
    return verdicts == [OTHER_VERSION]


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
