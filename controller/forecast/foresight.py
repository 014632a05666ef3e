"""What is known when, in a backtest."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.history import QUARTER
from stoker.controller.forecast.overlay import cut
from stoker.controller.forecast.publication import published_until
from stoker.controller.forecast.roles import role_of
from stoker.controller.plant.forecast import Role
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, INSTANT, Timeline

Sight = Literal["perfect", "learned"]

OLDEST_REPLAYED = 28 * DAY  # before the start; older forecasts teach nothing more
ROUNDING = 1e-6


class IssuedForecast(NamedTuple):
    """A forecast from an archive, and when it came out."""

    issued: float
    name: str
    series: Series


class Foresight:
    """Holds the true series, and lets its forecaster see each part when a real site would have."""

    def __init__(
        self, plant: Plant, truth: Mapping[str, Series], sight: Sight, archive: Sequence[IssuedForecast] = ()
    ) -> None:
        """With `learned` sight, a series in the `archive` is known only as it was forecast and measured."""
        self._plant, self._truth, self._sight = plant, truth, sight
        self._roles = {name: role_of(plant, name) for name in truth}
        self._archive = deque(sorted(archive, key=lambda forecast: forecast.issued))
        self._archived = sorted({forecast.name for forecast in archive})
        self._measured = self._named("load", "generation") if sight == "learned" else []
        self._prices = self._named("price") if sight == "learned" else []
        self._measured_until = self._published_until = -inf
        self._inside, self._scored = Counter[str](), Counter[str]()
        hidden = {*self._measured, *self._prices, *self._archived}
        shown = {name: series for name, series in truth.items() if name not in hidden}
        self.forecaster = Forecaster(plant, shown, hidden, exact=shown.keys())

    def reveal(self, now: float) -> None:
        """Call before each decision."""
        if (until := (now + INSTANT) // QUARTER * QUARTER) > self._measured_until:
            for name in (*self._measured, *(name for name in self._archived if name in self._truth)):
                self.forecaster.record(name, cut(self._truth[name], self._measured_until, until))
            self._measured_until = until
        if self._prices and (until := published_until(self._plant, now)) > self._published_until:
            for name in self._prices:
                self.forecaster.offer(name, cut(self._truth[name], self._published_until, until), now)
            self._published_until = until
        while self._archive and self._archive[0].issued <= now + INSTANT:
            issued, name, series = self._archive.popleft()
            if issued >= now - OLDEST_REPLAYED:
                self.forecaster.offer(name, series, issued)

    def score(self, timeline: Timeline) -> None:
        """Count how often the loads and sources in these coming steps fall inside their 90 % bands."""
        self.reveal(timeline.start)
        for name, quantiles in self.forecaster.outlook(timeline.start, timeline).quantiles.items():
            if self._roles.get(name) in ("load", "generation"):
                truth = self._truth[name].mean_over(timeline.edges)
                is_inside = (quantiles[0] - ROUNDING <= truth) & (truth <= quantiles[-1] + ROUNDING)
                self._inside[name] += int(is_inside.sum())
                self._scored[name] += int(np.isfinite(truth).sum())

    @property
    def coverage(self) -> dict[str, float]:
        """By series, the share of the scored steps that were inside the band."""
        return {name: self._inside[name] / count for name, count in self._scored.items() if count}

    @property
    def note(self) -> str:
        """What the controller could see, for whoever reads the result."""
        if self._sight == "perfect":
            return "Perfect forecasts: every series is known in advance."
        minutes = round(self._plant.forecast.published / 60)
        parts = {
            "{} from the past only": self._measured,
            f"{{}} from publication at {minutes // 60:02}:{minutes % 60:02} the day before": self._prices,
            "{} from archived forecasts": self._archived,
            "the true weather ({}) in place of a weather forecast": self._named("weather"),
            "{} known in advance": self._named("schedule"),
        }
        said = "; ".join(text.format(", ".join(names)) for text, names in parts.items() if names)
        return f"Learned forecasts: {said or 'the plant has no series'}."

    def _named(self, *roles: Role) -> list[str]:
        """The imbalance price is left out: no plan is given it, and it settles only what is past."""
        late = self._plant.market.imbalance_series if self._plant.market else None
        left_out = (late, *self._archived)
        return [name for name, role in self._roles.items() if role in roles and name not in left_out]
