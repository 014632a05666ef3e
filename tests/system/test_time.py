"""Steps of the system clock, both clock changes, and a simulation at any speed."""

import time
from datetime import datetime

import pytest

from stoker.controller.timeline import DAY, HOUR
from stoker.daemon.clocks import SimulatedClock, SystemClock
from tests.support.rig import PATIENCE
from tests.support.servers import wait_for


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize("step", [6 * HOUR, -6 * HOUR])
def test_a_step_of_the_system_clock_shortens_nothing_and_makes_nothing_stale(rig, step):
    error = [0.0]
    daemon = rig.daemon(SystemClock(lambda: time.time() + error[0]))
    rig.await_write("engine.run", 1)
    rig.command("override/boiler/set", {"setpoint": 100, "for": "1h"})
    until = seconds(rig.messages("override/boiler")[-1]["until"])
    rig.await_state()

    error[0] = step

    wait_for(lambda: abs(seconds(rig.messages("plan")[-1]["time"][0]) - time.time() - step) < 300)
    rig.await_polls()
    assert seconds(rig.messages("override/boiler")[-1]["until"]) == pytest.approx(until + step, abs=2)
    assert rig.await_state()["setpoints"]["engine"]["run"]
    assert not any(state["alarms"] for state in rig.messages("state"))
    assert daemon.view.measured.keys() >= {"tank.soc", "heating.power"}


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2026-03-29T00:00+01:00", ["00+01", "01+01", "03+02", "04+02", "05+02"]),
        ("2026-10-25T00:00+02:00", ["00+02", "01+02", "02+02", "02+01", "03+01"]),
    ],
)
def test_each_hour_of_a_clock_change_gets_one_plan_at_any_speed(broker, rig_with, start, hours):
    rig = rig_with(broker, start=seconds(start), poll="5s")
    rig.simulate(speed=1000 * DAY, end=rig.start + 4.5 * HOUR, patient=True)
    rig.daemon(SimulatedClock(patient=True))

    assert rig.live.finished.wait(PATIENCE)

    firsts = [plan["time"][0] for plan in rig.messages("plan")]
    assert list(dict.fromkeys(first[11:13] + first[19:22] for first in firsts)) == hours
    assert not any(state["alarms"] for state in rig.messages("state"))
    assert rig.simulator.starts["engine"] == 1
    assert not rig.simulator.unserved
    assert not any(rig.simulator.audit.counts().values())
