"""`stoker run` as a process: signals, crashes, its state folder and systemd."""

import resource
import signal
import socket

import psutil
import pytest

from tests.support.rig import PREFIX
from tests.support.servers import wait_for


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_writes_the_safe_values_and_leaves_nothing_behind(rig, number):
    daemon = rig.run()
    rig.await_write("engine.run", 1)
    children = psutil.Process(daemon.popen.pid).children()

    assert daemon.end(number) == 0

    assert rig.written("engine.run")[-1] == rig.written("engine.setpoint")[-1] == 0
    rig.await_write("boiler.setpoint", 1000)
    wait_for(lambda: rig.heard.payloads(f"{PREFIX}/status") == ["online", "offline"])
    assert children
    assert not any(child.is_running() for child in children)
    assert "Traceback" not in daemon.log


def test_on_stop_hold_leaves_the_engine_running_with_no_broker_or_database(rig_with):
    rig = rig_with(on_stop="hold").simulate()
    daemon = rig.run()
    rig.await_write("engine.run", 1)

    assert daemon.end(signal.SIGTERM) == 0

    assert rig.written("engine.run")[-1] == 1
    assert rig.written("engine.setpoint")[-1] >= 200


def test_after_kill_9_the_minimum_run_and_an_override_go_on_with_no_bump(rig):
    first = rig.run()
    rig.await_write("engine.run", 1)
    rig.await_polls()
    children = psutil.Process(first.popen.pid).children()
    assert rig.command("override/boiler/set", {"setpoint": 150, "for": "3h"})["accepted"]
    first.end(signal.SIGKILL)
    override, before = rig.messages("override/boiler")[-1], len(rig.writes)
    wait_for(lambda: rig.heard.payloads(f"{PREFIX}/status")[-1] == "offline")
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    rig.write_prices([0.01] * 96)  # only its minimum run now keeps the engine on
    rig.heard.messages.clear()

    rig.run()
    rig.await_state()
    rig.await_polls()

    assert rig.messages("plan")[-1]["running"]["engine"][:4] == [True, True, True, False]
    assert rig.messages("override/boiler")[-1] == override
    since = rig.writes[before:]
    assert ("engine.run", 0) not in since
    assert all(value >= 200 for point, value in since if point == "engine.setpoint")
    assert rig.written("boiler.setpoint")[-1] == 150
    assert rig.simulator.starts["engine"] == 1


def test_the_mode_outlasts_kill_9(rig):
    first = rig.run()
    rig.await_write("engine.run", 1)
    assert rig.command("mode/set", "safe")["accepted"]
    rig.await_write("engine.run", 0)
    first.end(signal.SIGKILL)
    wait_for(lambda: rig.heard.payloads(f"{PREFIX}/status")[-1] == "offline")
    rig.heard.messages.clear()
    beats = rig.written("heartbeat")

    rig.run()
    rig.await_state(lambda state: True)
    rig.command("override/engine/set", "on")

    assert {(state["mode"], state["source"]) for state in rig.messages("state")} == {("safe", "safe")}
    assert rig.written("heartbeat") == beats
    assert rig.written("engine.run")[-1] == 0


def test_damaged_state_is_set_aside_and_a_second_daemon_is_refused(rig):
    rig.state.mkdir()
    (rig.state / "carried.json").write_text('{"version": 1, "da')
    rig.run()

    assert "carried.json" in rig.await_alarm("state file")["cause"]
    rig.await_write("alarm", 1)
    rig.await_state()
    assert [path.read_text() for path in rig.state.glob("*damaged*")] == ['{"version": 1, "da']

    second = rig.run()

    assert second.end() == 2
    assert "already running" in second.log
    assert len(second.log.splitlines()) == 1
    rig.await_polls()
    assert rig.heard.payloads(f"{PREFIX}/status") == ["online"]


def test_sighup_takes_a_good_file_and_keeps_the_old_one_for_a_bad_and_systemd_hears_of_it(rig):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(rig.folder / "notify"))
        systemd.settimeout(60)

        def await_notice(notice):
            while not systemd.recv(999).startswith(notice):
                pass

        daemon = rig.run(environment={"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "30000000"})
        await_notice(b"READY=1")
        await_notice(b"WATCHDOG=1")
        rig.await_write("engine.setpoint", 400)

        rig.edit("min_up: 2h", "min_upp: 2h")
        daemon.popen.send_signal(signal.SIGHUP)
        await_notice(b"RELOADING=1")
        await_notice(b"READY=1")
    assert "min_upp" in rig.await_alarm("plant file")["cause"]
    rig.await_polls()

    rig.edit("min_upp: 2h", "min_up: 2h")
    rig.edit("power: [200, 400]", "power: [200, 380]")
    daemon.popen.send_signal(signal.SIGHUP)

    rig.await_write("engine.setpoint", 380)
    rig.await_alarm("plant file", raised=False)
    runs = rig.written("engine.run")
    assert 0 not in runs[runs.index(1) :]
    assert rig.heard.payloads(f"{PREFIX}/status") == ["online"]


def test_shadow_mode_writes_nothing_at_start_on_a_command_at_a_reload_or_at_the_stop(broker, rig_with):
    rig = rig_with(broker, mode="shadow").simulate()
    daemon = rig.run()
    rig.await_state(lambda state: state["source"] == "plan" and state["setpoints"]["engine"]["run"])
    assert rig.command("override/engine/set", "off")["accepted"]
    assert not rig.command("mode/set", "auto")["accepted"]
    rig.command("mode/set", "safe")
    rig.edit("  alarm: {modbus: plc, table: coil, address: 1}\n", "")
    daemon.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in daemon.log)

    assert daemon.end(signal.SIGTERM) == 0

    assert rig.writes == []
    assert rig.heard.payloads("boiler/set") == []


def test_with_a_full_disk_control_goes_on_and_the_state_is_saved_once_there_is_room(rig):
    daemon = psutil.Process(rig.run().popen.pid)
    rig.await_write("engine.run", 1)
    _, most = daemon.rlimit(resource.RLIMIT_FSIZE)
    daemon.rlimit(resource.RLIMIT_FSIZE, (0, most))  # every write to a file now fails

    assert rig.command("override/engine/set", {"id": "on-a-full-disk", "run": False})["accepted"]

    rig.await_write("engine.run", 0)
    assert "cannot save" in rig.await_alarm("state folder")["cause"]
    saved = (rig.state / "carried.json").read_text()
    assert saved.endswith("}")
    assert "on-a-full-disk" not in saved
    daemon.rlimit(resource.RLIMIT_FSIZE, (most, most))
    rig.await_alarm("state folder", raised=False)
    assert "on-a-full-disk" in (rig.state / "carried.json").read_text()


def test_the_simulated_clock_needs_a_broker(rig_with):
    daemon = rig_with().run("--sim-clock")

    assert daemon.end() == 2
    assert "connections.mqtt" in daemon.log


def test_a_reload_takes_new_series_and_gives_a_dropped_point_its_safe_value(rig):
    daemon = rig.daemon()
    rig.await_write("engine.run", 1)
    rig.command("override/boiler/set", "100")
    rig.await_write("boiler.setpoint", 100)
    rig.write_prices([0.01] * 96)
    rig.edit("  boiler.setpoint: {mqtt: boiler/set, safe: 1000}\n", "")

    daemon.reload()

    rig.await_write("boiler.setpoint", 1000)
    wait_for(lambda: not rig.messages("plan")[-1]["running"]["engine"][-1])
    rig.await_polls()
    assert rig.written("engine.run")[-1] == rig.simulator.starts["engine"] == 1
    assert rig.command("override/engine/set", "off")["accepted"]
    rig.await_write("engine.run", 0)
