import pytest

from stoker.adapters.state_payloads import overrides_json
from tests.support.bench import BATTERY, Bench, wired_plant


@pytest.fixture
def bench():
    pair = {"type": "boiler", "count": 2, "inputs": {"gas": 110}, "outputs": {"heat": 100}}
    made = Bench(wired_plant({"battery": BATTERY, "pair": pair}, more="battery.setpoint"), plan={})
    made.poll()
    return made


@pytest.mark.parametrize(
    ("unit", "payload", "run", "setpoint", "until"),
    [
        ("engine", "on", True, None, "04:00"),
        ("engine", " OFF\r\n", False, None, "04:00"),
        ("engine", '"off"', False, None, "04:00"),
        ("engine", "\ufeff250.5", True, 250.5, "04:00"),
        ("engine", "0", False, None, "04:00"),
        ("engine", {"run": True, "setpoint": 300, "for": "90min"}, True, 300, "01:30"),
        ("engine", {"run": 0, "until": "2026-01-12T06:00"}, False, None, "06:00"),
        ("engine", {"run": "on", "until": "2026-01-12T06:00:00Z"}, True, None, "07:00"),
        ("battery", "-40", None, -40, "04:00"),
        ("pair_2", "off", False, None, "04:00"),
    ],
)
def test_accepted(bench, unit, payload, run, setpoint, until):
    assert bench.send(unit, payload)["accepted"]
    kept = overrides_json(bench.controller)[unit]
    assert (kept["run"], kept["setpoint"], kept["until"]) == (run, setpoint, f"2026-01-12T{until}:00+01:00")


@pytest.mark.parametrize(
    ("unit", "payload", "reason"),
    [
        ("engine", "150", "outside the unit's range, 200 to 400"),
        ("engine", "401", "outside"),
        ("battery", "101", "outside"),
        ("battery", "on", "cannot be switched on"),
        ("engine", "nan", "not a command"),
        ("engine", "1e999", "must be a number"),
        ("engine", "", "not a command"),
        ("engine", "[1]", "not a command"),
        ("engine", b"\xff\xfe", "UTF-8"),
        ("engine", '{"run": tru', "JSON"),
        ("engine", '{"run": true, "run": false}', "twice"),
        ("engine", '{"setpoint": NaN}', "must be a number"),
        ("engine", '{"run":' + "[" * 2000 + "]" * 2000 + "}", "nested"),
        ("engine", r'{"run": true, "id": "\ud800"}', "printable"),
        ("engine", {"setpoint": True}, "must be a number"),
        ("engine", {"run": 2}, "true or false"),
        ("engine", {}, "give 'run' or 'setpoint'"),
        ("engine", {"run": False, "setpoint": 300}, "takes no setpoint"),
        ("engine", {"setpont": 300}, "did you mean 'setpoint'"),
        ("engine", {"run": True, "for": 5}, "like 30min"),
        ("engine", {"run": True, "for": "400d"}, "at most"),
        ("engine", {"run": True, "until": "2026-01-11T00:00"}, "past"),
        ("engine", {"run": True, "until": 17}, "'until' like"),
        ("engine", {"run": True, "for": "1h", "until": "2026-01-13"}, "not both"),
        ("engine", {"run": True, "id": [1]}, "'id'"),
        ("engine", "x" * 5000, "4096 bytes"),
        ("engin", "on", "did you mean 'engine'"),
        ("pair", "on", "pair_1, pair_2"),
        ("heating", "off", "takes no orders"),
        ("mode", "manual", "not a mode"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refused(bench, unit, payload, reason):
    reply = bench.send(unit, payload)
    assert (reply["accepted"], overrides_json(bench.controller)) == (False, {})
    assert reason in reply["reason"]


def test_a_retained_command_is_refused_with_its_id(bench):
    reply = bench.send("engine", {"id": "a", "run": True}, retained=True)
    assert list(reply) == ["id", "topic", "accepted", "reason"]
    assert (reply["id"], reply["topic"], reply["accepted"]) == ("a", "override/engine/set", False)


def test_a_duplicate_is_applied_once_also_after_a_restart(bench):
    command = {"id": 7, "run": False, "for": "1h"}
    bench.send("engine", command)
    bench.send("engine", "auto")
    bench.restart()
    assert bench.send("engine", command)["accepted"]
    assert not bench.send("engine", command | {"run": True})["accepted"]
    assert overrides_json(bench.controller) == {}


def test_a_flood_is_refused_but_never_an_off(bench):
    assert sum(bench.send("engine", "on")["accepted"] for _ in range(100)) == 60
    assert bench.send("engine", "off")["accepted"]
    assert bench.send("mode", "safe")["accepted"]
    bench.poll()
    assert bench.send("engine", "on")["accepted"]


def test_off_beats_min_up_and_on_waits_for_min_down_and_says_so(bench):
    bench.send("engine", "300")
    bench.expect((1, {}, {"engine.run": 1, "engine.setpoint": 300}))
    bench.send("engine", "off")
    bench.expect((1, {}, {"engine.run": 0}))
    assert "waits until 01:02, when its minimum rest is over" in bench.send("engine", "on")["reason"]
    bench.expect((59, {}, {"engine.run": 0}), (1, {}, {"engine.run": 1}))


def test_an_override_is_planned_around_and_expires(bench):
    bench.send("battery", {"setpoint": 60, "for": "10min", "by": "night shift"}, who="http")
    assert overrides_json(bench.controller)["battery"]["by"] == "'night shift' by http"
    bench.expect((1, {}, {"battery.setpoint": 60}))
    assert bench.inputs.holds["battery"].setpoint == 60
    bench.expect((8, {}, {"battery.setpoint": 60}), (1, {}, {"battery.setpoint": 0}))
    assert (overrides_json(bench.controller), bench.inputs.holds) == ({}, {})
