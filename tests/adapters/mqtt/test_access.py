"""Passwords, the example ACL, TLS and client certificates."""

import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from stoker.adapters.mqtt.link import MqttLink
from stoker.controller.errors import InputError
from stoker.controller.plant.wiring import MqttConnection
from tests.support.servers import PATIENCE, Broker, program, wait_for

EXAMPLE = Path(__file__).parents[3] / "config" / "mosquitto"
PREFIX = "stoker/leisure"


def login(user):
    return user, f"{user}-secret"


@pytest.fixture
def guarded(tmp_path):
    """The example configuration, moved to a free port."""
    users = [
        line.split()[1] for line in (EXAMPLE / "acl").read_text().splitlines() if line.startswith("user ")
    ]
    (tmp_path / "passwords").write_text("".join(":".join(login(user)) + "\n" for user in users))
    subprocess.run(
        [program("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True, capture_output=True
    )
    (tmp_path / "acl").write_text((EXAMPLE / "acl").read_text())
    settings = (EXAMPLE / "mosquitto.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    with closing(Broker(tmp_path, settings.replace("listener 1883 127.0.0.1", ""))) as broker:
        yield broker.start()


def link_as(broker, username, password):
    connection = MqttConnection(port=broker.port, prefix=PREFIX, username=username, password=password)
    return MqttLink(connection, status=True)


@pytest.mark.parametrize("credentials", [("stoker", "not-the-secret"), (None, None)])
def test_a_refused_login_is_explained_without_the_password(guarded, caplog, credentials):
    with link_as(guarded, *credentials) as link:
        assert "refused the login (Not authorized)" in wait_for(lambda: link.problem)
    assert "refused the login" in caplog.text
    assert "secret" not in caplog.text


def test_the_example_lets_stoker_work_and_only_the_operator_command(guarded):
    heard, link = [], link_as(guarded, *login("stoker"))
    for topic in ("override/+/set", "mode/set", "forecast/+"):
        link.subscribe(link.topic(topic), heard.append)
    link.subscribe("meters/heat", heard.append)
    viewer = guarded.listen(f"{PREFIX}/#", login("viewer"))
    with link:
        assert link.wait_connected(PATIENCE)
        for topic in (*map(link.topic, ("state", "plan", "reply", "override/engine")), "boiler/set"):
            link.publish(topic, "x")
        assert link.flush(PATIENCE)
        assert link.problem is None
        for user in ("viewer", "forecaster", "field", "operator"):
            for topic in (link.topic("forecast/spot"), "meters/heat", link.topic("mode/set")):
                guarded.publish(topic, user, login=login(user))
        wait_for(lambda: heard and heard[-1].payload == b"operator")
    assert [(message.topic.removeprefix(PREFIX), message.payload) for message in heard] == [
        ("/forecast/spot", b"forecaster"),
        ("meters/heat", b"field"),
        ("/mode/set", b"operator"),
    ]
    assert wait_for(lambda: viewer.payloads(f"{PREFIX}/state")) == ["x"]


def test_a_publish_that_the_acl_denies_is_reported(guarded):
    with link_as(guarded, *login("stoker")) as link:
        assert link.wait_connected(PATIENCE)
        link.publish("engine/set", "300", lifetime=5)
        assert link.flush(PATIENCE)
        assert link.delivery_problem("engine/set") == "the broker refuses engine/set (Not authorized)"
        assert "engine/set" in link.problem


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    request = [
        program("openssl"),
        "req",
        "-x509",
        "-nodes",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
    ]
    authority = ["-addext", "keyUsage=critical,keyCertSign"]
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    signed += ["-addext", "subjectAltName=IP:127.0.0.1"]
    for name, more in {"ca": authority, "stranger": authority, "broker": signed, "stoker": signed}.items():
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run([*request, *files, *more], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def encrypted(certificates):
    files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key"}
    settings = "".join(f"{key} {certificates / name}\n" for key, name in files.items())
    with closing(
        Broker(certificates, f"{settings}require_certificate true\nuse_identity_as_username true")
    ) as broker:
        yield broker.start()


OURS = {"ca": "ca.crt", "cert": "stoker.crt", "key": "stoker.key"}


def test_tls_with_a_client_certificate(encrypted, certificates):
    heard, link = [], MqttLink(MqttConnection(port=encrypted.port, tls=OURS), certificates)
    link.subscribe("a", heard.append)
    with link:
        assert link.wait_connected(PATIENCE)
        link.publish("a", "1")
        assert wait_for(lambda: heard)[0].payload == b"1"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tls": OURS | {"ca": "stranger.crt"}}, "certificate verify failed"),
        ({"tls": OURS, "host": "localhost"}, "Hostname mismatch"),
        ({"tls": {"ca": "ca.crt"}}, "cannot connect"),
        ({}, "cannot connect"),
    ],
)
def test_without_trust_on_both_sides_there_is_no_link(encrypted, certificates, keys, words):
    with MqttLink(MqttConnection(port=encrypted.port, **keys), certificates) as link:
        assert words in wait_for(lambda: link.problem)
        assert not link.connected


@pytest.mark.parametrize(
    ("tls", "words"),
    [
        ({"ca": "absent.crt"}, "tls.ca: cannot read .*absent.crt"),
        ({"ca": "ca.key"}, "tls.ca: .*no usable PEM certificate"),
        (OURS | {"key": "broker.key"}, "tls.cert: .*not a PEM certificate and its unencrypted key"),
    ],
)
def test_a_bad_certificate_file_is_named_at_the_start(certificates, tls, words):
    with pytest.raises(InputError, match=words):
        MqttLink(MqttConnection(tls=tls), certificates)
