"""Real servers on loopback: Mosquitto, InfluxDB, and a serial line made by socat."""

import json
import os
import shutil
import socket
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from contextlib import closing

import pytest

PATIENCE = 30
_ports_given = set()


def program(name):
    """The path of a system program. Without it the test is skipped, or fails in CI."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(
            f"{name} is not installed"
        )
    return path


def unused_port():
    """Below the range of outgoing connections, so that it stays free while its server restarts."""
    while True:
        port = 12000 + int.from_bytes(os.urandom(2)) % 20000
        with socket.socket() as trial:
            try:
                trial.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def wait_for(condition, timeout=PATIENCE):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"still waiting after {timeout} s")
        time.sleep(0.02)
    return value


class Server:
    """A program that listens on one port, and can be stopped and started again."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process, self.command = folder, unused_port(), None, []

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_for(self._answers)
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def close(self):
        self.stop()

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as trial:
            return trial.connect_ex(("127.0.0.1", self.port)) == 0


class Listener:
    """An independent MQTT client that keeps what it hears."""

    def __init__(self, port, topic_filter, login=None):
        from paho.mqtt.client import CallbackAPIVersion, Client

        self.messages, subscribed = [], threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic_filter, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(0.1, 0.2)
        if login:
            self.client.username_pw_set(*login)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def payloads(self, topic):
        return [message.payload.decode() for message in list(self.messages) if message.topic == topic]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Broker(Server):
    """Mosquitto. It forgets its retained messages when it restarts."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        # Started by root, Mosquitto would become a user who cannot read the test's folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        text = f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        (folder / "mosquitto.conf").write_text(text)
        self.command = [program("mosquitto"), "-c", str(folder / "mosquitto.conf")]
        self._listeners = []

    def publish(self, topic, payload, retain=False, login=None):
        from paho.mqtt.publish import single

        auth = login and {"username": login[0], "password": login[1]}
        single(topic, payload, qos=1, retain=retain, hostname="127.0.0.1", port=self.port, auth=auth)

    def listen(self, topic_filter="#", login=None):
        self._listeners.append(Listener(self.port, topic_filter, login))
        return self._listeners[-1]

    def close(self):
        for listener in self._listeners:
            listener.close()
        self.stop()


class InfluxDb(Server):
    """InfluxDB 1.x, with one database. It keeps its data when it restarts."""

    database = "plant"

    def __init__(self, folder):
        super().__init__(folder)
        self.url, self.login = f"http://127.0.0.1:{self.port}", {}
        (folder / "influxdb.conf").write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{unused_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n'
        )
        self.command = [program("influxd"), "run", "-config", str(folder / "influxdb.conf")]

    def start(self):
        super().start()
        self.query(f"CREATE DATABASE {self.database}")
        return self

    def query(self, influxql):
        """Rows as dictionaries, tags included, with `time` in milliseconds."""
        form = urllib.parse.urlencode({"db": self.database, "q": influxql, "epoch": "ms"}).encode()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(
            f"{self.url}/query?{urllib.parse.urlencode(self.login)}", form, timeout=PATIENCE
        ) as reply:
            result = json.load(reply)["results"][0]
        assert "error" not in result, result["error"]
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


@pytest.fixture
def free_port():
    return unused_port


@pytest.fixture
def broker(tmp_path):
    with closing(Broker(tmp_path / "broker")) as server:
        yield server.start()


@pytest.fixture
def influxdb(tmp_path):
    with closing(InfluxDb(tmp_path / "influxdb")) as server:
        yield server.start()


@pytest.fixture
def serial_pair(tmp_path):
    """The two ends of a serial cable."""
    ends = tmp_path / "tty-a", tmp_path / "tty-b"
    with subprocess.Popen([program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)]) as cable:
        try:
            wait_for(lambda: all(end.exists() for end in ends))
            yield tuple(map(str, ends))
        finally:
            cable.kill()
