"""Brokers that offer less than MQTT can do."""

from contextlib import closing

import pytest

from stoker.adapters.mqtt.link import MqttLink
from stoker.controller.plant.wiring import MqttConnection
from tests.support.servers import PATIENCE, Broker, wait_for


@pytest.mark.parametrize(
    "limits", ["retain_available false", "max_qos 0", "retain_available false\nmax_qos 0"]
)
@pytest.mark.parametrize("has_will", [True, False])
def test_the_link_asks_for_no_more_than_the_broker_offers(tmp_path, limits, has_will):
    with closing(Broker(tmp_path, f"allow_anonymous true\n{limits}")) as broker:
        broker.start()
        heard = []
        with MqttLink(MqttConnection(port=broker.port, prefix="plant"), status=has_will) as link:
            link.subscribe("plant/state", heard.append)
            assert link.wait_connected(PATIENCE)
            for payload in ("one", "two"):
                assert link.publish("plant/state", payload, retain=True) and link.flush(PATIENCE)
            wait_for(lambda: len(heard) == 2)
            assert link.problem is None
    assert [message.payload for message in heard] == [b"one", b"two"]
