"""The record of a running daemon: through crashes, to a spare computer, and to Prometheus."""

import json
import subprocess
from functools import partial
from math import inf

import pytest

from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.timeline import DAY, iso_time
from stoker.daemon.clocks import SystemClock
from stoker.daemon.daemon import Daemon
from stoker.daemon.service import read_setup
from stoker.sim.faults import Fault
from tests.support.command import CHECKOUT, stoker_here
from tests.support.crashes import run_with_crashes
from tests.support.http import ask
from tests.support.plants import MONDAY
from tests.support.rig import PATIENCE, running
from tests.support.servers import program, wait_for


def test_after_kill_9_no_answered_command_is_missing_and_the_statement_holds(broker, rig_with):
    rig = rig_with(broker, start=MONDAY, poll="5s")
    answered = run_with_crashes(rig, hours=16, kills=2, longest_outage=300)

    commands = RecordReader(rig.state).events(EventFilter(kinds=["command"]))
    statement = json.loads(stoker_here("statement", rig.path, "--state", rig.state, "--json").stdout)
    assert len(answered) == 6 and set(answered) <= {event.details["command_id"] for event in commands}
    assert statement["cost"] == pytest.approx(rig.simulator.cost, rel=0.005)
    assert statement["hours"]["estimated"] > 0


def test_a_spare_computer_goes_on_where_the_backup_was_made(rig, tmp_path):
    rig.edit("buy: price}", "buy: price, peak_charge: {price: 2, period: month, so_far: 700}}")
    start = iso_time(rig.start + DAY, "Europe/Berlin")
    forecast = {"start": start, "step": "1h", "values": [0.123]}
    load = partial(read_setup, rig.path, [str(rig.prices)], clock := SystemClock())
    with running(Daemon(load, rig.state, clock), clock) as old:
        rig.await_state()
        rig.broker.publish("stoker/rig/forecast/price", json.dumps(forecast))
        assert rig.command("override/engine/set", {"run": False, "from": start, "id": "service"})["accepted"]
        assert rig.command("override/boiler/set", "100")["accepted"]
        assert wait_for(lambda: rig.messages("bookings")[-1]["bookings"])[0]["from"] == start
        before = SavedState.from_json(json.loads((rig.state / "carried.json").read_text())["data"])
        wait_for(lambda: "0.123" in (rig.state / "forecasts.json").read_text(), PATIENCE)
        assert old.healthy
        assert (
            stoker_here("backup", rig.path, "--state", rig.state, "--out", tmp_path / "b.zip").returncode == 0
        )
    rig.edit(", so_far: 700", "")
    rig.state = tmp_path / "spare"
    assert stoker_here("restore", rig.path, tmp_path / "b.zip", "--state", rig.state).returncode == 0
    new = rig.daemon()
    after = wait_for(lambda: new.view and new.view.moment, PATIENCE).carried

    assert (after.overrides, after.bookings) == (before.overrides, before.bookings)
    assert "boiler" in after.overrides and after.bookings["engine"][0].id == "service"
    assert after.books.month.peaks == {"grid": 700} and after.spending.total >= before.spending.total > 0
    assert "0.123" in json.dumps(new.copy_of_forecaster().memory())
    assert [e.unit for e in RecordReader(rig.state).events(EventFilter(kinds=["command"]))] == [
        "engine",
        "boiler",
    ]


def promtool(*arguments, **options):
    result = subprocess.run([program("promtool"), *map(str, arguments)], capture_output=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_events_alarms_and_metrics_tell_of_a_pulled_cable_as_one_alarm(rig):
    rig.edit("connections:\n", "connections:\n  web: {port: 0}\n")
    rig.edit("name: Rig", "name: 'R\"i\\g'")
    rig.edit("max_age: 30s", "max_age: 6s")
    rig.edit("timeout: 5s", "timeout: 500ms")
    address = (daemon := rig.daemon()).page.server.address
    rig.await_write("engine.run", 1)
    wait_for(lambda: ask(address, "/api/events?kind=start").json["events"], PATIENCE)
    daemon.reload()
    with rig.live.lock:
        rig.simulator.inject(Fault("silent_device", "plc", rig.simulator.now, inf))
    rig.await_alarm("connection:plc")
    assert rig.command("alarm/connection:plc/set", "acknowledge")["accepted"]
    wait_for(lambda: "tank.soc" not in daemon.view.measured)

    metrics = ask(address, "/metrics").body
    promtool("check", "metrics", input=metrics)
    assert b'stoker_alarm_unacknowledged{alarm="connection:plc",priority="urgent"} 0.0' in metrics
    assert b"tank.soc" not in metrics and b'stoker_mode{mode="auto"} 1.0' in metrics
    events = ask(address, "/api/events").json["events"]
    assert {"service", "start", "reload", "alarm", "command"} <= {event["kind"] for event in events}
    assert not [
        event
        for event in events
        if event.get("name", "").startswith(("reading:tank", "reading:engine", "write:"))
    ]
    assert ask(address, "/api/events?from=yesterday").status == 400


def test_promtool_accepts_the_rules_and_one_fires(tmp_path):
    rules = CHECKOUT / "config/prometheus/stoker.rules.yml"
    labels = {"alarm": "short:heat", "priority": "urgent", "severity": "critical"}
    fired = {
        "exp_labels": labels,
        "exp_annotations": {"summary": "Nobody has acknowledged the urgent alarm short:heat."},
    }
    case = {
        "interval": "1m",
        "input_series": [
            {"series": 'stoker_alarm_unacknowledged{alarm="short:heat",priority="urgent"}', "values": "1x10"}
        ],
        "alert_rule_test": [{"eval_time": "6m", "alertname": "StokerUrgentAlarm", "exp_alerts": [fired]}],
    }
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(rules)], "tests": [case]}))

    promtool("check", "rules", rules)
    promtool("test", "rules", tmp_path / "test.yml")
