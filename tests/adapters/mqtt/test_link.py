import signal
import subprocess
import sys
import threading
from contextlib import closing

import psutil
import pytest

from stoker.adapters.mqtt import session
from stoker.adapters.mqtt.link import MqttLink
from stoker.adapters.mqtt.topics import from_level, to_level
from stoker.controller.plant.wiring import MqttConnection
from stoker.demo.broker import EmbeddedBroker
from tests.support.servers import PATIENCE, Broker, Listener, wait_for


def link_to(port, **keys):
    return MqttLink(MqttConnection(port=port, prefix="plant"), **keys)


@pytest.fixture
def link(broker):
    with link_to(broker.port) as link:
        assert link.wait_connected(PATIENCE)
        yield link


def subscribed(link, topic_filter, **keys):
    heard = []
    link.subscribe(topic_filter, heard.append, **keys)
    assert link.flush(PATIENCE)
    return heard


def test_it_starts_without_a_broker_and_subscribes_on_every_connection(broker):
    broker.stop()
    heard, link = [], link_to(broker.port)
    link.subscribe("plant/override/+/set", heard.append)
    with link:
        assert "Connection refused" in wait_for(lambda: link.problem)
        for count in (1, 2):
            broker.start()
            assert link.wait_connected(PATIENCE)
            assert link.problem is None
            broker.publish("plant/override/engine/set", "on")
            wait_for(lambda count=count: len(heard) == count)
            broker.stop()
            wait_for(lambda: not link.connected)


def test_status_is_online_and_then_offline(broker):
    listener = broker.listen()
    with link_to(broker.port, status=True) as link:
        assert link.wait_connected(PATIENCE)
    wait_for(lambda: listener.payloads("plant/status") == ["online", "offline"])
    late = broker.listen()
    assert wait_for(lambda: late.payloads("plant/status")) == ["offline"]


def test_the_will_speaks_for_a_killed_process(broker):
    listener = broker.listen()
    script = (
        "from stoker.adapters.mqtt.link import *\n"
        f"MqttLink(MqttConnection(port={broker.port}), status=True).start()\ninput()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as process:
        wait_for(lambda: listener.payloads("stoker/status"))
        process.kill()
    wait_for(lambda: listener.payloads("stoker/status") == ["online", "offline"])


def test_a_failing_handler_does_not_end_the_network_thread(broker, link):
    link.subscribe("a", lambda message: 1 / 0)
    heard = subscribed(link, "b")
    broker.publish("a", "1")
    broker.publish("b", "2")
    assert wait_for(lambda: heard)[0].payload == b"2"


def test_nothing_is_queued_offline_but_the_latest_retained_messages(broker, link, monkeypatch):
    link.publish("plant/plan", "plan", retain=True)
    link.publish("plant/state", "old", retain=True)
    broker.stop()
    wait_for(lambda: link.problem)
    assert not link.publish("boiler/set", "300")
    link.publish("plant/state", "new", retain=True)
    listening = threading.Event()
    opened = session.Session.open
    monkeypatch.setattr(session.Session, "open", lambda self: listening.wait() and opened(self))
    listener = broker.start().listen()
    listening.set()
    assert link.wait_connected(PATIENCE)
    link.publish("end", "")
    wait_for(lambda: listener.payloads("end"))
    assert [listener.payloads(topic) for topic in ("boiler/set", "plant/state", "plant/plan")] == [
        [],
        ["new"],
        ["plan"],
    ]
    late = broker.listen("plant/state")
    assert wait_for(lambda: late.payloads("plant/state")) == ["new"]


def test_the_backlog_for_a_frozen_broker_is_thrown_away(broker, link, monkeypatch):
    listener = broker.listen()
    with monkeypatch.context() as patch:
        patch.setattr(session, "PATIENCE", 0.3)
        broker.process.send_signal(signal.SIGSTOP)
        for number in range(100):  # paho holds back all but 20
            link.publish("boiler/set", str(number))
        wait_for(lambda: not link.connected)
        assert wait_for(lambda: link.delivery_problem("boiler/set"))
    broker.process.send_signal(signal.SIGCONT)
    assert link.wait_connected(PATIENCE)
    link.publish("end", "")
    wait_for(lambda: listener.payloads("end"))
    assert "99" not in listener.payloads("boiler/set")


def test_only_a_replay_counts_as_retained(broker, link):
    broker.publish("plant/mode/set", "auto", retain=True)
    heard = subscribed(link, "plant/mode/set")
    broker.publish("plant/mode/set", "safe", retain=True)
    wait_for(lambda: len(heard) == 2)
    assert [(message.payload, message.retained) for message in heard] == [(b"auto", True), (b"safe", False)]


def test_a_payload_past_the_limit_is_flagged_and_a_huge_one_never_comes(broker, link):
    heard = subscribed(link, "a", limit=10)
    for size in (11, session.LARGEST_PACKET + 1, 10):
        broker.publish("a", "x" * size)
    wait_for(lambda: heard and heard[-1].payload)
    assert [(len(message.payload), message.oversized) for message in heard] == [(0, True), (10, False)]


def test_a_message_too_large_for_the_broker_does_not_cost_the_connection(tmp_path):
    with closing(Broker(tmp_path, "allow_anonymous true\nmax_packet_size 1000")) as broker:
        link = link_to(broker.start().port)
        link.publish("plant/plan", "x" * 1000, retain=True)
        with link:
            assert link.wait_connected(PATIENCE)
            assert "refuses plant/plan (Packet too large)" in link.problem
            link.publish("plant/plan", "x" * 970, retain=True)
            assert link.flush(PATIENCE)
            assert link.problem is None


def test_it_falls_back_to_3_1_1_and_ignores_what_it_did_not_subscribe_to(monkeypatch):
    monkeypatch.setattr(session, "PATIENCE", 3600)  # amqtt leaves an MQTT 5 login unanswered
    with EmbeddedBroker() as broker, closing(Listener(broker.port, "#")) as listener:
        listener.client.publish("plant/other", "unasked", qos=1, retain=True).wait_for_publish(PATIENCE)
        heard, link = [], link_to(broker.port, status=True)
        link.subscribe("boiler/set", heard.append)
        with link:
            assert link.wait_connected(PATIENCE)
            link.publish("boiler/set", "300", lifetime=5)
            assert link.flush(PATIENCE)
            assert [message.payload for message in wait_for(lambda: heard)] == [b"300"]
        wait_for(lambda: listener.payloads("plant/status")[-1:] == ["offline"])


def test_reconnecting_leaks_no_thread_and_no_handle(broker, link):
    def used():
        return threading.active_count(), psutil.Process().num_fds()

    before = used()
    for _ in range(3):
        broker.stop()
        wait_for(lambda: not link.connected)
        broker.start()
        assert link.wait_connected(PATIENCE)
    assert all(now <= then for now, then in zip(used(), before, strict=True))


@pytest.mark.parametrize("name", ["engine", "hall 1/2", "#", "a+b", "50%2F", "Kühler"])
def test_any_name_is_one_topic_level(name):
    assert not set(to_level(name)) & set("/+#")
    assert from_level(to_level(name)) == name
