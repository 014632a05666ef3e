"""Under a simulated clock, keeps the simulator from running away from the daemon."""

from math import inf

from stoker.controller.plant.plant import Plant
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import INSTANT, step_start
from stoker.daemon.clocks import POLLS_A_STEP, SimulatedClock
from stoker.daemon.connections import PlantConnections

SIMULATOR_WAIT = 1.0  # seconds for its devices; only simulated time is lost by waiting


class SimulatorSync:
    """Keeps the simulator's clock from running ahead of the daemon."""

    def __init__(self, plant: Plant, clock: SimulatedClock, connections: PlantConnections) -> None:
        self._plant, self._clock, self._connections = plant, clock, connections
        self._awaited: PlanRequest | None = None
        self._awaited_since: float | None = None
        self._polled, self._next_poll = -inf, inf

    def asked(self, request: PlanRequest, now: float) -> None:
        self._awaited = request
        self._awaited_since = None if request.thorough else min(now, self._awaited_since or now)

    def answered(self, request: PlanRequest) -> None:
        if request is self._awaited:
            self._awaited_since = None

    @property
    def poll_is_due(self) -> bool:
        now = self._clock.now()
        return now > self._polled and now >= self._next_poll - INSTANT

    def let_run(self, now: float, is_costing: bool = False) -> None:
        """Once the writes have arrived, let it run on a little, and not past the present step.

        It stands still while the market's solver is costing a message.
        """
        control = self._plant.control
        lead, step_end = (
            self._clock.slack(control),
            step_start(now, control.step, self._plant.zone) + control.step,
        )
        until = now if is_costing else max(now, min(now + lead, step_end, self._latest_without_a_plan()))
        self._polled, self._next_poll = now, min(now + control.poll, until)
        if not self._connections.io.write_errors():  # a dead device is not waited for
            self._connections.io.flush(SIMULATOR_WAIT)
        self._connections.topics.hold_simulator(until, lead)

    def _latest_without_a_plan(self) -> float:
        """A slow clock runs on during a solve, as a real one would. A fast one would make it look long."""
        if self._awaited_since is None:
            return inf
        allowance = self._plant.control.step / POLLS_A_STEP
        return self._awaited_since + (allowance if self._clock.speed < allowance else 0.0)
