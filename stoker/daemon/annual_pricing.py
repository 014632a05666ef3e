"""Prices for the yearly rules are worked out by their own thread and solver process, at low priority."""

import logging
from collections.abc import Mapping
from queue import Empty, SimpleQueue

from stoker.adapters.worker import Worker
from stoker.controller.errors import PlanningError
from stoker.controller.loop.controller import Controller
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.year.pricing import AnnualPricer
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest
from stoker.daemon.solvers import SolverFactory

log = logging.getLogger(__name__)


class AnnualPricingWorker:
    """No method but `close` waits for anything."""

    def __init__(self, plant: Plant, series: Mapping[str, Series], factory: SolverFactory) -> None:
        self._solver = factory(plant, background=True)
        self._pricer = AnnualPricer(plant, series, self._solver)
        self._requests: SimpleQueue[TrajectoryRequest] = SimpleQueue()
        self._answers: SimpleQueue[tuple[TrajectoryRequest, Trajectory | str]] = SimpleQueue()
        self._worker = Worker("year", self._answer)
        self._worker.start()

    def serve(self, controller: Controller, now: float) -> None:
        """From the poll job: hand over an answer that is ready, and pass on a request that is due."""
        if not self._answers.empty():
            controller.take_trajectory(*self._answers.get())
        if request := controller.trajectory_request(now):
            self._requests.put(request)
            self._worker.wake()

    def close(self) -> None:
        self._worker.stop()
        self._solver.close()
        self._worker.stop(timeout=2.0)

    def _answer(self) -> None:
        try:
            request = self._requests.get_nowait()
        except Empty:
            return
        self._answers.put((request, self._trajectory(request)))

    def _trajectory(self, request: TrajectoryRequest) -> Trajectory | str:
        try:
            return self._pricer.trajectory(request)
        except PlanningError as error:
            return str(error)
        except Exception as error:
            log.exception("The yearly rules could not be priced")
            return f"{type(error).__name__}: {error}"
