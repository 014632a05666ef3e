"""How the rest of the year is expected to go, and what that tells the next plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from stoker.controller.billing.books import Books
from stoker.controller.forecast.history import SeriesHistory
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import weighted
from stoker.controller.plant.yearly import ALLOWANCE, LOST, PRICE, Amounts, Condition
from stoker.controller.timeline import INSTANT, Floats

BEYOND_HOPE = 2.0  # a rule is given up only if winning this many times the best forecast would not save it


@dataclass(frozen=True, eq=False)
class TrajectoryRequest:
    """What is needed to price the yearly rules for the rest of the year."""

    time: float
    end: float  # of the year
    amounts: Amounts  # of the year so far
    known: Mapping[str, SeriesHistory]  # each series' recent past


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Amounts are for each week between `edges`."""

    edges: Floats
    prices: Mapping[str, float]  # by condition: what one more unit of its room would save
    expected: Mapping[str, Floats]  # by quantity, at those prices
    least: Mapping[str, Floats]  # by condition: its use at the highest price, where that has been tried
    guessed: tuple[str, ...] = ()  # the series of which the rest of the year is not known

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    def rest(self, start: float, end: float = inf) -> dict[str, float]:
        """The amounts expected in that time."""
        return {name: self._between(weekly, start, end) for name, weekly in self.expected.items()}

    def final(self, amounts: Amounts, now: float) -> dict[str, float]:
        """The year's totals, if these are the totals so far."""
        return {name: amounts.get(name, 0.0) + rest for name, rest in self.rest(now).items()}

    def is_lost(self, condition: Condition, amounts: Amounts, now: float) -> bool:
        if condition.only_grows:
            return not condition.holds(amounts)
        if condition.name not in self.least or condition.holds(amounts):
            return False
        return condition.room(amounts) < BEYOND_HOPE * min(
            self._between(self.least[condition.name], now), 0.0
        )

    def guidance(
        self, plant: Plant, books: Books, start: float, end: float, error: float
    ) -> dict[str, float]:
        """For a plan from `start` to `end`. It keeps the share `error` of each limit free."""
        amounts, conditions = books.year.amounts, plant.yearly.conditions
        lost = {condition.rule for condition in conditions if self.is_lost(condition, amounts, start)}
        guidance = {LOST.format(rule): 1.0 for rule in lost} | dict(self._tariffs_rest(plant, books, end))
        final, is_last = self.final(amounts, start), end >= self.end - INSTANT
        for condition in conditions:
            if condition.rule in lost and not condition.only_grows:
                continue
            allowance = condition.room(amounts) - error * condition.size(final)
            if not is_last:
                guidance[PRICE.format(condition.name)] = self.prices[condition.name]
                allowance -= self._least_after(condition, end)
            # Short of the end, being behind is for the price to mend: one plan need only not make it worse.
            may_demand_gain = is_last and not condition.only_grows
            guidance[ALLOWANCE.format(condition.name)] = allowance if may_demand_gain else max(allowance, 0.0)
        return guidance

    def _least_after(self, condition: Condition, time: float) -> float:
        if condition.name in self.least:
            return self._between(self.least[condition.name], time)
        return 0.0 if condition.only_grows else -inf

    def _tariffs_rest(self, plant: Plant, books: Books, time: float) -> Iterator[tuple[str, float]]:
        for name, tariff in plant.tariffs.items():
            if tariff.tiers or tariff.cap(plant) < inf:
                until = max(time, books.of(tariff.counted_by).end)
                yield f"rest/{name}", float(weighted(tariff.per, self.rest(time, until)))

    def _between(self, weekly: Floats, start: float, end: float = inf) -> float:
        before, after = np.interp([start, min(end, self.end)], self.edges, np.append(0.0, np.cumsum(weekly)))
        return float(after - before)
