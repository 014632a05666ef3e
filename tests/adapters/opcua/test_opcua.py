"""Stoker's OPC UA client against asyncua's server."""

import json
import re
import socket
import time
from contextlib import closing

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole

from stoker.adapters.plant_file import parse_plant, read_document
from stoker.adapters.probe import probe
from stoker.controller.errors import InputError
from stoker.controller.loop.snapshot import Quality
from tests.support.command import stoker_here
from tests.support.field_devices import UaServer, make_certificate, values, wired_io, written
from tests.support.servers import PATIENCE, wait_for
from tests.support.wiring import Registers, TcpServer, at, wired_document, wired_plant


@pytest.fixture(scope="module")
def scada():
    with closing(UaServer()) as server:
        yield server


def on(server, **keys):
    return {"poll": "200ms", "opcua": {"scada": {"url": server.url, "timeout": "20s", **keys}}}


def test_measurements_come_by_subscription_and_stay_fresh_while_unchanged(scada):
    points = {
        "heating.power": scada.add("Heat", 805, "Int16") | {"scale": 0.1},
        "engine.running": scada.add("State", "OnLoad", "String") | {"values": {"OnLoad": 1, "else": 0}},
        "engine.fault": scada.add("Trip;1", False, "Boolean") | {"node": f"nsu={scada.uri};s=Trip;1"},
    }
    with wired_io(points, **on(scada)) as io:
        assert values(io) == {"heating.power": 80.5, "engine.running": 1, "engine.fault": 0}
        scada.reads.clear()
        scada.set("Heat", 900, "Int16")
        wait_for(lambda: values(io)["heating.power"] == 90)
        before = time.time()
        assert io.read(PATIENCE)["engine.running"].time >= before
    assert {read.NodeId.NamespaceIndex for read in scada.reads} == {0}  # only the server's own state


@pytest.mark.parametrize("subscribe", [True, False])
def test_a_status_code_is_the_readings_quality(scada, subscribe):
    name = f"Level{subscribe}"
    with wired_io({"tank.soc": scada.add(name, 0.5)}, **on(scada, subscribe=subscribe)) as io:
        for status, value, quality in [
            ("UncertainLastUsableValue", None, Quality.UNCERTAIN),
            ("BadSensorFailure", None, Quality.BAD),
            ("BadNoCommunication", None, Quality.NO_CONTACT),
            ("GoodLocalOverride", 0.6, Quality.GOOD),
        ]:
            scada.set(name, 0.6, status=status)
            wait_for(lambda quality=quality: io.read(PATIENCE)["tank.soc"].quality == quality)
            reading = io.latest()["tank.soc"]
            assert (reading.value, status in reading.problem) == (value, value is None)


def test_a_bad_node_loses_only_its_own_point(scada):
    points = {
        "grid.power": scada.add("Grid", 12.5),
        "tank.soc": {"opcua": "scada", "node": "ns=2;s=Nothing"},
        "roof.power": {"opcua": "scada", "node": "nsu=urn:other;i=1"},
        "heating.power": scada.add("Phases", [1.0, 2.0]),
    }
    with wired_io(points, **on(scada)) as io:
        assert values(io) == dict.fromkeys(points) | {"grid.power": 12.5}
        problems = [reading.problem for reading in io.latest().values()]
    assert "BadNodeIdUnknown; check 'node'" in problems[1]
    assert "no namespace" in problems[2] and "an array" in problems[3]


@pytest.mark.parametrize(
    ("kind", "held"), [("Float", 300.75), ("Double", 300.75), ("Int16", 301), ("UInt32", 301)]
)
def test_a_write_takes_the_nodes_own_type(scada, kind, held):
    with wired_io({"engine.setpoint": scada.add(kind, 0, kind, True) | {"safe": 0}}, **on(scada)) as io:
        assert written(io, {"engine.setpoint": 300.75}) == {}
        assert values(io) == {"engine.setpoint": 300.75}
    assert (scada.get(kind).Value, scada.get(kind).VariantType.name) == (held, kind)
    assert scada.writes[-1].Value.SourceTimestamp is None


def test_switches_words_and_refusals(scada):
    points = {
        "engine.run": scada.add("Run", False, "Boolean", True) | {"safe": 0},
        "boiler.run": scada.add("Word", "", "String", True) | {"values": {1: "ON", 0: "OFF"}, "safe": 0},
        "heartbeat": scada.add("Beat", False, "Boolean", True),
        "engine.setpoint": scada.add("Small", 7, "Byte", True) | {"safe": 0},
        "boiler.setpoint": scada.add("Locked", 7.0) | {"safe": 0},
    }
    with wired_io(points, **on(scada)) as io:
        errors = written(io, dict(zip(points, [1, 1, 37, 300, 500], strict=True)))
        assert values(io)["heartbeat"] == 37
    assert [scada.get(name).Value for name in ("Run", "Word", "Beat", "Small")] == [True, "ON", True, 7]
    assert "does not fit the node's type, Byte" in errors.pop("engine.setpoint")
    assert "Bad" in errors.pop("boiler.setpoint") and errors == {}


def test_it_subscribes_again_after_a_restart_and_keeps_no_write_for_later(scada):
    points = {
        "tank.soc": scada.add("Soc", 0.5),
        "engine.setpoint": scada.add("Set", 0.0, writable=True) | {"safe": 0},
    }
    with wired_io(points, **on(scada)) as io:
        values(io)
        scada.stop()
        try:
            assert "Connection refused" in written(io, {"engine.setpoint": 300})["engine.setpoint"]
            assert io.read(PATIENCE)["tank.soc"].quality == Quality.NO_CONTACT
        finally:
            scada.start()
        assert values(io) == {"tank.soc": 0.5, "engine.setpoint": 0}
        scada.stop()
        scada.start()
        assert values(io)["tank.soc"] == 0.5  # a restart between two polls costs no reading
        scada.set("Soc", 0.7)
        wait_for(lambda: values(io)["tank.soc"] == 0.7)


def test_a_silent_server_holds_up_no_other_device():
    points = {"tank.soc": {"opcua": "scada", "node": "i=1"}, "grid.power": at("input", 0)}
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        closing(TcpServer({1: Registers(input={0: 5})})) as plc,
    ):
        scada = {"url": f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}", "timeout": "1500ms"}
        with wired_io(points, opcua={"scada": scada}, modbus={"plc": plc.address()}) as io:
            assert list(wait_for(lambda: io.read(0))) == ["grid.power"]
            assert "no reply" in wait_for(lambda: io.read(0).get("tank.soc")).problem


def test_a_probe_finds_wrong_types_and_rights_without_writing(scada):
    points = {
        "grid.power": scada.add("P1", 12.5, "Float"),
        "tank.soc": scada.add("P2", 1, "Int16") | {"data_type": "Float"},
        "engine.setpoint": scada.add("P3", 7, "Byte", True) | {"safe": 0},
        "engine.run": scada.add("P4", True, "Boolean") | {"safe": 0},
    }
    scada.writes.clear()
    good, mistyped, small, locked = probe(wired_plant(points, **on(scada)))
    assert (good.where, good.raw, good.value, good.problem) == ("scada ns=2;s=P1", "12.5 (Float)", 12.5, "")
    assert "Int16, not Float" in mistyped.problem
    assert "carries only 0 to 255" in small.problem
    assert "may not write" in locked.problem and scada.writes == []


def test_what_browse_prints_can_be_pasted_into_a_plant_file(scada, tmp_path):
    hostile = '1 "${HOME}", #\tVorlauf °C'
    scada.add(hostile, 71.5, "Float")
    scada.add("return", 3, "UInt16", writable=True)
    scada.writes.clear()
    (tmp_path / "lines.yaml").write_text(text := stoker_here("browse", scada.url).stdout)
    assert (
        'return_2: {opcua: server, node: "ns=2;s=return", data_type: UInt16}  # return: 3, writable' in text
    )
    document = wired_document({}) | read_document(tmp_path / "lines.yaml").data
    found = {one.where: one.value for one in probe(parse_plant(json.dumps(document).replace("${", "$${")))}
    assert found[f"server ns=2;s={hostile}"] == 71.5 and scada.writes == []


class Logins:
    def __init__(self):
        self.seen = []

    def get_user(self, server, username=None, password=None, certificate=None):
        self.seen.append(username)
        return User(role=UserRole.User) if (username, password) == ("stoker", "hunter2") else None


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    """A server that takes only encrypted connections with a login."""
    folder, logins = tmp_path_factory.mktemp("certificates"), Logins()
    for name in ("stoker", "server", "stranger"):
        make_certificate(folder, name)

    async def secure(server):
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate((folder / "server.crt").read_bytes(), format="pem")
        await server.load_private_key((folder / "server.key").read_bytes(), format="pem")

    with closing(UaServer(secure, user_manager=logins)) as server:
        point = server.add("Set", 5.0, writable=True) | {"safe": 0}

        def connect(**keys):
            usual = {"username": "stoker", "password": "hunter2", "cert": "stoker.crt", "key": "stoker.key"}
            logins.seen.clear()
            return wired_io({"engine.setpoint": point}, folder=folder, **on(server, **usual | keys))

        yield connect, logins, server


def problem_of(io):
    with io:
        return io.read(PATIENCE)["engine.setpoint"].problem


def test_a_trusted_server_is_read_and_written_over_an_encrypted_channel(vault):
    connect, logins, server = vault
    with connect(trust=["stranger.crt", "server.crt"]) as io:
        assert written(io, {"engine.setpoint": 250}) == {}
    assert (server.get("Set").Value, logins.seen[-1]) == (250, "stoker")


@pytest.mark.parametrize("trust", [[], ["stranger.crt"]])
def test_an_unknown_certificate_is_refused_before_the_login_is_sent(vault, trust):
    connect, logins, _ = vault
    problem = problem_of(connect(trust=trust))
    assert "add that to 'trust'" in problem and logins.seen == []
    assert problem_of(connect(trust=re.findall(r"sha256:\w+", problem))) == ""


def test_a_refused_login_or_mode_names_its_keys_and_no_secret(vault, caplog):
    connect, logins, _ = vault
    with connect(trust=["server.crt"], password="hunter3") as io:
        problems = [io.read(PATIENCE)["engine.setpoint"].problem for _ in range(3)]
    assert all("check 'username' and 'password'" in problem for problem in problems)
    assert logins.seen.count("stoker") == 1  # it does not lock the account
    assert "check 'security'" in problem_of(connect(trust=["server.crt"], security="sign"))
    assert "give 'cert', 'key' and 'trust'" in problem_of(connect(cert=None, key=None))
    assert "hunter" not in caplog.text + "".join(problems)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cert": "absent.crt"}, "scada.cert: cannot read"),
        ({"key": "server.key"}, "is not the key of"),
        ({"key": "stoker.crt"}, "holds no unencrypted RSA key"),
        ({"trust": ["stoker.key"]}, "scada.trust"),
    ],
)
def test_unusable_certificate_files_are_refused_at_the_start(vault, keys, words):
    with pytest.raises(InputError, match=words):
        vault[0](**keys)
