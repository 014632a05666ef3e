"""Yearly rules in the daemon."""

import threading
import time
from datetime import datetime

from stoker.controller.timeline import DAY
from stoker.controller.year.pricing import AnnualPricer
from stoker.daemon.clocks import SystemClock

START = datetime.fromisoformat("2026-12-30T12:10+01:00").timestamp()
RULES = """\
yearly: {budgets: {service: {per: engine.hours, at_most: 5000}}}
totals: {year: {engine.hours: 4000}}
connections:"""


def test_polls_go_on_while_rules_are_priced_and_state_says_how_they_stand(broker, rig_with, monkeypatch):
    may_answer, trajectory = threading.Event(), AnnualPricer.trajectory
    monkeypatch.setattr(
        AnnualPricer, "trajectory", lambda *asked: may_answer.wait(DAY) and trajectory(*asked)
    )
    rig = rig_with(broker, start=START)
    rig.edit("connections:", RULES)
    error = START - time.time()
    daemon = rig.simulate().daemon(SystemClock(lambda: time.time() + error))

    rig.await_write("engine.run", 1)
    rig.await_polls()
    assert rig.await_state()["yearly"]["service"]["status"] == "unknown"

    may_answer.set()
    state = rig.await_state(lambda state: state["yearly"]["service"]["on_course"])
    assert 4035 < state["yearly"]["service"]["conditions"]["total"]["expected"] < 4037  # it runs to the end

    rig.edit("engine.hours: 4000", "engine.hours: 5001")
    daemon.reload()
    assert rig.await_alarm("yearly:service")["cause"] == "the yearly rule 'service' is lost for this year"
