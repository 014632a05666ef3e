"""The page of a running demo and of a running daemon, in Chromium and by plain HTTP."""

import re
import signal
import socket
import threading

import pytest
from playwright.sync_api import expect

from stoker.demo.scenario import BUNDLED_PLANT
from tests.support.browser import PHONE, WIDE, chromium, demo
from tests.support.http import ask
from tests.support.rig import PATIENCE, PREFIX
from tests.support.servers import wait_for

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
TOKEN = "a-long-secret"

expect.set_options(timeout=PATIENCE * 1000)


def override(page, unit, choice, token, setpoint=None):
    unit.get_by_role("button").click()
    page.get_by_role("radio", name=choice).check()
    if setpoint:
        page.get_by_label("Setpoint, kW").fill(setpoint)
    page.get_by_label("Token", exact=True).fill(token)
    page.get_by_role("button", name="Send").click()


def test_an_operator_overrides_the_demos_engine(tmp_path):
    plant = tmp_path / "plant.yaml"
    text = (
        BUNDLED_PLANT.read_text()
        .replace("  boiler:", f'  "{MARKUP}":')
        .replace("Leisure centre", f'"{MARKUP}"')
    )
    plant.write_text(text.replace("offset: 0.05", "offset: 0.5").replace("horizon: 24h", "horizon: 6h"))
    options = ("--speed", 120, "--token", TOKEN)

    with demo(plant, *options) as (process, address), chromium() as browser:
        page, trouble, asked = browser.new_page(viewport=WIDE), [], []
        page.set_default_timeout(PATIENCE * 1000)
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        engine = page.locator('[data-unit="engine"]')
        expect(engine.locator(".reading")).to_have_text(re.compile(r"^[2-4]\d\d kW"))

        override(page, engine, "Off", "wrong")
        expect(page.locator("#refusal")).to_contain_text("the token is missing or wrong")
        page.get_by_role("button", name="Cancel").click()
        override(page, engine, "Hold a setpoint", TOKEN, setpoint="230")
        expect(engine.locator(".reading")).to_have_text(re.compile(r"^2[23]\d kW"))  # the simulator's meter
        override(page, engine, "Off", TOKEN)
        expect(engine.locator(".reading")).to_have_text("0 kW")
        expect(engine.locator(".sentence")).to_have_text(
            re.compile(r"Off until \d\d:\d\d: an operator's override")
        )
        expect(engine.locator(".override")).to_have_text(
            re.compile(r"Override: off · [34] h.* left · set by someone with the token")
        )

        expect(page.locator("#live-charts .main svg").first).to_be_visible()
        for place in ("h1", ".unit h3", ".legend span"):
            assert MARKUP in page.locator(place).all_text_contents()
        assert page.locator("img").count() == 1  # the logo
        page.set_viewport_size(PHONE)
        wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"])

        page.get_by_role("button", name="Mode: Auto").click()
        page.get_by_role("radio", name="Shadow").check()
        page.get_by_role("button", name="Send").click()
        expect(engine.locator(".twin")).to_contain_text("Had Stoker been in control")
        expect(page.locator("#figures")).to_contain_text("Would have saved")
        expect(page.locator("#live-charts .beside svg").first).to_be_visible()

        expect(page.locator("#old")).to_be_hidden()
        process.end(signal.SIGTERM)
        expect(page.locator("#old")).to_contain_text("Old data. Stoker has not answered")
        assert trouble == []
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
