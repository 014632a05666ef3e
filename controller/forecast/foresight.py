"""What is known when, in a backtest."""

from collections.abc import Mapping
from math import inf
from typing import Literal

from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.forecast.history import QUARTER
from stoker.controller.forecast.overlay import cut
from stoker.controller.forecast.publication import published_until
from stoker.controller.forecast.roles import role_of
from stoker.controller.plant.forecast import Role
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT

Sight = Literal["perfect", "learned"]


class Foresight:
    """Holds the true series, and lets its forecaster see each part when a real site would have."""

    def __init__(self, plant: Plant, truth: Mapping[str, Series], sight: Sight) -> None:
        self._plant, self._truth, self._sight = plant, truth, sight
        self._roles = {name: role_of(plant, name) for name in truth}
        self._measured = self._named("load", "generation") if sight == "learned" else []
        self._prices = self._named("price") if sight == "learned" else []
        self._measured_until = self._published_until = -inf
        hidden = {*self._measured, *self._prices}
        self.forecaster = Forecaster(plant, {n: s for n, s in truth.items() if n not in hidden}, hidden)

    def reveal(self, now: float) -> None:
        """Call before each decision."""
        if (until := (now + INSTANT) // QUARTER * QUARTER) > self._measured_until:
            for name in self._measured:
                self.forecaster.record(name, cut(self._truth[name], self._measured_until, until))
            self._measured_until = until
        if self._prices and (until := published_until(self._plant, now)) > self._published_until:
            for name in self._prices:
                self.forecaster.offer(name, cut(self._truth[name], self._published_until, until), now)
            self._published_until = until

    @property
    def note(self) -> str:
        """What the controller could see, for whoever reads the result."""
        if self._sight == "perfect":
            return "Perfect forecasts: every series is known in advance."
        minutes = round(self._plant.forecast.published / 60)
        parts = {
            "{} from the past only": self._measured,
            f"{{}} from publication at {minutes // 60:02}:{minutes % 60:02} the day before": self._prices,
            "the true weather ({}) in place of a weather forecast": self._named("weather"),
            "{} known in advance": self._named("schedule"),
        }
        said = "; ".join(text.format(", ".join(names)) for text, names in parts.items() if names)
        return f"Learned forecasts: {said or 'the plant has no series'}."

    def _named(self, *roles: Role) -> list[str]:
        """The imbalance price is left out: no plan is given it, and it settles only what is past."""
        late = self._plant.market.imbalance_series if self._plant.market else None
        return [name for name, role in self._roles.items() if role in roles and name != late]
