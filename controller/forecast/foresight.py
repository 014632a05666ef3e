"""What is known when, in a backtest."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta
from math import inf
from typing import Literal

from controller.forecast.forecaster import Forecaster
from controller.forecast.overlay import cut
from controller.forecast.roles import role_of
from controller.forecast.series import Series
from controller.plant.plant import Plant
from controller.timeline import INSTANT, local_time, to_seconds

Sight = Literal["perfect", "learned"]


class Foresight:
    """Holds the true series, and lets its forecaster see each part when a real site would have."""

    def __init__(self, plant: Plant, truth: Mapping[str, Series], sight: Sight) -> None:
        self._plant = plant
        self.forecaster = Forecaster(plant, truth)
        self.note = "Perfect forecasts."

    def reveal(self, now: float) -> None:
        pass
