"""Prices for the yearly rules are worked out by their own thread and solver process, at low priority."""

import logging
from collections.abc import Mapping
from queue import Empty, SimpleQueue

from controller.errors import PlanningError
from controller.forecast.series import Series
from controller.loop.controller import Controller
from controller.plant.plant import Plant
from controller.year.course import Course, CourseRequest
from controller.year.navigator import Navigator
from stoker.daemon.solvers import SolverFactory
from stoker.daemon.worker import Worker

log = logging.getLogger(__name__)


class Navigation:
    """No method but `close` waits for anything."""

    def __init__(self, plant: Plant, series: Mapping[str, Series], factory: SolverFactory) -> None:
        self._solver = factory(plant, background=True)
        self._navigator = Navigator(plant, series, self._solver)
        self._requests: SimpleQueue[CourseRequest] = SimpleQueue()
        self._answers: SimpleQueue[tuple[CourseRequest, Course | str]] = SimpleQueue()
        self._worker = Worker("year", self._answer)
        self._worker.start()

    def serve(self, controller: Controller, now: float) -> None:
        """From the poll job: hand over an answer that is ready, and pass on a request that is due."""
        if not self._answers.empty():
            controller.take_course(*self._answers.get())
        if request := controller.course_request(now):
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
        self._answers.put((request, self._course(request)))

    def _course(self, request: CourseRequest) -> Course | str:
        try:
            return self._navigator.course(request)
        except PlanningError as error:
            return str(error)
        except Exception as error:
            log.exception("The yearly rules could not be priced")
            return f"{type(error).__name__}: {error}"
