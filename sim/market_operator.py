"""The market's side: it hears what the site declares and promises, and settles each step by the meter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from stoker.controller.billing.books import Exchange, Promise
from stoker.controller.plant.market import Market
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import step_start
from stoker.sim.device import Tick


@dataclass
class _Step:
    """Each figure is summed over the hours, to be divided by them."""

    start: float
    hours: float = 0.0
    exchange: float = 0.0
    profile: float = 0.0
    penalty: float = 0.0
    penalty_below: float = 0.0


class MarketOperator:
    """Settles the simulated site's market commitments."""

    def __init__(self, market: Market, plant: Plant) -> None:
        self._market, self._length, self._zone = market, plant.control.step, plant.zone
        self._declared: dict[int, float] = {}  # by the step's start
        self._ordered: dict[int, tuple[float, Promise]] = {}  # with the baseline
        self._open: _Step | None = None
        self._settled = (0.0, 0.0)

    def hear(self, declared: Iterable[Exchange], promises: Iterable[Promise]) -> None:
        for exchange in declared:
            self._declared |= _by_step(exchange)
        for promise in promises:
            self._ordered |= {start: (kw, promise) for start, kw in _by_step(promise.baseline).items()}

    def record(self, tick: Tick, readings: Mapping[str, float], prices: Mapping[str, float]) -> None:
        start, grid = step_start(tick.start, self._length, self._zone), self._market.grid
        if self._open is None or self._open.start != start:
            self._settled, self._open = self._so_far(), _Step(start)
        self._open.hours += tick.hours
        self._open.exchange += readings[f"{grid}.import"] - readings[f"{grid}.export"]
        self._open.profile += prices.get("profile", 0.0) * tick.hours
        self._open.penalty += prices.get("penalty", 0.0) * tick.hours
        self._open.penalty_below += prices.get("penalty_below", 0.0) * tick.hours

    @property
    def bill(self) -> dict[tuple[str, str], float]:
        penalties, rewards = self._so_far()
        return {(self._market.grid, "imbalance"): penalties, (self._market.grid, "flexibility"): -rewards}

    def _so_far(self) -> tuple[float, float]:
        if self._open is None:
            return self._settled
        return self._settled[0] + self._penalty(self._open), self._settled[1] + self._reward(self._open)

    def _penalty(self, step: _Step) -> float:
        terms, order = self._market.declared, self._ordered.get(round(step.start))
        due = step.profile / step.hours if terms and terms.profile else self._declared.get(round(step.start))
        if terms is None or due is None:
            return 0.0
        due -= order[1].kw if order else 0.0
        kw = step.exchange / step.hours
        beyond = abs(kw - due) - max(terms.tolerance, terms.tolerance_share * abs(due))
        return max(beyond, 0.0) * (step.penalty if kw > due else step.penalty_below)

    def _reward(self, step: _Step) -> float:
        if round(step.start) not in self._ordered:
            return 0.0
        baseline, promise = self._ordered[round(step.start)]
        fulfilled = (baseline - step.exchange / step.hours) / promise.kw
        return min(max(fulfilled, 0.0), 1.0) * abs(promise.kw) * step.hours * promise.price


def _by_step(exchange: Exchange) -> dict[int, float]:
    return {round(exchange.start + place * exchange.step): kw for place, kw in enumerate(exchange.values)}
