"""Points on MQTT topics."""

from collections.abc import Hashable, Iterable
from typing import Any, Self

from stoker.controller.plant.addresses import Text, Topic
from stoker.controller.plant.protocols.base import Keys, Wire
from stoker.controller.plant.values import Mistake

OWN_TOPICS = ("status", "state", "plan", "reply", "mode", "override", "request")


class MqttKeys(Keys):
    """The keys of a point on MQTT."""

    mqtt: Topic | None = None
    """The whole MQTT topic that it is on."""
    field: Text | None = None
    """The key in a JSON payload; `a.b` reaches inside. Without it, the payload is the value."""


class MqttWire(Wire[MqttKeys]):
    """A topic, or one field of its JSON payload."""

    key, title, own_keys = "mqtt", "MQTT", MqttKeys
    is_confirmed, carries_text = False, True

    @property
    def connection(self) -> str:
        return self.key  # a plant has one broker

    @property
    def address(self) -> str:
        return f"{self.point.mqtt}" + (f" field {self.point.field}" if self.point.field else "")

    def check_use(self, connection: Any, written: bool) -> None:
        if connection is None:
            raise Mistake("needs a broker, under connections.mqtt", "mqtt")
        if any(f"{self.point.mqtt}/".startswith(f"{connection.prefix}/{own}/") for own in OWN_TOPICS):
            raise Mistake("is one of Stoker's own topics", "mqtt")

    def cells(self) -> Iterable[Hashable]:
        return (self.point.mqtt,)

    def collides(self, other: Self) -> bool:
        paths = (f"{wire.point.field}." if wire.point.field else "" for wire in (self, other))
        shorter, longer = sorted(paths, key=len)
        return longer.startswith(shorter)
