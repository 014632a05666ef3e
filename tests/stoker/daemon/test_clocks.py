import time

import pytest

from stoker.daemon import clocks
from stoker.daemon.clocks import SimulatedClock, SystemClock
from tests.support.servers import wait_for


@pytest.mark.parametrize("step", [3600.0, -3600.0])
def test_a_step_of_the_system_clock_shows_once_and_only_when_asked_for(step):
    error = [0.0]
    clock = SystemClock(lambda: time.time() + error[0])
    assert clock.settle() == 0

    error[0] = step

    assert clock.now() == pytest.approx(time.time(), abs=60)
    assert wait_for(clock.settle) == pytest.approx(step, abs=1)
    assert clock.now() == pytest.approx(time.time() + step, abs=60)
    assert clock.settle() == 0


def test_a_simulation_that_leaps_has_passed_time_and_one_that_goes_back_is_a_step():
    clock = SimulatedClock(patient=True)
    clock.hear(1000.0, 1.0)
    clock.hear(9000.0, 1.0)
    assert (clock.settle(), clock.now()) == (0, 9000)

    clock.hear(2000.0, 1.0)
    clock.hear(2100.0, 1.0)

    assert (clock.settle(), clock.now(), clock.steady()) == (-7000, 2100, 9100)


def test_when_the_simulator_falls_silent_only_an_impatient_clock_runs_on(monkeypatch):
    monkeypatch.setattr(clocks, "SILENCE", 0.0)
    patient, impatient = SimulatedClock(patient=True), SimulatedClock()
    for clock in (patient, impatient):
        clock.hear(1000.0, 3600.0)

    wait_for(lambda: impatient.now() > 1100)

    assert patient.now() == 1000
