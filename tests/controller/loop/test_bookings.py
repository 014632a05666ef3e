"""Overrides with a `from`, and the words of the replies. The bench's clock starts on Monday at midnight."""

import pytest

from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from tests.support.bench import BATTERY, Bench, wired_plant
from tests.support.plants import MONDAY

SERVICE = {"run": "off", "from": "2026-01-12T02:00", "for": "1h", "id": "service"}


@pytest.fixture
def bench():
    bench = Bench(plan={"engine": 400})
    bench.poll()
    return bench


def booked(bench, name="engine"):
    return [(b.since - MONDAY) / HOUR for b in bench.controller.carried().bookings.get(name, ())]


def test_a_booking_acts_in_its_own_time_only_and_outlasts_a_restart(bench):
    assert bench.send("engine", SERVICE)["reason"] == "engine is booked to be off from 02:00 until 03:00"
    bench.expect((5, {}, {"engine.run": 1}))
    bench.restart()

    bench.expect((114, {}, {"engine.run": 1}), (1, {}, {"engine.run": 0}))
    assert booked(bench) == [] and bench.controller.overrides["engine"].id == "service"
    bench.expect((59, {}, {"engine.run": 0}), (3, {}, {"engine.run": 1}))


def test_plans_work_around_it_at_once_and_forget_it_when_it_is_cancelled():
    plant = wired_plant(step="1h")
    bench = Bench(plant, plan=Optimiser(plant))
    bench.poll()

    for command, wanted in ((SERVICE, [1, 1, 0, 1]), ({"cancel": "service"}, [1, 1, 1, 1])):
        assert bench.send("engine", command)["accepted"]
        bench.poll()
        assert bench.controller.plan.units["engine"].running.tolist() == wanted


def test_a_unit_has_several_and_each_is_cancelled_by_its_id_or_its_start(bench):
    for hour in (9, 5, 7):
        assert bench.send(
            "engine", {"setpoint": 250, "from": f"2026-01-12T0{hour}:00", "for": "2h", "id": hour}
        )["accepted"]
    assert booked(bench) == [5, 7, 9]

    assert "has 3 bookings" in bench.send("engine", "cancel")["reason"]
    assert "no such booking" in bench.send("engine", {"cancel": "2026-01-12T05:30"})["reason"]
    assert "still booked from 05:00" in bench.send("engine", "auto")["reason"]
    assert (
        bench.send("engine", {"cancel": 7})["reason"]
        == "the booking of engine from 07:00 until 09:00 is cancelled"
    )
    assert bench.send("engine", {"cancel": "2026-01-12T04:00:00Z"})["accepted"]
    assert booked(bench) == [9]
    assert bench.send("engine", "cancel")["accepted"] and booked(bench) == []


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"from": "2026-01-12T02:30"}, "overlaps the booking from 02:00 until 03:00"),
        ({"from": "2025-01-13T08:00"}, "'from' is in the past"),
        ({"from": "2028-01-13T08:00"}, "begins within"),
        ({"from": "Tuesday"}, "write 'from' like"),
        ({"from": 8}, "write 'from' like"),
        ({"from": "2026-03-29T02:30"}, "the clocks go forward"),
        ({"from": "2026-01-13T08:00", "until": "2026-01-13T07:00"}, "end before it begins"),
        ({"from": "2026-01-13T08:00", "run": "auto"}, "cannot be booked"),
        ({"from": "2026-01-13T08:00", "run": None, "setpoint": 900}, "outside the unit's range"),
    ],
)
def test_a_bad_booking_is_refused_and_changes_nothing(bench, keys, reason):
    bench.send("engine", SERVICE)
    reply = bench.send("engine", {"run": False} | keys)

    assert not reply["accepted"] and reason in reply["reason"]
    assert booked(bench) == [2] and not bench.controller.overrides


def test_a_booked_run_never_lifts_an_operators_stop_and_a_booked_stop_does_not_wait(bench):
    bench.send("engine", {"run": False, "for": "90min"})
    reply = bench.send("engine", {"setpoint": 250, "from": "2026-01-12T01:10", "for": "1h"})
    assert "the override in force comes first, until 01:30" in reply["reason"]
    bench.expect((89, {}, {"engine.run": 0}), (2, {}, {"engine.run": 1, "engine.setpoint": 250}))

    bench.send("engine", {"run": True, "for": "4h"})
    bench.send("engine", SERVICE)
    bench.expect((28, {}, {"engine.run": 1}), (1, {}, {"engine.run": 0}))


@pytest.mark.parametrize(
    ("unit", "payload", "reason"),
    [
        ("engine", "280.5", "engine is to be held at 280.5 kW until 04:00"),
        ("engine", {"run": False, "for": "2d"}, "engine is to be off until Wed 14 Jan 00:00"),
        ("engine", "280,5", "'280,5' has a comma, which could mean two things; write it like 80.5 or 1200"),
        (
            "battery",
            "-50",
            "battery is to be charging at 50 kW until 04:00; it is full, so for now it stays idle",
        ),
        ("tank", "off", "plans around this, so other machines may start or stop"),
        ("mode", "safe", "engine stops at once, and must then rest for 1h"),
    ],
)
def test_a_reply_names_the_unit_the_value_and_what_will_happen(unit, payload, reason):
    bench = Bench(
        wired_plant({"battery": BATTERY}, more="battery.soc battery.setpoint"), plan={"engine": 400}
    )
    bench.poll(readings={"battery.soc": 1.0})

    assert reason in bench.send(unit, payload)["reason"]
