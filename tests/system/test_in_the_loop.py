"""The simulator and the daemon as two processes, with Mosquitto and InfluxDB."""

import json
import signal
from datetime import datetime

import pytest

from tests.support.rig import PATIENCE, PREFIX
from tests.support.servers import wait_for

START = "2026-01-12T06:00:00+01:00"


def test_an_override_stops_the_engine_and_the_database_tells_the_story(broker, influxdb, rig_with):
    rig = rig_with(broker, influxdb, start=datetime.fromisoformat(START).timestamp(), days=30, poll="5s")
    daemon = rig.run("--sim-clock")
    wait_for(lambda: "Waiting for the simulator" in daemon.log, PATIENCE)
    simulator = rig.spawn("sim", rig.path, "--series", rig.prices, "--start", START, "--speed", 1200)

    def last_output():
        query = "SELECT last(value) FROM \"measurement\" WHERE unit = 'engine' AND point = 'output'"
        return [row["last"] for row in influxdb.query(query)]

    wait_for(lambda: last_output() == [pytest.approx(400, rel=0.02)], PATIENCE)
    rig.broker.publish(f"{PREFIX}/forecast/price", json.dumps([{"time": START, "value": 0.3}]))
    wait_for(lambda: influxdb.query("SELECT * FROM forecast_age WHERE \"series\" = 'price'"), PATIENCE)
    reply = rig.command("override/engine/set", {"id": "service", "run": False, "for": "7d"})
    wait_for(lambda: last_output() == [0], PATIENCE)
    wait_for(lambda: not any(rig.messages("plan")[-1]["running"]["engine"]))
    state = rig.await_state()

    assert (reply["id"], reply["accepted"]) == ("service", True)
    assert state["alarms"] == []
    assert not state["setpoints"]["engine"]["run"]
    assert daemon.end(signal.SIGTERM) == simulator.end(signal.SIGTERM) == 0
    (command,) = influxdb.query("SELECT * FROM command")
    assert (command["topic"], command["accepted"]) == ("override/engine/set", 1)
    assert command["time"] / 1000 > rig.start
    orders = influxdb.query("SELECT run FROM setpoint WHERE unit = 'engine'")
    assert [row["run"] for row in orders if row["time"] < command["time"] - 10][-1] == 1
    assert {row["run"] for row in orders if row["time"] >= command["time"]} == {0}
    heat = influxdb.query("SELECT mean(value) FROM \"measurement\" WHERE unit = 'heating'")
    assert heat[0]["mean"] == pytest.approx(500, rel=0.02)
    planned = influxdb.query("SELECT * FROM plan WHERE unit = 'engine'")
    assert len(planned) >= 8
    assert planned[-1]["running"] == planned[-1]["flow_gas"] == 0
    assert 0 < influxdb.query("SELECT median(seconds) FROM solve")[0]["median"] < PATIENCE
    assert influxdb.query("SELECT last(total) FROM cost")[0]["last"] > 0
