"""A solver that hangs, dies or lies costs one plan, and never the process that asked."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from stoker.adapters.solver_process import SolverProcess
from stoker.controller.errors import PlanningError
from stoker.controller.solve.request import Effort, PlanRequest
from tests.support.plants import plant_of, situation_of

PLANT = plant_of("{grid: {type: grid, bus: power, buy: 0.2}, load: {type: demand, bus: power, power: 10}}")


def request(seconds=120):
    return PlanRequest(situation_of(PLANT, steps=2), effort=Effort(time_limit=seconds))


def child_whose_search(body):
    """The real child, with these lines in place of its search. `plans` are the real search's."""
    script = f"""
import ctypes, os, sys
from dataclasses import replace
from stoker.adapters import solver_child
from stoker.controller.solve.planner import Optimiser
real, hang = Optimiser.improving, ctypes.PyDLL(None).pause  # in C, holding the interpreter's lock
def improving(self, request):
    plans = list(real(self, request))
    {body}
Optimiser.improving = improving
solver_child.main(*sys.argv[1:])
"""
    return (sys.executable, "-c", script)


def test_it_plans_again_after_its_process_was_killed():
    before = set(psutil.Process().children())
    with SolverProcess(PLANT) as solver:
        assert solver.plan(request()).cost == pytest.approx(4)
        (child,) = set(psutil.Process().children()) - before
        child.kill()
        while child.status() != psutil.STATUS_ZOMBIE or child.num_threads() > 1:
            time.sleep(0.01)
        assert solver.plan(request()).cost == pytest.approx(4)
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize(
    ("body", "seconds", "message"),
    [
        ("hang(); yield", 0.5, "no plan was found within 0.5 s"),
        ("os.abort(); yield", 120, "died"),
        ("os.kill(os.getpid(), 9); yield", 120, "killed, as the system does when memory runs out"),
        ("raise RuntimeError('std::bad_alloc'); yield", 120, "out of memory on a plan of 2 steps; lengthen"),
        ("yield 'nonsense'", 120, "not a plan"),
        (
            "yield replace(plans[-1], dumped={bus: kw + 5 for bus, kw in plans[-1].dumped.items()})",
            120,
            "check",
        ),
    ],
)
def test_a_failing_solver_is_a_planning_error(body, seconds, message):
    with (
        SolverProcess(PLANT, command=child_whose_search(body)) as solver,
        pytest.raises(PlanningError, match=message),
    ):
        solver.plan(request(seconds))


def test_a_solver_that_prints_and_overruns_still_gives_its_best_plan():
    body = "os.write(1, b'Cbc0012I'); yield plans[-1]; request.effort.time_limit < 10 and hang()"
    with SolverProcess(PLANT, command=child_whose_search(body)) as solver:
        assert solver.plan(request()).cost == solver.plan(request(3)).cost == pytest.approx(4)


def test_closing_ends_a_search_in_another_thread():
    solver = SolverProcess(PLANT, command=child_whose_search("hang(); yield"))
    with ThreadPoolExecutor() as pool:
        solver.start()
        searching = pool.submit(solver.plan, request(600))
        while not solver._busy.locked():
            time.sleep(0.01)
        solver.close()
        with pytest.raises(PlanningError, match="cancelled"):
            searching.result(timeout=60)


def test_a_solver_in_mid_search_dies_with_its_parent(tmp_path):
    mark = tmp_path / "pid"
    body = f"os.symlink(str(os.getpid()), {str(mark)!r}); hang(); yield"
    script = "from tests.adapters.test_solver_process import *\n"
    script += f"SolverProcess(PLANT, command=child_whose_search({body!r})).plan(request(600))"
    parent = subprocess.Popen(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    )
    while not mark.is_symlink():
        assert parent.poll() is None
        time.sleep(0.05)
    child = psutil.Process(int(mark.readlink().name))
    parent.send_signal(signal.SIGKILL)
    parent.wait()
    for _ in range(600):
        if not child.is_running() or child.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.05)
    child.kill()
    pytest.fail("the solver outlived its parent")
