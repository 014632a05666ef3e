"""Alarms after ISA-18.2: their states, delays against chatter, and one alarm for one cause."""

import json

import pytest

from stoker.adapters.commands import read_command
from stoker.adapters.state_payloads import state_json
from stoker.controller.loop.alarm_catalogue import guidance
from stoker.controller.loop.alarms import Alarms
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.snapshot import Quality, Reading, Snapshot
from stoker.controller.plant.plant import Plant
from stoker.hmi.alarm_list import alarm_list
from tests.support.bench import Bench, wired_plant
from tests.support.plants import MONDAY

FAULT = "fault:engine"


@pytest.fixture
def bench():
    bench = Bench(plan={"boiler": 400})
    bench.poll(readings={"engine.fault": 1})
    assert bench.alarms == {FAULT}
    return bench


def answer(bench, payload, name=FAULT):
    raw = (json.dumps(payload) if isinstance(payload, dict) else payload).encode()
    return bench.controller.command(
        read_command(f"alarm/{name}/set", raw, bench.now, "Europe/Berlin", "mqtt"), bench.now
    )


def listed(bench):
    return {alarm["name"]: alarm["state"] for alarm in alarm_list(bench.controller.moment())}


def test_an_acknowledgement_outlasts_a_restart_and_ends_with_the_alarm(bench):
    assert (
        answer(bench, {"action": "acknowledge", "by": "Anna"}).reason
        == "the alarm “engine has tripped” is acknowledged"
    )
    bench.restart()
    bench.poll()
    assert listed(bench) == {FAULT: "since 00:00 · acknowledged by Anna (by MQTT)"}

    bench.run(20, {"engine.fault": 0})
    assert listed(bench) == {}
    bench.poll(readings={"engine.fault": 1})
    assert [(a["priority"], a["acknowledged"]) for a in state_json(bench.controller)["alarms"]] == [
        ("high", False)
    ]


def test_an_alarm_that_nobody_saw_stays_listed_until_someone_does(bench):
    bench.run(20, {"engine.fault": 0})
    bench.restart()
    bench.poll()

    assert bench.alarms == set() and listed(bench)[FAULT].startswith("over; it stood from 00:00")
    assert answer(bench, "ack").accepted and listed(bench) == {}
    assert "there is no alarm" in answer(bench, "ack").reason


def test_one_that_ended_while_stoker_was_down_is_cleared_in_the_end(bench):
    bench.controller.set_alarm("database", "it is down")
    bench.poll()
    bench.restart()
    bench.run(7)
    assert [alarm.name for decision in bench.log for alarm in decision.cleared] == ["database"]


def test_a_shelf_silences_the_alarm_point_until_it_expires_and_the_fault_still_counts(bench):
    assert "at most 7d" in answer(bench, {"action": "shelve", "for": "8d"}).reason
    assert answer(bench, {"action": "shelve", "for": "30min"}).reason.endswith("is shelved until 00:30")
    bench.send("engine", "on")
    bench.restart()

    bench.expect((29, {}, {"alarm": 0, "engine.run": 0}), (1, {}, {"alarm": 1}))
    assert answer(bench, "shelve").accepted and answer(bench, "unshelve").accepted
    bench.expect((1, {}, {"alarm": 1}))


def test_a_site_sets_its_own_priorities_by_name_or_by_kind():
    own = {"fault": "low", "fault:boiler": "urgent"}
    assert [guidance(name, own).priority for name in (FAULT, "fault:boiler", "short:heat")] == [
        "low",
        "urgent",
        "urgent",
    ]
    assert guidance("feed spot", {}).title == "The feed of spot fails"


def alarms_of(plant):
    return Alarms(plant, SavedState(MONDAY, "auto", "auto"), MONDAY)


@pytest.mark.parametrize("period", [2, 20, 200])
def test_a_cause_that_chatters_is_raised_twice_and_no_more(period):
    alarms, raised, cleared = alarms_of(wired_plant()), [], []
    for second in range(3000):
        is_on = second < 2000 and second % period < period / 2
        up, down = alarms.update({"broker": "it is down"} if is_on else {}, Snapshot(MONDAY + second))
        raised, cleared = raised + [second] * len(up), cleared + [second] * len(down)

    assert raised == [0, period]
    assert cleared[0] == period / 2 and len(cleared) == 2 and cleared[1] <= 2300


def two_devices(same_cable):
    keys = {point: {"modbus": "meter"} for point in ("heating.power", "load.power")}
    plant = wired_plant().model_dump(exclude_unset=True, include={"version", "site", "buses"})
    return Plant.model_validate(
        plant
        | {
            "units": {"grid": {"type": "grid", "bus": "power", "buy": 0.2}}
            | {
                name: {"type": "demand", "bus": "power", "power": 1} for name in ("a", "b", "heating", "load")
            },
            "connections": {
                "modbus": {
                    "plc": {"host": "127.0.0.1"},
                    "meter": {"host": "127.0.0.1", "port": 502 if same_cable else 503, "device_id": 2},
                }
            },
            "points": {
                point: {"modbus": "plc", "table": "input", "address": place} | keys.get(point, {})
                for place, point in enumerate(("a.power", "b.power", *keys))
            },
        }
    )


@pytest.mark.parametrize(
    ("same_cable", "silent", "expected"),
    [
        (False, "a b", {"connection:plc"}),
        (False, "a", {"reading:a.power"}),
        (False, "a b heating load", {"connection:plc", "connection:meter"}),
        (True, "a b", {"connection:plc"}),
        (True, "a b heating load", {"connection:127.0.0.1:502"}),
    ],
)
def test_a_cable_fault_is_one_alarm_from_its_first_lost_point_to_its_last(same_cable, silent, expected):
    plant = two_devices(same_cable)
    alarms, points, raised = alarms_of(plant), [f"{name}.power" for name in silent.split()], []
    good = {point: Reading(1.0, MONDAY) for point in plant.points}
    bad = good | dict.fromkeys(points, Reading(None, MONDAY, "no answer", Quality.NO_CONTACT))
    for second, (readings, lost) in enumerate(
        [(bad, points[:1]), (bad, points), (good, points[-1:]), (good, [])]
    ):
        causes = {f"reading:{point}": "it is lost" for point in lost}
        raised += alarms.update(causes, Snapshot(MONDAY + second, readings))[0]

    assert sorted(alarm.name for alarm in raised) == sorted(expected) and not alarms.standing


@pytest.mark.parametrize(
    ("is_still_read", "expected"), [(False, "connection:plc"), (True, "write:engine.run")]
)
def test_writes_that_fail_are_the_cables_fault_only_if_nothing_has_been_read_since(is_still_read, expected):
    alarms = alarms_of(wired_plant())
    for second, causes in enumerate(({}, {}, {"write:engine.run": "it is stuck"}), start=1):
        readings = {"tank.soc": Reading(0.5, MONDAY + second * is_still_read)}
        alarms.update(causes, Snapshot(MONDAY + second, readings, {"engine.run": "no reply"}))

    assert list(alarms.standing) == [expected]
