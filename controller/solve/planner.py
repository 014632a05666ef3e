"""From a situation to a checked plan."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from time import perf_counter

from stoker.controller.model.exact_curves import store_corrections
from stoker.controller.model.structure import Structures
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.check import checked
from stoker.controller.solve.dp.engine import DynamicProgramming
from stoker.controller.solve.request import PlanRequest
from stoker.controller.solve.solve_request import RequestSolver
from stoker.controller.solve.solver_names import EXACT_ENGINES, require_solver

SEARCH_SHARE = 0.85  # of the time limit; solvers overrun theirs, and the plan has yet to be read and sent


class Optimiser:
    """Plans one plant in this process. A solver that overruns is not stopped here: see `SolverProcess`."""

    def __init__(self, plant: Plant, stopwatch: Callable[[], float] = perf_counter) -> None:
        self._plant, self._stopwatch = plant, stopwatch
        self._exact = Structures(plant, exact=True)
        self._linear = self._exact if store_corrections(plant) else Structures(plant)

    def plan(self, request: PlanRequest) -> Plan:
        return checked(self._plant, request.inputs, deque(self.improving(request), maxlen=1)[0])

    def improving(self, request: PlanRequest) -> Iterator[Plan]:
        """Ever better plans, at least one, not yet checked."""
        require_solver(request.effort.solver)
        began = self._stopwatch()
        deadline = began + SEARCH_SHARE * request.effort.time_limit
        for plan in self._plans(request, lambda: deadline - self._stopwatch()):
            yield replace(plan, solve_seconds=self._stopwatch() - began)

    def _plans(self, request: PlanRequest, seconds_left: Callable[[], float]) -> Iterable[Plan]:
        if request.effort.solver == "dp":
            return [self._dynamic_programming.plan(request, seconds_left)]
        structures = self._exact if request.effort.solver in EXACT_ENGINES else self._linear
        return RequestSolver(structures.fitting(request.inputs), request, seconds_left).plans()

    @cached_property
    def _dynamic_programming(self) -> DynamicProgramming:
        return DynamicProgramming(self._plant)
