"""The broker, the database, the solver and the disk fail, and the poll job goes on."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from stoker.adapters.solver_process import SolverProcess
from stoker.adapters.state_folder import StateFolder
from stoker.controller.loop.controller import Controller
from tests.support.rig import PATIENCE, PREFIX
from tests.support.servers import wait_for

# Stands between the daemon and the real optimiser, and misbehaves while a file says how.
FAULTY_SOLVER = """
import dataclasses, os, pathlib, sys, time
from stoker.adapters import solver_child
from stoker.controller.solve.planner import Optimiser

fault, improving = pathlib.Path(sys.argv[1]), Optimiser.improving

def faulty(self, request):
    how = fault.read_text()
    if how == "hangs":
        time.sleep(600)
    if how == "dies":
        os._exit(1)
    for plan in improving(self, request):
        if how == "lies":
            plan.units["engine"].flows["power"][:] = 4000.0
        yield plan

Optimiser.improving = faulty
solver_child.main(*sys.argv[2:])
"""


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            server.calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.calls, server.url = [], f"http://127.0.0.1:{server.server_port}/alarm"
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def events(webhook, name):
    return [call["event"] for call in webhook.calls if call["name"] == name]


def test_through_a_broker_restart_control_goes_on_and_someone_is_told(broker, webhook, rig_with):
    rig = rig_with(broker, webhook=webhook.url).simulate()
    rig.daemon()
    rig.await_write("engine.run", 1)
    assert rig.command("override/engine/set", "300")["accepted"]

    broker.stop()

    wait_for(lambda: events(webhook, "broker") == ["raised"])
    rig.await_write("alarm", 1)
    rig.await_polls()
    assert rig.written("engine.setpoint")[-1] == 300

    broker.start()  # it has forgotten every retained message

    wait_for(lambda: events(webhook, "broker") == ["raised", "cleared"])
    rig.heard = broker.listen("#")
    rig.await_state()
    wait_for(lambda: rig.messages("plan") and rig.messages("override/engine"))
    assert rig.messages("override/engine")[-1]["setpoint"] == 300
    wait_for(lambda: rig.heard.payloads(f"{PREFIX}/status") == ["online"])
    assert rig.command("override/engine/set", "off")["accepted"]
    rig.await_write("engine.run", 0)


def test_what_happens_during_a_database_outage_is_in_the_history_afterwards(broker, influxdb, rig_with):
    rig = rig_with(broker, influxdb).simulate()
    rig.daemon()
    wait_for(lambda: influxdb.query("SELECT * FROM solve"), PATIENCE)

    influxdb.stop()
    rig.await_alarm("database")
    assert rig.command("override/engine/set", "300")["accepted"]
    rig.await_write("engine.setpoint", 300)
    rig.command("override/engine/set", "auto")
    influxdb.start()

    rig.await_alarm("database", raised=False)
    assert [row["payload"] for row in influxdb.query("SELECT * FROM command")] == ["300", "auto"]
    assert influxdb.query("SELECT * FROM setpoint WHERE unit = 'engine' AND setpoint = 300")
    query = "SELECT raised FROM alarm WHERE alarm = 'database'"
    wait_for(lambda: [row["raised"] for row in influxdb.query(query)] == [1, 0])


@pytest.mark.parametrize("fault", ["hangs", "dies", "lies"])
def test_a_faulty_solver_never_holds_up_the_plant_and_is_replaced(broker, rig_with, fault):
    rig = rig_with(broker, time_limit="3s" if fault == "hangs" else "60s").simulate()
    switch = rig.folder / "fault"
    switch.write_text("")
    command = (sys.executable, "-c", FAULTY_SOLVER, str(switch))
    rig.daemon(solver=lambda plant, background: SolverProcess(plant, background, command))
    rig.await_write("engine.run", 1)
    rig.await_state()

    switch.write_text(fault)
    rig.command("override/boiler/set", "100")

    rig.await_write("boiler.setpoint", 100)
    rig.await_state(lambda state: state["source"] == "previous_plan" and state["alarms"])
    rig.await_polls()
    assert max(rig.written("engine.setpoint")) == 400

    switch.write_text("")
    rig.command("override/boiler/set", "auto")

    rig.await_state(lambda state: state["source"] == "plan" and not state["alarms"])


def test_a_disk_that_hangs_does_not_hold_up_the_poll_job(rig, monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(StateFolder, "save", lambda *_, **__: freed.wait() and None)
    rig.daemon()
    rig.callback(freed.set)
    rig.await_write("engine.run", 1)

    assert rig.command("override/engine/set", "off")["accepted"]

    rig.await_write("engine.run", 0)
    rig.await_polls()


def test_polls_that_keep_failing_end_in_the_safe_values_and_a_call(broker, webhook, rig_with, monkeypatch):
    with rig_with(broker, webhook=webhook.url).simulate() as rig:
        daemon = rig.daemon()
        rig.await_write("engine.run", 1)
        monkeypatch.setattr(Controller, "poll", lambda *_: 1 / 0)

        assert "ZeroDivisionError" in wait_for(lambda: daemon.failure)

    assert rig.written("engine.run")[-1] == 0
    assert events(webhook, "daemon") == ["raised"]
