"""Discovery on a real broker. Templates are rendered as Home Assistant does, by sandboxed Jinja."""

import json
import re
from contextlib import suppress

import pytest
from jinja2.sandbox import SandboxedEnvironment

from stoker.adapters.commands import read_command
from stoker.adapters.mqtt.home_assistant import Discovery
from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.state_payloads import overrides_json, state_json
from stoker.controller.plant.connections import HomeAssistant, MqttConnection
from tests.support.bench import BATTERY, Bench, wired_plant
from tests.support.servers import PATIENCE, wait_for

ODD = "a/b \"'\\ }} {{ 7*7 }} 🔥"
TOPIC = r"homeassistant/(sensor|binary_sensor|select|number)/[\w-]+/[\w-]+/config"


def announce(broker, plant, **options):
    """What a subscriber finds afterwards, by each entity's name."""
    with MqttLink(MqttConnection(port=broker.port, prefix="stoker/leisure")) as link:
        assert link.wait_connected(PATIENCE)
        Discovery(link, HomeAssistant(**options)).announce(plant)
        for _ in range(2):  # the second, for what it withdraws on hearing the broker's replay
            link.publish("sync", "")
            assert link.flush(PATIENCE)
    heard = broker.listen("#")
    broker.publish("end", "end")
    wait_for(lambda: heard.payloads("end"))
    configs = [message for message in heard.messages if message.retain]
    assert all(re.fullmatch(TOPIC, message.topic, re.ASCII) for message in configs)
    return {config["name"]: config for config in (json.loads(message.payload) for message in configs)}


def rendered(config, payload, template="value_template"):
    variables = {"value": payload}
    with suppress(ValueError):
        variables["value_json"] = json.loads(payload)
    return SandboxedEnvironment().from_string(config[template]).render(variables)


def test_sensors_read_the_real_state_and_nothing_commands(broker):
    bench = Bench(wired_plant({ODD: BATTERY}), plan={"engine": 300})
    bench.controller.set_alarm("database", "down")
    bench.run(3)
    state = json.dumps(state_json(bench.controller))

    entities = announce(broker, bench.plant)

    values = {name: rendered(config, state) for name, config in entities.items()}
    assert values.items() >= {"Mode": "auto", "Following": "plan", "Alarm": "ON", "engine run": "ON"}.items()
    assert (values["engine setpoint"], values[f"{ODD} setpoint"]) == ("300.0", "0.0")
    assert float(values["Cost today"]) == pytest.approx(bench.controller.cost_today, abs=0.01)
    assert (
        json.loads(rendered(entities["Alarm"], state, "json_attributes_template"))["alarms"][0]["cause"]
        == "down"
    )
    assert len({config["unique_id"] for config in entities.values()}) == len(entities)
    for config in entities.values():
        assert (config["state_topic"], config["availability_topic"]) == (
            "stoker/leisure/state",
            "stoker/leisure/status",
        )
        assert "command_topic" not in config


def test_every_control_sends_what_the_loop_accepts_and_shows_it_again(broker):
    bench = Bench(wired_plant({"battery": BATTERY}))
    bench.poll()

    entities = announce(broker, bench.plant, commands=True)

    controls = {name: config for name, config in entities.items() if "command_topic" in config}
    assert controls.keys() >= {
        "Mode",
        "engine override",
        "engine held at",
        "battery override",
        "tank held at",
    }
    for name, config in controls.items():
        topic, unit = config["command_topic"].removeprefix("stoker/leisure/"), name.split()[0]
        for payload in config.get("options") or [
            str(float(config[end])) for end in ("max", "min") if config[end]
        ]:
            command = read_command(topic, payload.encode(), bench.now, bench.plant.zone, "mqtt")
            assert bench.controller.command(command, bench.now).accepted, (name, payload)
            bench.poll()
            echo = (
                state_json(bench.controller) if unit == "Mode" else overrides_json(bench.controller).get(unit)
            )
            assert rendered(config, json.dumps(echo) if echo else "") == payload


def test_a_unit_that_has_left_the_plant_file_is_withdrawn(broker):
    assert "engine run" in announce(broker, wired_plant())

    names = announce(broker, wired_plant({"engine": None}))

    assert "boiler setpoint" in names
    assert not any(name.startswith("engine") for name in names)
