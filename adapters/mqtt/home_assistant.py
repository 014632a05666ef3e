"""Home Assistant's MQTT discovery: retained messages that describe Stoker's own topics as one device."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

from stoker.adapters.mqtt.link import Message, MqttLink
from stoker.adapters.mqtt.topics import to_level
from stoker.controller.plant.connections import HomeAssistant
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit

SILENT_FOR = 120  # seconds without `state` after which a value counts as unavailable
UNLIMITED = 1e6  # kW; a number must have a range
ONGOING = "{{% if value_json is defined and value_json %}}{}{{% else %}}{}{{% endif %}}"

Entity = tuple[str, str, dict[str, Any]]  # component, object id, its own keys


class Discovery:
    """Announces the plant, and withdraws what the broker still holds of an earlier plant file."""

    def __init__(self, link: MqttLink, options: HomeAssistant) -> None:
        self._link, self._options = link, options
        self._node = _identifier(link.topic("").rstrip("/"))
        self._topics: frozenset[str] = frozenset()

    def announce(self, plant: Plant) -> None:
        configs = {
            f"{self._options.prefix}/{component}/{self._node}/{name}/config": keys | self._common(plant, name)
            for component, name, keys in self._entities(plant)
        }
        before, self._topics = self._topics, frozenset(configs)
        for topic in before - self._topics:
            self._link.publish(topic, "", retain=True)
        for topic, config in configs.items():
            self._link.publish(topic, json.dumps(config), retain=True)
        if not before:
            self._link.subscribe(f"{self._options.prefix}/+/{self._node}/+/config", self._withdraw_if_stale)

    def _withdraw_if_stale(self, message: Message) -> None:
        if message.retained and message.topic not in self._topics:
            self._link.publish(message.topic, "", retain=True)

    def _common(self, plant: Plant, name: str) -> dict[str, Any]:
        return {
            "unique_id": f"{self._node}_{name}",
            "availability_topic": self._link.topic("status"),
            "device": {"identifiers": [self._node], "name": plant.site.name, "model": "Stoker"},
            "origin": {"name": "Stoker"},
        }

    def _entities(self, plant: Plant) -> Iterator[Entity]:
        yield "sensor", "source", self._sensor("Following", "value_json.source")
        money = {"device_class": "monetary", "unit_of_measurement": plant.site.currency}
        yield "sensor", "cost_today", self._sensor("Cost today", "value_json.cost_today") | money
        yield "binary_sensor", "alarm", self._alarm()
        yield self._mode(plant)
        for name, unit in plant.machines.items():
            if "run" in unit.writable_points() or unit.setpoint_range():
                yield from self._orders(name, unit)
                yield from self._overrides(name, unit)

    def _sensor(self, title: str, expression: str) -> dict[str, Any]:
        return {
            "name": title,
            "state_topic": self._link.topic("state"),
            "value_template": f"{{{{ {expression} }}}}",
            "expire_after": SILENT_FOR,
        }

    def _alarm(self) -> dict[str, Any]:
        return self._sensor("Alarm", "'ON' if value_json.alarms else 'OFF'") | {
            "device_class": "problem",
            "json_attributes_topic": self._link.topic("state"),
            "json_attributes_template": "{{ {'alarms': value_json.alarms} | tojson }}",
        }

    def _mode(self, plant: Plant) -> Entity:
        keys = self._sensor("Mode", "value_json.mode")
        if not self._options.commands or plant.control.mode == "shadow":
            return "sensor", "mode", keys
        del keys["expire_after"]
        command = {"command_topic": self._link.topic("mode/set"), "options": ["auto", "shadow", "safe"]}
        return "select", "mode", keys | command

    def _orders(self, name: str, unit: Unit) -> Iterator[Entity]:
        """`None` is Home Assistant's word for unknown."""
        order = f"value_json.setpoints[{json.dumps(name, ensure_ascii=False)}]"  # quoted, a name stays text
        if "run" in unit.writable_points():
            state = f"'None' if {order}.run is none else 'ON' if {order}.run else 'OFF'"
            keys = self._sensor(f"{name} run", state) | {"device_class": "running"}
            yield "binary_sensor", f"{_identifier(name)}_run", keys
        if unit.setpoint_range():
            power = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
            yield (
                "sensor",
                f"{_identifier(name)}_setpoint",
                self._sensor(f"{name} setpoint", f"{order}.setpoint") | power,
            )

    def _overrides(self, name: str, unit: Unit) -> Iterator[Entity]:
        """`override/UNIT` is empty, or not there at all, while the unit follows the plan."""
        if not self._options.commands:
            return
        topic = self._link.topic(f"override/{to_level(name)}")
        topics = {"state_topic": topic, "command_topic": f"{topic}/set"}
        switches = "run" in unit.writable_points()
        otherwise = "on" if switches else "None"
        word = f"{{{{ 'off' if value_json.run == false else '{otherwise}' }}}}"
        choice = {
            "options": ["auto", "off", *["on"] * switches],
            "value_template": ONGOING.format(word, "auto"),
        }
        yield "select", f"{_identifier(name)}_override", {"name": f"{name} override", **topics, **choice}
        span = unit.setpoint_range()
        if span and span[0] < span[1]:
            low, high = max(span[0], -UNLIMITED), min(span[1], UNLIMITED)
            number = {"min": low, "max": high, "step": 0.1, "mode": "box", "unit_of_measurement": "kW"}
            number["value_template"] = ONGOING.format("{{ value_json.setpoint }}", "None")
            yield "number", f"{_identifier(name)}_held", {"name": f"{name} held at", **topics, **number}


def _identifier(name: str) -> str:
    """Only letters, digits, `_` and `-` are allowed, so a checksum keeps similar names apart."""
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:40]}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
