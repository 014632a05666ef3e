"""The plant's cost beside a baseline's: a rule's while Stoker is in control, and Stoker's in shadow mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from stoker.controller.explain.words import is_drained
from stoker.controller.loop.rules.policies import Policy
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import local_day
from stoker.sim.baseline import BaselineModel


@dataclass(frozen=True)
class Costs:
    """Money paid, less the worth of what the stores gained, over the time that both were watched."""

    since: float
    plant: float = 0.0
    twin: float = 0.0  # the baseline model; this name is stored

    def plus(self, plant: float, baseline_model: float) -> Self:
        return type(self)(self.since, self.plant + plant, self.twin + baseline_model)


@dataclass(frozen=True)
class Score:
    """The cost of the plant and of its baseline, over one period."""

    today: Costs
    total: Costs

    @classmethod
    def at(cls, before: Self | None, now: float, zone: str) -> Self:
        if before is None:
            return cls(Costs(now), Costs(now))
        is_same_day = local_day(before.today.since, zone) == local_day(now, zone)
        return before if is_same_day else cls(Costs(now), before.total)

    def plus(self, plant: float, baseline_model: float) -> Self:
        return type(self)(self.today.plus(plant, baseline_model), self.total.plus(plant, baseline_model))


class Savings:
    """One unbroken spell beside one baseline model. It adds to the `score` of earlier spells."""

    _counted: tuple[float, float]  # the plant's and the baseline's net cost, at the last count
    pause = ""  # why nothing is being counted

    def __init__(
        self, first: LoopStatus, planner: Planner | None, score: Score | None, rule: Policy = "heat-led"
    ) -> None:
        self.mode, self.baseline_model = first.carried.mode, BaselineModel(first, planner, rule)
        self.baseline = "Stoker" if planner else rule
        self.score, self._counted_at = Score.at(score, first.time, first.topology.zone), first.time
        self._open_books(first)

    def can_follow(self, real: LoopStatus) -> bool:
        return real.carried.mode == self.mode and self.baseline_model.can_follow(real)

    def follow(self, real: LoopStatus) -> Costs | None:
        """The costs since the last count, if the model has moved on. Serving less is no saving."""
        if not self.baseline_model.follow(real):
            return None
        (plant, baseline_model), self._counted = self._counted, self._net_costs(real)
        stretch, self._counted_at = Costs(self._counted_at), real.time
        model = self.baseline_model.moment
        is_model_short = _is_short(model) or any(is_drained(name, model) for name in model.topology.stores)
        self.pause = "the plant" if _is_short(real) else "the model" if is_model_short else ""
        if self.pause:
            self.pause += " cannot serve all of the demand"
        else:
            stretch = stretch.plus(self._counted[0] - plant, self._counted[1] - baseline_model)
        score = self.score.plus(stretch.plant, stretch.twin)
        self.score = Score.at(score, real.time, real.topology.zone)
        if self.score is not score:
            self._open_books(real)
        return stretch

    def _open_books(self, real: LoopStatus) -> None:
        """Stored energy keeps one price all day, or filling and emptying would not cancel."""
        prices = replacement_prices(real.topology.plant, real.present.profiles)
        self._worth_when_full = {
            name: store.capacity * store.worth(prices[store.bus])
            for name, store in real.topology.stores.items()
        }
        self._counted = self._net_costs(real)

    def _net_costs(self, real: LoopStatus) -> tuple[float, float]:
        plant = real.carried.spending.total - self._stored(real.levels)
        return plant, self.baseline_model.cost - self._stored(self.baseline_model.moment.levels)

    def _stored(self, levels: Mapping[str, float]) -> float:
        return sum(level * self._worth_when_full[name] for name, level in levels.items())


def _is_short(status: LoopStatus) -> bool:
    return any(name.startswith("short:") for name in status.carried.alarms_since)
