"""Sensors that do not show the truth: gain, bias, noise and delay."""

from collections import deque
from collections.abc import Mapping
from random import Random

from stoker.controller.plant.simulation import SensorError
from stoker.controller.timeline import INSTANT


class ImperfectSensors:
    """Applies the errors under `simulation.sensors` to the true values."""

    def __init__(self, errors: Mapping[str, SensorError], random: Random) -> None:
        self._errors, self._random = errors, random
        self._past: dict[str, deque[tuple[float, float]]] = {
            point: deque() for point, error in errors.items() if error.delay
        }

    @property
    def has_delays(self) -> bool:
        return bool(self._past)

    def record(self, now: float, truth: Mapping[str, float]) -> None:
        """Keep, for each delayed sensor, the values from the one that it shows now onwards."""
        for point, past in self._past.items():
            if point in truth:
                past.append((now, truth[point]))
            while len(past) > 1 and past[1][0] <= now - self._errors[point].delay + INSTANT:
                past.popleft()

    def shown(self, point: str, value: float) -> float:
        if (error := self._errors.get(point)) is None:
            return value
        if past := self._past.get(point):
            value = past[0][1]
        return error.gain * value + error.bias + (error.noise and self._random.gauss(0.0, error.noise))
