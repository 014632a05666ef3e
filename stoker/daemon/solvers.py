"""Plans are made in child processes, watched by threads that the poll job never waits for."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from stoker.adapters.worker import Worker
from stoker.controller.errors import PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.request import PlanRequest
from stoker.daemon.inbox import SolverAnswer

log = logging.getLogger(__name__)

WORTH_WAITING = 2.0  # seconds: an outdated solve gets this long, since ending it costs a new process
CALM = 1.0  # seconds without a newer request before a thorough search begins


class PlanSolver(Protocol):
    """Solves one plan request at a time, and can be interrupted."""

    def plan(self, request: PlanRequest) -> Plan: ...

    def cancel(self) -> None: ...

    def close(self) -> None: ...


class SolverFactory(Protocol):
    """Makes a solver for a plant."""

    def __call__(self, plant: Plant, *, background: bool) -> PlanSolver: ...


@dataclass(frozen=True)
class _Job:
    request: PlanRequest
    asked: float  # monotonic


class _SolverWorker:
    """One solver, which works on the newest request that it was given."""

    def __init__(
        self, make: Callable[[], PlanSolver], deliver: Callable[[SolverAnswer], None], delay: float
    ) -> None:
        self._make, self._deliver, self._delay = make, deliver, delay
        self._solver: PlanSolver | None = None
        self._newest: _Job | None = None
        self._running: _Job | None = None
        self._began = 0.0
        self._lock = threading.Lock()
        self._worker = Worker("solver", self._solve_newest, rest=delay or None)
        self._worker.start()

    def want(self, job: _Job | None) -> None:
        with self._lock:
            self._newest = job
        self._worker.wake()

    def end_outdated(self) -> None:
        with self._lock:
            outdated = self._running is not None and self._running is not self._newest
            if self._solver and outdated and time.monotonic() - self._began > WORTH_WAITING:
                self._solver.cancel()

    def close(self) -> None:
        self._worker.stop()
        self.want(None)
        if self._solver:
            self._solver.cancel()
        self._worker.stop(timeout=2.0)
        if self._solver:
            self._solver.close()

    def _solve_newest(self) -> None:
        with self._lock:
            job = self._newest
            if job is None or time.monotonic() - job.asked < self._delay:
                return
            self._running, self._began = job, time.monotonic()
        outcome = self._solve(job.request)
        with self._lock:
            self._running = None
            if job is not self._newest:
                return
            self._newest = None
        self._deliver(SolverAnswer(job.request, outcome, time.monotonic() - job.asked))

    def _solve(self, request: PlanRequest) -> Plan | str:
        try:
            self._solver = self._solver or self._make()
            return self._solver.plan(request)
        except PlanningError as error:
            return str(error)
        except Exception as error:
            log.exception("The solver failed")
            return f"the solver failed: {type(error).__name__}: {error}"


class Solvers:
    """Thorough searches have a process of their own, at low priority: they never delay a re-plan."""

    def __init__(self, plant: Plant, factory: SolverFactory, deliver: Callable[[SolverAnswer], None]) -> None:
        self._urgent = _SolverWorker(lambda: factory(plant, background=False), deliver, delay=0.0)
        self._thorough = _SolverWorker(lambda: factory(plant, background=True), deliver, delay=CALM)

    def ask(self, request: PlanRequest, asked: float) -> None:
        """Outdates every earlier request. `asked` is the snapshot's monotonic time."""
        job = _Job(request, asked)
        self._urgent.want(None if request.thorough else job)
        self._thorough.want(job if request.thorough else None)

    def watch(self) -> None:
        """Call often, from any thread but the poll job's."""
        self._urgent.end_outdated()
        self._thorough.end_outdated()

    def close(self) -> None:
        self._urgent.close()
        self._thorough.close()
