"""Answers the loop's requests for a trajectory. That may take a minute, so the daemon gives it a thread."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from stoker.controller.errors import PlanningError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import INSTANT, step_start
from stoker.controller.year.column_generation import FIRST_TRIALS
from stoker.controller.year.expectation import YearForecast, departures
from stoker.controller.year.steering import Steering, Trust
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest
from stoker.controller.year.week_plans import WeekPlanner
from stoker.controller.year.weeks import WEEK, week_step, weeks_between

DEPARTURE = 0.03  # of a load from its forecast, that calls for new typical weeks
LAST_SHARE = 0.25  # of the time that they were chosen for: after that, they no longer suit what is left
GUESSES_LAST = 4 * WEEK
BETWEEN_TRIALS = 2 * WEEK


@dataclass(frozen=True, eq=False)
class _Basis:
    """One forecast of the rest of the year, made at `time`, and the plans that rest on it."""

    steering: Steering
    forecast: YearForecast
    time: float
    end: float


class AnnualPricer:
    """Prices the yearly rules for the loop.

    `forecast` holds the year's series, or an earlier year's, as far as there are any. It `is_certain` in a
    backtest with perfect forecasts.
    """

    def __init__(
        self, plant: Plant, forecast: Mapping[str, Series], planner: Planner, is_certain: bool = False
    ) -> None:
        self._plant, self._forecast, self._is_certain = plant, forecast, is_certain
        self._planner = WeekPlanner(plant, planner)
        self._basis: _Basis | None = None
        self._tried_at = -inf

    def trajectory(self, request: TrajectoryRequest) -> Trajectory:
        """Raises `PlanningError` if there is none."""
        trials = int(request.time - self._tried_at >= BETWEEN_TRIALS)
        if self._basis is None or self._is_stale(self._basis, request):
            self._basis, trials = self._new_basis(request), FIRST_TRIALS
        self._tried_at = request.time if trials else self._tried_at
        trajectory = self._basis.steering.trajectory(
            request.time, request.books, request.state, self._plant.yearly.meter_error, trials
        )
        return replace(trajectory, guessed=self._basis.forecast.guessed)

    def _is_stale(self, basis: _Basis, request: TrajectoryRequest) -> bool:
        age = request.time - basis.time
        if request.end != basis.end or age < -INSTANT:
            return True
        if basis.forecast.guessed and age >= GUESSES_LAST:
            return True
        scales, assumed = departures(self._plant, self._forecast, request.known), basis.forecast.scales
        has_departed = any(abs(scale - assumed.get(name, 1.0)) > DEPARTURE for name, scale in scales.items())
        return age >= WEEK and (
            has_departed or basis.end - request.time < LAST_SHARE * (basis.end - basis.time)
        )

    def _new_basis(self, request: TrajectoryRequest) -> _Basis:
        plant, step = self._plant, week_step(self._plant)
        start = step_start(request.time, step, plant.zone)
        forecast = YearForecast.of(plant, self._forecast, request.known, start, request.end)
        if forecast is None:
            raise PlanningError("a series has neither a forecast nor a past")
        weeks = weeks_between(start, request.end, step, plant.zone)
        trust = Trust.GUESSED if forecast.guessed else Trust.CERTAIN if self._is_certain else Trust.FORECAST
        steering = Steering(self._planner, forecast.series, weeks, request.state, trust)
        return _Basis(steering, forecast, request.time, request.end)
