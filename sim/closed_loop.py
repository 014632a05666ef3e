"""The controller and the simulator, joined without sockets or a wall clock."""

from time import perf_counter

from controller.errors import PlanningError
from controller.forecast.foresight import Foresight
from controller.loop.controller import Controller, Decision
from controller.loop.snapshot import Reading, Snapshot
from controller.plant.wiring import is_written
from controller.solve.request import Planner, PlanRequest
from sim.simulator import Simulator

MOST_PLANS_A_POLL = 3


class ClosedLoop:
    """The simulated clock stands still while a plan is made."""

    def __init__(
        self, simulator: Simulator, controller: Controller, sight: Foresight, planner: Planner | None
    ) -> None:
        self.simulator, self.controller, self._sight, self._planner = simulator, controller, sight, planner
        self.replan_seconds: list[float] = []
        self.failures: list[str] = []
        self._write_errors: dict[str, str] = {}

    def poll(self) -> Decision:
        """Read, decide and write; and plan, if the controller asks for it."""
        self._sight.reveal(self.simulator.now)
        snapshot = self._snapshot()
        began = perf_counter()
        decision = self._decide(snapshot)
        for _ in range(MOST_PLANS_A_POLL):
            if decision.request is None:
                break
            self._plan(decision.request, began)
            began = perf_counter()
            decision = self._decide(snapshot)
        else:
            if decision.request is not None:
                self._plan(decision.request, began)
        return decision

    def _snapshot(self) -> Snapshot:
        simulator, now = self.simulator, self.simulator.now
        values = simulator.read() | {
            p: v for p, v in simulator.panel.values.items() if simulator.is_reachable(p)
        }
        readings = {point: Reading(value, now) for point, value in values.items()}
        for point in simulator.plant.points.keys() - values.keys():
            if not (is_written(point) and simulator.is_reachable(point)):
                readings[point] = Reading(None, now, "no reply")
        return Snapshot(now, readings, dict(self._write_errors))

    def _decide(self, snapshot: Snapshot) -> Decision:
        decision = self.controller.poll(snapshot)
        for point, value in decision.writes.items():
            self.simulator.write(point, value)
            if self.simulator.is_reachable(point):
                self._write_errors.pop(point, None)
            else:
                self._write_errors[point] = "no reply"
        return decision

    def _plan(self, request: PlanRequest, began: float) -> None:
        assert self._planner is not None, "rules ask for no plan"
        try:
            plan = self._planner.plan(request)
        except PlanningError as error:
            self.failures.append(str(error))
            self.controller.plan_failed(request, str(error))
        else:
            self.replan_seconds.append(perf_counter() - began)
            self.controller.take_plan(request, plan)
