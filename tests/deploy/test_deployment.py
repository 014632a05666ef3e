"""The deployment files, linted. `scripts/try-dockerfile` runs the Dockerfile's steps."""

import json
import os
import re
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from paho.mqtt import MQTTException
from paho.mqtt.publish import single
from ruamel.yaml import YAML

from tests.support.command import CHECKOUT, STOKER
from tests.support.servers import Server, program

DEPLOY = CHECKOUT / "config/deploy"
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text()
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
SERVICES = YAML(typ="safe").load(DEPLOY / "compose.yaml")["services"]


def lint(name, *arguments):
    installed = Path(sys.executable).with_name(name)
    command = [installed if installed.exists() else program(name), *arguments]
    result = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_dockerfile_is_clean():
    lint("hadolint", "Dockerfile")


def test_the_dockerfile_copies_every_package_and_only_what_the_builder_is_given():
    copied = {source for line in re.findall(r"(?m)^COPY (.*)", DOCKERFILE) for source in line.split()[:-1]}
    assert [source for source in copied if not (CHECKOUT / source).exists()] == []
    assert copied == set(re.findall(r"(?m)^!(.*)", (CHECKOUT / ".dockerignore").read_text()))
    assert copied >= set(PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])


def test_the_image_is_not_root_and_keeps_its_state_in_a_volume():
    last = dict(re.findall(r"(?m)^([A-Z]+) (.*)", DOCKERFILE))
    command = json.loads(last["CMD"])
    assert int(last["USER"].split(":")[0]) > 0
    assert command[command.index("--state") + 1] == last["VOLUME"]


def test_every_dependency_is_pinned_within_its_range_and_no_host_is_named():
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    pins = [re.fullmatch(r"([\w-]+)==([\w.]+)( ; [^/]*)?", line) for line in lines]
    versions = {pin[1]: pin[2] for pin in pins}
    for wanted in map(Requirement, PROJECT["project"]["dependencies"]):
        version = versions.get(canonicalize_name(wanted.name))
        assert version and version in wanted.specifier, f"run scripts/pin for {wanted}"


def test_the_compose_file_follows_its_specification():
    lint("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


@pytest.mark.parametrize("name", ["stoker", "mosquitto", "influxdb", "grafana"])
def test_a_service_has_no_default_password_no_open_port_and_no_missing_file(name):
    service = SERVICES[name]
    secrets = [value for key, value in service["environment"].items() if re.search("PASSWORD|TOKEN", key)]
    assert secrets and all(re.fullmatch(r"\$\{\w+:\?[^}]*\}", secret) for secret in secrets)
    assert all(port.startswith("127.0.0.1:") for port in service["ports"])
    assert all((DEPLOY / mount.split(":")[0]).exists() for mount in service["volumes"] if mount[0] == ".")


def test_the_compose_broker_lets_in_only_those_with_a_password(tmp_path, monkeypatch):
    with closing(Server(tmp_path)) as broker:
        monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{Path(program('mosquitto')).parent}")
        settings = {
            "TMPDIR": tmp_path,
            "BROKER_DATA": tmp_path,
            "BROKER_LISTENER": f"{broker.port} 127.0.0.1",
        }
        settings |= {"MQTT_PASSWORD": "a:b $c", "MQTT_OPERATOR_PASSWORD": "other"}
        broker.command = ["env", *(f"{k}={v}" for k, v in settings.items()), "sh", DEPLOY / "start-broker.sh"]
        broker.start()
        place = {"hostname": "127.0.0.1", "port": broker.port, "qos": 1}
        single("a", "1", auth={"username": "stoker", "password": "a:b $c"}, **place)
        for stranger in (None, {"username": "stoker", "password": "other"}):
            with pytest.raises(MQTTException):
                single("a", "1", auth=stranger, **place)


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "stoker.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/stoker/bin/stoker", " ".join(STOKER)))
    lint("systemd-analyze", "verify", "--recursive-errors=no", unit)
    lint("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_shell_scripts_are_clean():
    files = [CHECKOUT / ".ci/run", *DEPLOY.glob("*.sh"), *(CHECKOUT / "scripts").iterdir()]
    lint(
        "shellcheck",
        "--external-sources",
        *(f for f in files if f.is_file() and "sh\n" in f.read_text()[:30]),
    )


def test_a_secret_that_the_plant_file_names_reaches_the_container():
    assert SERVICES["stoker"]["env_file"] == [{"path": "secrets.env", "required": False}]
    assert "secrets.env" in (DEPLOY / ".gitignore").read_text()
