"""The plant's cost beside its twin's: heat-led while Stoker is in control, and Stoker's in shadow mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from controller.loop.moment import Moment
from controller.plant.prices import replacement_prices
from controller.solve.request import Planner
from controller.timeline import local_day
from sim.twin import Twin


@dataclass(frozen=True)
class Costs:
    """Money paid, less the worth of what the stores gained, over the time that both were watched."""

    since: float
    plant: float = 0.0
    twin: float = 0.0

    def plus(self, plant: float, twin: float) -> Self:
        return type(self)(self.since, self.plant + plant, self.twin + twin)


@dataclass(frozen=True)
class Score:
    today: Costs
    total: Costs

    @classmethod
    def at(cls, before: Self | None, now: float, zone: str) -> Self:
        if before is None:
            return cls(Costs(now), Costs(now))
        is_same_day = local_day(before.today.since, zone) == local_day(now, zone)
        return before if is_same_day else cls(Costs(now), before.total)

    def plus(self, plant: float, twin: float) -> Self:
        return type(self)(self.today.plus(plant, twin), self.total.plus(plant, twin))


class Comparison:
    """One unbroken spell beside one twin. It adds to the `score` of earlier spells."""

    _counted: tuple[float, float]  # the plant's and the twin's net cost, as far as they are in the score

    def __init__(self, first: Moment, planner: Planner | None, score: Score | None) -> None:
        self.mode, self.twin = first.carried.mode, Twin(first, planner)
        self.score = Score.at(score, first.time, first.layout.zone)
        self._open_books(first)

    def can_follow(self, real: Moment) -> bool:
        return real.carried.mode == self.mode and self.twin.can_follow(real)

    def follow(self, real: Moment) -> None:
        if not self.twin.follow(real):
            return
        (plant, twin), self._counted = self._counted, self._net_costs(real)
        score = self.score.plus(self._counted[0] - plant, self._counted[1] - twin)
        self.score = Score.at(score, real.time, real.layout.zone)
        if self.score is not score:
            self._open_books(real)

    def _open_books(self, real: Moment) -> None:
        """Stored energy keeps one price all day, or filling and emptying would not cancel."""
        prices = replacement_prices(real.layout.plant, real.present.profiles)
        self._worth_when_full = {
            name: store.capacity * store.worth(prices[store.bus])
            for name, store in real.layout.stores.items()
        }
        self._counted = self._net_costs(real)

    def _net_costs(self, real: Moment) -> tuple[float, float]:
        plant = real.carried.spending.total - self._stored(real.levels)
        return plant, self.twin.cost - self._stored(self.twin.moment.levels)

    def _stored(self, levels: Mapping[str, float]) -> float:
        return sum(level * self._worth_when_full[name] for name, level in levels.items())
