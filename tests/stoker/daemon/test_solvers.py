"""Which request is solved when, with solvers that end when they are told to."""

import queue
import time
from types import SimpleNamespace

import pytest

from stoker.controller.errors import PlanningError
from stoker.daemon import solvers
from stoker.daemon.solvers import Solvers
from tests.support.servers import wait_for


class Bench:
    def __init__(self):
        self.begun, self.answers = [], []
        self.solvers = Solvers(None, self._solver, self.answers.append)

    def ask(self, name, thorough=False):
        request = SimpleNamespace(name=name, thorough=thorough, outcome=queue.Queue())
        self.solvers.ask(request, time.monotonic())
        return request

    def _solver(self, _plant, background):
        working_on = []

        def plan(request):
            working_on[:] = [request]
            self.begun.append((request.name, background))
            if isinstance(outcome := request.outcome.get(), Exception):
                raise outcome
            return outcome

        def cancel():
            working_on[0].outcome.put(PlanningError("cancelled"))

        return SimpleNamespace(plan=plan, cancel=cancel, close=lambda: None)


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(solvers, "CALM", 0.05)
    monkeypatch.setattr(solvers, "WORTH_WAITING", 0.0)
    bench = Bench()
    yield bench
    bench.solvers.close()


def test_an_urgent_request_does_not_wait_for_a_thorough_search(bench):
    bench.ask("search", thorough=True)
    wait_for(lambda: bench.begun)

    bench.ask("trip").outcome.put("a plan")

    assert [answer.outcome for answer in wait_for(lambda: bench.answers)] == ["a plan"]
    assert bench.begun == [("search", True), ("trip", False)]


def test_an_outdated_solve_is_ended_and_only_the_newest_request_is_answered(bench):
    bench.ask("first")
    wait_for(lambda: bench.begun)
    bench.ask("second")
    bench.ask("third").outcome.put("a plan")

    wait_for(lambda: bench.solvers.watch() or bench.answers)

    assert [name for name, _ in bench.begun] == ["first", "third"]
    assert [answer.request.name for answer in bench.answers] == ["third"]


def test_any_error_of_a_solver_becomes_a_cause(bench):
    bench.ask("doomed").outcome.put(MemoryError("no room"))

    assert "MemoryError: no room" in wait_for(lambda: bench.answers)[0].outcome
