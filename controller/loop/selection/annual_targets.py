"""The loop's side of the yearly rules: it asks for a trajectory now and then, and steers by the last."""

from copy import deepcopy
from math import inf
from typing import Any

from stoker.controller.billing.books import Books
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.timeline import HOUR, INSTANT, Timeline
from stoker.controller.year.standing import AT_RISK, MISSED, standing
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest

REFRESH = 6 * HOUR
RETRY = HOUR


class AnnualTargets:
    """It does only arithmetic. Whoever drives the loop has requests answered by an `AnnualPricer`."""

    def __init__(self, plant: Plant, forecaster: Forecaster, books: Books) -> None:
        self._plant, self._forecaster, self._books = plant, forecaster, books
        self._trajectory: Trajectory | None = None
        self._pending: TrajectoryRequest | None = None
        self._asked_at, self._failure = -inf, ""

    def request(self, now: float, state: PlantState | None = None) -> TrajectoryRequest | None:
        """One at a time: each must be answered."""
        if not self._plant.yearly.rules or self._pending or now >= self._books.year.end - INSTANT:
            return None
        wait = RETRY if self._failure else REFRESH if self.trajectory else 0.0
        if 0 <= now - self._asked_at < wait - INSTANT:
            return None
        known = {name: self._forecaster.past(name, now) for name in self._plant.series_names}
        units = dict(state or self._plant.initial_state(now))
        self._pending, self._asked_at = TrajectoryRequest(now, deepcopy(self._books), units, known), now
        return self._pending

    def take(self, request: TrajectoryRequest, answer: Trajectory | str) -> None:
        """A trajectory, or the cause of there being none; then the last one stays."""
        if request is self._pending:
            self._pending, self._failure = None, answer if isinstance(answer, str) else ""
            self._trajectory = self._trajectory if isinstance(answer, str) else answer

    def guidance(self, timeline: Timeline) -> dict[str, float]:
        trajectory, error = self.trajectory, self._plant.yearly.meter_error
        return (
            trajectory.guidance(self._plant, self._books, timeline.start, timeline.end, error)
            if trajectory
            else {}
        )

    def standing(self, now: float) -> dict[str, Any]:
        return standing(self._plant, self._books.year.amounts, self._books.year.bill, now, self.trajectory)

    def alarms(self, now: float) -> dict[str, str]:
        if not self._plant.yearly.rules:
            return {}
        alarms = {"yearly": f"the yearly rules cannot be priced: {self._failure}"} if self._failure else {}
        for name, rule in self.standing(now).items():
            if rule["status"] in (AT_RISK, MISSED):
                fate = "is lost for this year" if rule["status"] == MISSED else "is not on course"
                if rule["given_up"]:
                    fate = "is given up for this year, as keeping it would cost more than it earns"
                alarms[f"yearly:{name}"] = f"the yearly rule {name!r} {fate}"
        return alarms

    @property
    def trajectory(self) -> Trajectory | None:
        return (
            self._trajectory
            if self._trajectory and abs(self._trajectory.end - self._books.year.end) < INSTANT
            else None
        )
