"""The operator's page of one running daemon, in Chromium and Firefox.

Each test runs in one browser at a desktop's size and in the other at a phone's; the views are checked in all
four pairs. With SCREENSHOTS set to a folder, every view is also saved there.
"""

import json
import os
import time
from concurrent.futures import Future
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from stoker.adapters.plant_file import load_plant
from stoker.adapters.web.access import hash_password
from stoker.controller.timeline import DAY, HOUR, MINUTE, local_time
from stoker.daemon.clocks import SystemClock
from tests.support.browser import PHONE
from tests.support.http import ask
from tests.support.plants import MONDAY
from tests.support.recording import fill_record
from tests.support.rig import PATIENCE, Rig
from tests.support.servers import unused_port, wait_for
from tests.support.tabs import chromium_tab, firefox_tab

START = MONDAY + 10 * HOUR + 5 * MINUTE
TODAY = local_time(START, "Europe/Berlin").date()
DESKTOP = {"width": 1280, "height": 800}
MARKUP = "<img src=x onerror=alert(1)>&amp;"
TOKEN, PASSWORD = "Schlüssel", "a long password"
BATTERY = f'  "{MARKUP}": {{type: battery, bus: power, capacity: 200, max_charge: 100, max_discharge: 100}}\n'
USERS = json.dumps(
    {
        name: {"role": role, "password_hash": hash_password(PASSWORD)}
        for name, role in (("Anna", "operator"), ("Ben", "viewer"))
    }
)
VIEWS = {
    "Now": "#live-charts figure",
    "Alarms": "#all-alarms li",
    "Schedule": "#schedule-note",
    "History": "#history-charts figure",
    "Events": "#events li",
    "Statement": "#statement table",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("site"), start=START, poll="1s", days=8) as rig:
        port, offset = unused_port(), time.time() - START
        rig.edit("connections:\n", f"connections:\n  web: {{port: {port}, token: {TOKEN}}}\n")
        rig.edit("  load:", f"{BATTERY}  load:")
        fill_record(rig.state, load_plant(rig.path), rig.start // 900 * 900 - 15 * DAY, rig.start)
        daemon = rig.simulate().daemon(SystemClock(lambda: time.time() - offset))
        wait_for(
            lambda: daemon.view and daemon.view.plan and daemon.view.moment.carried.units["engine"].running,
            PATIENCE,
        )
        yield SimpleNamespace(
            rig=rig, daemon=daemon, address=f"http://127.0.0.1:{port}/", file=rig.path.read_text()
        )


@pytest.fixture(
    scope="module",
    params=[(chromium_tab, DESKTOP, PHONE), (firefox_tab, PHONE, DESKTOP)],
    ids=["chromium", "firefox"],
)
def browser(request, site):
    opened, *sizes = request.param
    with opened() as tab:
        tab.sizes = sizes
        tab.resize(sizes[0])
        yield tab


@pytest.fixture
def tab(browser, site):
    """A fresh page. It must raise no error, and leaves the plant as it found it."""
    wait_for(lambda: has_planned(site.daemon), PATIENCE)
    visit(browser, site)
    yield browser
    assert browser.js("window.errors") == [] and browser.js("document.images.length") == 1  # the logo
    for unit in site.daemon.view.overrides:
        site.daemon.command(f"override/{unit}/set", b"auto", "mqtt").result(PATIENCE)
    if site.rig.path.read_text() != site.file:
        site.rig.path.write_text(site.file)
        site.daemon.reload()


def has_planned(daemon):
    """A reload drops the plan, and the next one takes a while on a busy machine."""
    moment = daemon.view.moment
    return moment and moment.topology.plant is daemon.plant and moment.inputs


def visit(tab, site):
    tab.go(f"{site.address}?{time.time()}")
    listen = "(type) => addEventListener(type, (e) => errors.push(`${e.message ?? e.reason}`))"
    tab.js(f"(window.errors = [], ['error', 'unhandledrejection'].forEach({listen}))")


def override(tab, unit, choice, setpoint=None, token=TOKEN):
    tab.click("button", f"Override {unit}")
    tab.click(".choice b", choice)
    if setpoint:
        tab.fill("[name=setpoint]", setpoint)
    if token and tab.js("document.forms.form.token.value") != token:
        tab.fill("[name=token]", token)


def raise_an_alarm(site):
    site.rig.edit("min_up:", f'"{MARKUP}":')
    site.daemon.reload()


def in_force(site, unit):
    return site.daemon.view.overrides.get(unit, {})


def look_at(tab, name):
    """It fits the screen, its buttons fit a finger, and axe-core has no serious objection."""
    width = tab.js("innerWidth")
    if folder := os.environ.get("SCREENSHOTS"):
        tab.screenshot(Path(folder, f"{type(tab).__name__[:-3]}-{width}-{name}.png"))
    assert tab.js("document.documentElement.scrollWidth") <= width
    heights = tab.js(f"{tab.all('button, nav a, .toolbar a, select')}.map((e) => e.offsetHeight)")
    assert width > PHONE["width"] or min(heights) >= 44
    return tab.serious_findings()


def test_every_view_at_both_sizes(tab, site):
    raise_an_alarm(site)
    for size in reversed(tab.sizes):
        tab.resize(size)
        for view, sign in reversed(VIEWS.items()):
            tab.click("nav a", view)
            tab.see(sign)
            assert look_at(tab, view) == []
        override(tab, "engine", "Hold a setpoint", token=None)
        assert look_at(tab, "dialog") == []
        tab.press("Escape")
    assert MARKUP in tab.texts(".unit h3") and MARKUP in tab.texts(".legend span")
    assert MARKUP in tab.see("#alarms .cause")


def test_a_typed_number_is_read_as_it_was_meant_or_refused(tab, site):
    cases = {
        "80.5": 80.5,
        " 80,5 kW": 80.5,
        "−80": -80,
        ",5": 0.5,
        "0,125": 0.125,
        "1 200": 1200,
        "1.200,5": 1200.5,
    }
    cases |= {"1,200.5": 1200.5, "1,200,000": 1.2e6} | dict.fromkeys(
        ["1,200", "1.200", "8,0,5", "80 5", "1e3", "80 MW", ""]
    )
    each = f"{json.dumps(list(cases))}.map((text) => numbers.readKilowatts(text).value)"
    read = f"import('{site.address}numbers.js').then((numbers) => {each})"
    assert tab.js(read) == list(cases.values())

    override(tab, MARKUP, "Hold a setpoint", "80,5")
    tab.press("Enter")
    assert f"Accepted: {MARKUP} is to be discharging at 80.5 kW until" in tab.see("#answers p")
    assert wait_for(lambda: in_force(site, MARKUP))["setpoint"] == 80.5


def test_by_keyboard_a_refusal_keeps_the_focus_and_goes_when_it_is_put_right(tab, site):
    tab.tab_to("button", "Override engine")
    tab.press("Enter")
    for _ in range(3):
        tab.press("ArrowDown")
    for field, text in (("setpoint", "2,500"), ("lasts", "8"), ("by", "Cem"), ("token", "wrong")):
        tab.tab_to(f"[name={field}]")
        tab.type(text)

    for problem, field, better in (
        ("could mean 2500 or 2.5 kW", "setpoint", "250"),
        ("token is missing or wrong", "token", TOKEN),
    ):
        tab.press("Enter")
        tab.see("#refusal", problem)
        assert tab.js("document.activeElement.name") == field
        tab.js("document.activeElement.select()")
        tab.type(better)
        tab.miss("#refusal")
    tab.press("Enter")

    assert "held at 250 kW · 8 h left · set by Cem (with the token)" in tab.see(".override")
    assert tab.js("document.activeElement.ariaLabel") == "Override engine"
    override(tab, "tank", "Off")
    assert tab.js("document.forms.form.lasts.value") == "4h"
    assert "minimum run" not in tab.see("#choices") and "other machines may start or stop" in tab.see(
        "#warning"
    )


def test_safe_mode_warns_that_the_engine_stops_and_must_rest(tab):
    tab.click("#mode")
    tab.click(".choice b", "Safe")
    assert "engine stops at once, and must then rest for 1h." in tab.see("#warning")


def test_a_late_answer_goes_to_its_own_command_and_a_lost_one_is_unknown(tab, site, monkeypatch):
    command, held = site.daemon.command, []

    def slow_link(*arguments):
        held.append((command(*arguments), late := Future()))
        return late

    monkeypatch.setattr(site.daemon, "command", slow_link)
    override(tab, "engine", "Hold a setpoint", "260")
    tab.click("#send")
    tab.click("#cancel", "already sent")
    override(tab, "boiler", "Hold a setpoint", "100")
    reply, late = wait_for(lambda: held)[0]
    late.set_result(reply.result(PATIENCE))
    tab.see("#answers p", "engine is to be held at 260 kW")
    assert tab.see("#dialog-title") == "Override boiler"

    monkeypatch.setattr("stoker.adapters.web.routes.REPLY_WAIT", 0.05)
    tab.click("#send")
    tab.see("#refusal", "Outcome unknown")
    assert wait_for(lambda: in_force(site, "boiler"))["setpoint"] == 100
    monkeypatch.undo()
    tab.click("#send")
    tab.see("#answers p", "carried out before")


def test_a_chart_gives_the_time_and_the_value_together_by_pointer_and_by_keyboard(tab, site):
    charts = ask(site.address, "/api/page").json["history"]
    levels = next(chart for chart in charts["charts"] if chart["title"] == "Stores")["series"][0]["values"]
    figure = "#live-charts figure:last-child"

    tab.click(f"{figure} .frame", across=0.4)
    place = tab.js("Number(document.activeElement.ariaValueNow)")
    for key, at in ((None, place), ("ArrowRight", place + 1)):
        key and tab.press(key)
        assert tab.see(f"{figure} .when") == f"Mean of {charts['labels'][at]}"
        assert abs(float(tab.see(f"{figure} .legend b")) - levels[at]) <= 0.5
    top = tab.js(f"document.querySelector('{figure} .when').getBoundingClientRect().top")
    assert tab.js(f"document.elementFromPoint(innerWidth / 2, {top} + 2).closest('figure') !== null")
    tab.click("#live-charts .zoom")
    assert tab.box(f"{figure} .cursor")["width"] >= 10
    assert len([text for text in tab.texts("#figures h2") if "Cost" in text]) == 1


def test_a_service_is_costed_booked_listed_and_cancelled(tab, site):
    day = TODAY + timedelta(4)
    tab.click("nav a", "Schedule")
    tab.click("#book")
    tab.click(".choice b", "Off")
    tab.choose("[name=from]", f"{day}T08:00")
    tab.fill("[name=token]", TOKEN)
    tab.click("#send", "Show the cost")

    preview = tab.see("#preview", "All demand can still be served")
    assert (
        f"{day.day} {day:%b} 08:00 until" in preview
        and 300 < float(preview.split("about ")[1].split()[0]) < 400
    )
    assert look_at(tab, "booking") == [] and ask(site.address, "/api/bookings").json == {"bookings": []}
    tab.click("#send", "Confirm the booking")
    tab.see("#bookings li", "engine off from")
    assert ask(site.address, "/api/bookings").json["bookings"][0]["until"].startswith(f"{day}T12:00")
    tab.click("#answers button")
    tab.click("#bookings button", "Cancel the booking of engine")
    tab.click("#send")
    tab.see("#no-bookings")

    tab.click("#look-further")
    tab.see("#schedule-note", "An outlook")
    assert (
        len(tab.texts("#schedule-table tbody tr")) == 24 and tab.see("#runs") == "engine runs 00:00 to 24:00"
    )


def test_yesterday_a_month_and_its_statement_agree(tab, site):
    tab.click("nav a", "History")
    tab.click("#history-view .previous[href]")
    yesterday = TODAY - timedelta(1)
    tab.see("#history-title", f"{yesterday:%A %d %B}")
    rows = (
        ask(site.address, "/" + tab.js("document.getElementById('history-csv').getAttribute('href')"))
        .body.decode()
        .splitlines()
    )
    paid = sum(float(row.split(",")[rows[0].split(",").index("cost [EUR]")]) for row in rows[1:])
    assert tab.see("#history-figures strong") == f"{paid:,.0f} EUR"
    assert tab.texts("#history-charts .beside .legend span")[:2] == ["happened", "planned"]

    month = TODAY.replace(day=1) - timedelta(1)
    tab.click("[data-span=month]")
    tab.see("[aria-current]", "Month")
    tab.choose("#history-date", month.isoformat())
    tab.wait(f"document.getElementById('history-title').textContent === '{month:%B %Y}'")
    cost = tab.see("#history-figures strong")
    assert look_at(tab, "month") == []
    tab.click("nav a", "Statement")
    tab.click("#statement-view .previous[href]")
    tab.see("#statement-title", f"{month:%B %Y}")
    assert f"{float(tab.see('#statement .figure strong')[:-4].replace(',', '')):,.0f} EUR" == cost


def test_a_viewer_only_looks_and_the_record_names_the_operator_who_answers_an_alarm(tab, site):
    site.rig.edit("token:", f"users: {USERS}, token:")
    site.daemon.reload()
    raise_an_alarm(site)
    visit(tab, site)
    tab.see("#login-view")
    assert look_at(tab, "login") == []

    for name in ("Ben", "Anna"):
        tab.fill("[name=user]", name)
        tab.press("Tab")
        tab.type(PASSWORD)
        tab.press("Enter")
        tab.see("#alarms li", "What to do: Correct the line")
        if name == "Ben":
            assert tab.texts("button:enabled:not([tabindex]):not(.zoom)") == ["Log out Ben"]
            tab.click("#log-out")
    tab.click("nav a", "Alarms")
    tab.click("#all-alarms .acknowledge")
    tab.see("#all-alarms .state", "acknowledged by Anna")
    tab.click("#all-alarms .shelve")
    tab.click("#send")
    tab.see("#all-alarms .state", "shelved until")
    tab.click("#all-alarms .shelve", "Unshelve")
    tab.miss("#all-alarms .state", "shelved until")
    tab.click("nav a", "Events")
    tab.choose("#events-kind", "command")
    assert tab.see("#events li", "is acknowledged").endswith("Anna")
