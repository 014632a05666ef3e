"""One hour of the day, predicted from that hour on similar days: a Gaussian process.

Days are alike by being near in time, the same kind of day, and alike in weather. `Likeness` holds how much
of the variance each of these explains; only their ratios matter.
"""

from dataclasses import dataclass, replace

import numpy as np

from stoker.controller.plant.forecast import Role
from stoker.controller.timeline import Floats

DAY_NUMBER, WEEKDAY, WEATHER = 0, 1, slice(2, None)  # the columns of a day's description
FRIDAY = 4


@dataclass(frozen=True)
class Kernel:
    """The covariance between days in the Gaussian process."""

    noise: float = 0.09
    spell: float = 0.03  # what lasts a few days
    spell_days: float = 2.0
    drift: float = 0.1  # what changes over months
    drift_days: float = 400.0
    weekend: float = 0.9
    kind_of_day: float = 0.5  # working day, Saturday or Sunday
    weekday: float = 0.003
    curve: float = 0.7  # any smooth response to the weather
    slope: float = 1.0  # a straight one, which carries on to weather not yet seen
    by_kind: float = 0.2  # how much that response differs between kinds of day
    response_days: float = 1000.0
    residual: float = 0.5  # stands in for the weather on days without any
    unexplained_days: float = 15.0

    def between(self, days: Floats) -> Floats:
        apart = np.abs(days[:, None, DAY_NUMBER] - days[:, DAY_NUMBER])
        weekday = days[:, WEEKDAY]
        same_kind = _same(np.maximum(weekday, FRIDAY))
        calendar = self.weekend * _same(weekday > FRIDAY) + self.kind_of_day * same_kind
        lasting = (self.drift + calendar + self.weekday * _same(weekday)) * np.exp(-apart / self.drift_days)
        spells = self.spell * np.exp(-apart / self.spell_days)
        return np.asarray(10.0 + lasting + spells + self._by_weather(days[:, WEATHER], apart, same_kind))

    def _by_weather(self, weather: Floats, apart: Floats, same_kind: Floats) -> Floats:
        has = np.asarray(np.isfinite(weather).all(axis=1) & bool(weather.shape[1]))
        alike = np.zeros_like(apart)
        if has.any():
            weather = np.where(has[:, None], weather, 0.0)
            products = weather @ weather.T
            squares = np.diag(products)
            response = self.curve * np.exp(2 * products - squares - squares[:, None]) + self.slope * products
            alike += np.outer(has, has) * response * np.exp(-apart / self.response_days)
        if not has.all():
            alike += np.outer(~has, ~has) * self.residual * np.exp(-apart / self.unexplained_days)
        return np.asarray(alike * (1 + self.by_kind * same_kind))


_NO_WEEK = Kernel(weekend=0.0, kind_of_day=0.0, weekday=0.0, by_kind=0.0)
_HOMES = Kernel(weekend=0.02, kind_of_day=0.01, by_kind=0.02)
_MARKET = Kernel(noise=1.0, spell=0.2, weekday=0.05, residual=0.05, unexplained_days=30.0)

# The first of each is used until there is a week to judge by.
CANDIDATES: dict[Role, tuple[Kernel, ...]] = {
    "load": (
        Kernel(),  # a workplace
        Kernel(noise=0.015, spell=0.005, slope=3.0, residual=0.03),  # one run by time switches
        Kernel(noise=0.03, spell=0.01, weekday=0.5),  # one whose weekdays differ
        replace(_HOMES, noise=0.12, curve=0.3, slope=0.3),
        replace(_HOMES, noise=0.02, spell=0.005, slope=3.0),
        replace(_HOMES, noise=1.0, residual=0.1),  # one household, whose yesterday says little about today
    ),
    "price": (_MARKET, replace(_MARKET, noise=0.2), replace(_MARKET, noise=0.01, spell=0.01)),
    "generation": (
        replace(_NO_WEEK, noise=0.3, slope=10.0, residual=0.1, unexplained_days=60.0),
        replace(_NO_WEEK, noise=0.01, spell=0.003, slope=10.0),
    ),
    "weather": (replace(_NO_WEEK, noise=0.5, spell=0.5),),
}


def _same(labels: np.ndarray) -> Floats:
    return np.asarray(labels[:, None] == labels, dtype=float)


def predict(likeness: Kernel, days: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Values are known for the first `days`. Gives the rest, and each known day's surprise.

    A surprise is the error of predicting that day from the days before it alone, which the Cholesky factor
    yields at no cost. The first day has none.
    """
    known, mean = len(values), values.mean()
    covariance = likeness.between(days) + likeness.noise * np.eye(len(days))
    lower = np.linalg.cholesky(covariance)
    whitened = np.linalg.solve(lower[:known, :known], values - mean)
    surprises = np.diag(lower)[:known] * whitened
    surprises[0] = np.nan
    return mean + lower[known:, :known] @ whitened, surprises
