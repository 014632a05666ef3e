"""Answers the loop's requests for a course. That may take a minute, so the daemon gives it a thread."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from stoker.controller.errors import PlanningError
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import INSTANT, step_start
from stoker.controller.year.column_generation import FIRST_TRIALS, ColumnGeneration
from stoker.controller.year.expectation import YearForecast, departures
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest
from stoker.controller.year.week_plans import WeekPlanner
from stoker.controller.year.weeks import WEEK, TypicalWeeks, week_step, weeks_between

DEPARTURE = 0.03  # of a load from its forecast, that calls for new typical weeks
LAST_SHARE = 0.25  # of the time that they were chosen for: after that, they no longer suit what is left
GUESSES_LAST = 4 * WEEK
BETWEEN_TRIALS = 2 * WEEK


@dataclass(frozen=True, eq=False)
class _Pricing:
    survey: ColumnGeneration
    expectation: YearForecast
    time: float
    end: float


class AnnualPricer:
    """`forecast` holds the year's series, or an earlier year's, as far as there are any."""

    def __init__(self, plant: Plant, forecast: Mapping[str, Series], planner: Planner) -> None:
        self._plant, self._forecast = plant, forecast
        self._planner = WeekPlanner(plant, planner)
        self._chart: _Pricing | None = None
        self._tried_at = -inf

    def trajectory(self, request: TrajectoryRequest) -> Trajectory:
        """Raises `PlanningError` if there is none."""
        yearly, trials = self._plant.yearly, int(request.time - self._tried_at >= BETWEEN_TRIALS)
        if self._chart is None or self._is_stale(self._chart, request):
            self._chart, trials = self._new_chart(request), FIRST_TRIALS
        self._tried_at = request.time if trials else self._tried_at
        trajectory = self._chart.survey.trajectory(
            request.time, request.amounts, yearly.margin, yearly.meter_error, trials
        )
        guessed = self._chart.expectation.guessed
        # On a guess no rule is given up, and no plan is held to an allowance.
        return replace(trajectory, guessed=guessed, least={}) if guessed else trajectory

    def _is_stale(self, chart: _Pricing, request: TrajectoryRequest) -> bool:
        age = request.time - chart.time
        if request.end != chart.end or age < -INSTANT:
            return True
        if chart.expectation.guessed and age >= GUESSES_LAST:
            return True
        scales, assumed = departures(self._plant, self._forecast, request.known), chart.expectation.scales
        has_departed = any(abs(scale - assumed.get(name, 1.0)) > DEPARTURE for name, scale in scales.items())
        return age >= WEEK and (
            has_departed or chart.end - request.time < LAST_SHARE * (chart.end - chart.time)
        )

    def _new_chart(self, request: TrajectoryRequest) -> _Pricing:
        plant, step = self._plant, week_step(self._plant)
        start = step_start(request.time, step, plant.zone)
        expectation = YearForecast.of(plant, self._forecast, request.known, start, request.end)
        if expectation is None:
            raise PlanningError("a series has neither a forecast nor a past")
        typical = TypicalWeeks.of(
            plant, expectation.series, weeks_between(start, request.end, step, plant.zone)
        )
        return _Pricing(ColumnGeneration(self._planner, typical), expectation, request.time, request.end)
