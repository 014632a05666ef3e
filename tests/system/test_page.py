"""The page of a running demo and of a running daemon, in Chromium and by plain HTTP."""

import re
import signal
import socket
import threading

import pytest

from stoker.demo.scenario import BUNDLED_PLANT
from tests.support.browser import demo
from tests.support.first_day import walk_through
from tests.support.http import ask
from tests.support.pages import DOCS
from tests.support.rig import PATIENCE, PREFIX
from tests.support.servers import wait_for
from tests.support.tabs import chromium_tab

TOKEN = "a-long-secret"


def test_the_first_day_goes_as_the_manual_says_and_the_page_then_shows_shadow_mode_and_old_data(tmp_path):
    plant = tmp_path / "plant.yaml"
    plant.write_text(BUNDLED_PLANT.read_text().replace("offset: 0.05", "offset: 0.5").replace("15min", "1h"))

    with demo(plant, "--speed", 120, "--token", TOKEN) as (process, address), chromium_tab() as tab:
        assert walk_through(tab, address, TOKEN) == re.findall(
            r"\*\*(.+?)\*\*", (DOCS / "start/first-day.md").read_text()
        )

        tab.click("nav a", "Now")
        tab.click("#mode")
        tab.click(".choice b", "Shadow")
        tab.click("#send")
        tab.see("[data-unit=engine] .twin", "Had Stoker been in control")
        tab.see("#figures", "Would have saved")
        tab.see("#live-charts .beside svg")
        assert tab.texts("#old") == []
        process.end(signal.SIGTERM)
        tab.see("#old", "Old data. Stoker has not answered")
        asked = tab.js("performance.getEntriesByType('resource').map((entry) => entry.name)")
        assert all(url.startswith(address) and TOKEN not in url for url in asked)
    assert TOKEN not in process.log
    assert "Traceback" not in process.log


@pytest.fixture
def wired(rig):
    rig.edit("connections:\n", f"connections:\n  web: {{port: 0, token: {TOKEN}}}\n")
    return rig


def test_the_routes_give_the_mqtt_payloads_and_commands_are_logged(wired):
    daemon = wired.run()
    address = wait_for(lambda: re.search(r"The page is at (\S+)", daemon.log), PATIENCE)[1]
    state = wired.await_state()
    wired.await_write("engine.run", 1)

    assert ask(address, "/healthz").status == 200
    assert ask(address, "/api/state").json.keys() == state.keys()
    wait_for(lambda: ask(address, "/api/plan").json in wired.messages("plan"))
    assert "outside the unit's range" in ask(address, "/api/override/engine", b"9999", TOKEN).json["reason"]
    reply = ask(address, "/api/override/engine", b'{"id": 7, "run": false, "by": "night shift"}', TOKEN).json
    assert (reply["id"], reply["accepted"]) == (7, True)
    wired.await_write("engine.run", 0)
    assert (
        wait_for(lambda: wired.messages("override/engine")[-1])["by"]
        == "'night shift' by http from 127.0.0.1"
    )
    assert daemon.end(signal.SIGTERM) == 0
    assert re.search(
        r"Command from http from 127.0.0.1 on override/engine/set: .*night shift.* accepted", daemon.log
    )
    assert TOKEN not in daemon.log


def test_a_stuck_page_leaves_the_loop_running_and_a_stuck_loop_shows(wired, monkeypatch):
    daemon = wired.daemon()
    wired.await_state()
    address, entered, free = daemon.page.server.address, threading.Event(), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr("stoker.hmi.page.content", lambda *_: (entered.set(), free.wait(PATIENCE), {})[-1])
        patch.setattr("stoker.hmi.savings.Savings.follow", lambda *_: free.wait(PATIENCE))
        (visitor := threading.Thread(target=ask, args=(address, "/api/page"))).start()
        assert entered.wait(PATIENCE)
        wired.await_polls(5)
        assert visitor.is_alive()
        free.set()
        visitor.join()

    monkeypatch.setattr("stoker.daemon.scheduler.STUCK", 1.0)
    with daemon._lock:
        wait_for(lambda: ask(address, "/healthz").status == 503)
        assert ask(address, "/api/page").json["is_live"] is False
    wait_for(lambda: ask(address, "/healthz").status == 200)


def test_a_reload_changes_the_token_and_a_taken_port_is_only_an_alarm(wired):
    with socket.create_server(("127.0.0.1", 0)) as other:
        wired.edit("port: 0,", f"port: {other.getsockname()[1]},")
        daemon = wired.daemon()
        assert "cannot listen" in wired.await_alarm("page")["cause"]
        wired.await_write("engine.run", 1)
    wired.await_alarm("page", raised=False)

    wired.edit(TOKEN, "another")
    wired.edit(f"prefix: {PREFIX}", f"prefix: {PREFIX}, home_assistant: {{}}")
    daemon.reload()

    address = daemon.page.server.address
    assert [ask(address, "/api/mode", b"safe", token).status for token in (TOKEN, "another")] == [401, 200]
    wait_for(lambda: any(message.topic.startswith("homeassistant/") for message in wired.heard.messages))
