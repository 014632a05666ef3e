"""Errors that are planted in the daemon, and mistakes in how it is started."""

import json
import threading
import time

import pytest

from stoker.controller.errors import InputError
from stoker.controller.loop.controller import Controller
from stoker.controller.timeline import HOUR, iso_time
from stoker.daemon.clocks import SystemClock
from stoker.daemon.connections import PlantConnections
from tests.support.servers import wait_for


def failing_once(monkeypatch, owner, name):
    real, calls = getattr(owner, name), []

    def planted(*arguments, **options):
        calls.append(1)
        if len(calls) == 1:
            raise RuntimeError("planted")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, planted)


@pytest.mark.parametrize(("owner", "name"), [(PlantConnections, "snapshot"), (Controller, "poll")])
def test_an_error_in_a_poll_loses_no_command(rig, monkeypatch, owner, name):
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)
    with daemon._lock:
        failing_once(monkeypatch, owner, name)
        reply = daemon.command("override/engine/set", b"off", "test")
    assert reply.result(30)["accepted"]
    rig.await_write("engine.run", 0)


def test_an_error_in_one_command_is_answered_and_costs_no_other(rig, monkeypatch):
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)
    with daemon._lock:
        failing_once(monkeypatch, Controller, "command")
        replies = [daemon.command(f"override/{unit}/set", b"off", "test") for unit in ("boiler", "engine")]
    assert [reply.result(30)["accepted"] for reply in replies] == [False, True]


@pytest.mark.parametrize("part", ["stoker.daemon.daemon.FeedPoller.__init__", "open"])
def test_a_reload_that_fails_halfway_leaves_the_old_file_in_control(rig, monkeypatch, part):
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)
    rig.edit("timeout: 5s", "timeout: 4s")
    if part == "open":
        failing_once(monkeypatch, PlantConnections, "open")
    else:
        monkeypatch.setattr(part, lambda *_: 1 / 0)

    daemon.reload()

    assert "stays in force" in rig.await_alarm("plant file")["cause"]
    rig.await_polls()
    assert set(rig.written("engine.run")[rig.written("engine.run").index(1) :]) == {1}
    rig.close()
    assert rig.written("engine.run")[-1] == 0


def test_a_poll_that_hangs_writes_no_order_after_the_safe_values(rig, monkeypatch):
    monkeypatch.setattr("stoker.daemon.daemon.LAST_POLL", 0.2)
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)
    entered, free, real = threading.Event(), threading.Event(), Controller.poll
    monkeypatch.setattr(Controller, "poll", lambda *asked: (entered.set(), free.wait(60), real(*asked))[-1])
    assert entered.wait(30)

    daemon._stop()
    rig.await_write("boiler.setpoint", 1000)
    count = len(rig.writes)
    free.set()
    with daemon._lock:
        time.sleep(0.3)

    assert (rig.written("engine.run")[-1], rig.writes[count:]) == (0, [])


def test_a_second_daemon_with_another_state_folder_is_refused(rig):
    rig.daemon()
    rig.await_write("engine.run", 1)
    rig.state = rig.folder / "another"
    with pytest.raises(InputError, match="another Stoker on this computer already controls 'Rig'"):
        rig.daemon()


def test_a_retained_forecast_is_taken_once_a_clock_from_1970_is_set(rig):
    now, error = time.time(), [86400 - time.time()]
    forecast = {"start": iso_time(now // HOUR * HOUR, "UTC"), "step": "1h", "values": [0.01] * 12}
    daemon = rig.daemon(SystemClock(lambda: time.time() + error[0]))
    rig.await_polls()
    rig.broker.publish("stoker/rig/forecast/price", json.dumps(forecast))
    wait_for(lambda: daemon._cycle._forecasts)

    error[0] = 0.0

    plan = wait_for(lambda: (plan := daemon.view.plan) and plan.timeline.start > now and plan, 60)
    assert plan.cost < 300  # at the file's price of 0.30 it is over 600
