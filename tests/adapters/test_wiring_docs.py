"""The YAML on the wiring pages is accepted as it stands."""

import json
import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from stoker.adapters.plant_file import load_plant
from tests.support.wiring import wired_document

DOCS = Path(__file__).parents[2] / "docs" / "connect"


def snippets(page):
    return re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.S)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "secret")
    monkeypatch.setenv("OPCUA_PASSWORD", "secret")

    def load(keys):
        (tmp_path / "plant.yaml").write_text(json.dumps(wired_document({}) | keys))
        return load_plant(tmp_path / "plant.yaml")

    return load


def test_wiring(load):
    wired, login = (load(YAML(typ="safe").load(text)) for text in snippets("wiring.md"))
    assert wired.connections.modbus["meter"].timeout == 0.5
    assert login.connections.mqtt.password.get_secret_value() == "secret"


def test_register_maps(load, tmp_path):
    plant, curtailment, own_map = snippets("register-maps.md")
    (tmp_path / "own.yaml").write_text(own_map)
    keys = YAML(typ="safe").load(plant)
    keys["connections"]["modbus"] |= {
        "controls": {"host": "127.0.0.1", "map": "sunspec_controls", "map_base": 40200},
        "own": {"host": "127.0.0.1", "map": "own.yaml"},
    }
    keys["points"] |= YAML(typ="safe").load(curtailment) | {
        "engine.fault": {"modbus": "own", "entry": "fault"}
    }
    addresses = {
        name: [target.address for target in point.targets] for name, point in load(keys).points.items()
    }
    assert list(addresses.values()) == [[40084], [40087], [40205, 40209], [20]]


@pytest.mark.parametrize("page", ["signals.md", "modbus.md", "opcua.md", "bacnet.md"])
def test_the_pages_of_the_protocols(load, page):
    plants = [load(YAML(typ="safe").load(text)) for text in snippets(page)]
    assert "heartbeat" in plants[0].points
