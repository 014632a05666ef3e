"""How the rest of the year is expected to go, and what that tells the next plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Self

import numpy as np

from stoker.controller.billing.books import Books
from stoker.controller.forecast.history import SeriesHistory
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import weighted
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.yearly import (
    ALLOWANCE,
    DEVIATION,
    EXCESS,
    FINAL,
    LOST,
    PRICE,
    TARGET,
    Amounts,
    Condition,
)
from stoker.controller.timeline import INSTANT, Floats

BEYOND_HOPE = 2.0  # a rule is lost only if winning this many times the best forecast would not save it


@dataclass(frozen=True, eq=False)
class TrajectoryRequest:
    """What is needed to price the yearly rules for the rest of the year."""

    time: float
    books: Books
    state: PlantState
    known: Mapping[str, SeriesHistory]  # each series' recent past

    @property
    def end(self) -> float:
        return self.books.year.end


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """An amount that adds up over time, evenly within each step."""

    edges: Floats
    totals: Floats

    @classmethod
    def of(cls, edges: Floats, by_step: Floats) -> Self:
        return cls(edges, np.append(0.0, np.cumsum(by_step)))

    def between(self, start: float, end: float = inf) -> float:
        before, after = np.interp([start, min(end, self.edges[-1])], self.edges, self.totals)
        return float(after - before)


@dataclass(frozen=True, eq=False)
class ExpectedState:
    """How many of an entry's machines run, or how many kWh a store holds, at the end of each step."""

    ends: Floats
    values: Floats
    price: float  # of a deviation from it
    is_level: bool = False

    def at(self, time: float) -> float:
        if self.is_level:
            return float(np.interp(time, self.ends, self.values))
        return float(self.values[min(int(np.searchsorted(self.ends, time - INSTANT)), len(self.ends) - 1)])


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The expected rest of the year: its amounts, the prices of the rules, and the targets to keep to."""

    end: float
    prices: Mapping[str, float]  # by condition: what one more unit of its room would save
    excess_prices: Mapping[str, float]  # by condition: for passing a target, far above any saving
    expected: Mapping[str, RunningTotal]  # by quantity
    least: Mapping[str, RunningTotal]  # by condition: its use at the highest price, where that has been tried
    given_up: frozenset[str] = frozenset()  # optional rules that would cost more than they earn
    lost: frozenset[str] = frozenset()  # rules that a reference plan has found to be out of reach
    scheduled: Mapping[str, RunningTotal] = field(default_factory=dict)  # its use, by condition
    states: Mapping[str, ExpectedState] = field(default_factory=dict)  # in that plan, by unit
    guessed: tuple[str, ...] = ()  # the series of which the rest of the year is not known

    def rest(self, start: float, end: float = inf) -> dict[str, float]:
        """The amounts expected in that time."""
        return {name: total.between(start, end) for name, total in self.expected.items()}

    def final(self, amounts: Amounts, now: float) -> dict[str, float]:
        """The year's totals, if these are the totals so far."""
        return {name: amounts.get(name, 0.0) + rest for name, rest in self.rest(now).items()}

    def is_lost(self, condition: Condition, amounts: Amounts, now: float) -> bool:
        if condition.only_grows:
            return not condition.holds(amounts)
        least = self.least.get(condition.name)
        is_hopeless = least is not None and is_beyond_hope(condition, amounts, least.between(now))
        return is_hopeless or condition.rule in self.lost

    def guidance(
        self, plant: Plant, books: Books, start: float, end: float, error: float
    ) -> dict[str, float]:
        """For a plan from `start` to `end`. It keeps the share `error` of each measured limit free."""
        amounts, conditions = books.year.amounts, plant.yearly.conditions
        lost = self.given_up | {c.rule for c in conditions if self.is_lost(c, amounts, start)}
        guidance = {LOST.format(rule): 1.0 for rule in lost} | dict(self._tariffs_rest(plant, books, end))
        final, is_last = self.final(measured(books), start), end >= self.end - INSTANT
        for condition in conditions:
            if condition.rule not in lost or condition.only_grows:
                room, reserve = condition.room(amounts), error * condition.measured_size(final)
                terms = (
                    self._at_the_end(condition, room, reserve)
                    if is_last
                    else self._before_the_end(condition, room, reserve, end)
                )
                if TARGET in terms:
                    terms[EXCESS] = self.excess_prices[condition.name]
                guidance |= {key.format(condition.name): value for key, value in terms.items()}
        for name, state in () if is_last else self.states.items():
            guidance |= {FINAL.format(name): state.at(end), DEVIATION.format(name): state.price}
        return guidance

    def limits(self, plant: Plant, books: Books, start: float, error: float) -> dict[str, float]:
        """The guidance for a plan to the year's end that is to try every rule."""
        return replace(self, least={}, given_up=frozenset()).guidance(plant, books, start, self.end, error)

    def _at_the_end(self, condition: Condition, room: float, reserve: float) -> dict[str, float]:
        """The reserve for the meters is only a target, so that no other rule is broken for its sake."""
        allowance = max(room, 0.0) if condition.only_grows else room
        return {ALLOWANCE: allowance} | ({TARGET: room - reserve} if reserve else {})

    def _before_the_end(
        self, condition: Condition, room: float, reserve: float, end: float
    ) -> dict[str, float]:
        """A plan may use what the time after it does not need. If that is less than nothing, it must gain.

        The gain may be more than one horizon can make, so it is a target at a steep price, not an allowance.
        """
        name = condition.name
        if name in self.scheduled:
            allowance = max(room, 0.0) if condition.only_grows else inf
            return {ALLOWANCE: allowance, TARGET: room - reserve - self.scheduled[name].between(end)}
        unknown = 0.0 if condition.only_grows else -inf
        allowance = room - reserve - (self.least[name].between(end) if name in self.least else unknown)
        must_gain = allowance < 0 and not condition.only_grows
        return {PRICE: self.prices[name], ALLOWANCE: max(allowance, 0.0)} | (
            {TARGET: allowance} if must_gain else {}
        )

    def _tariffs_rest(self, plant: Plant, books: Books, time: float) -> Iterator[tuple[str, float]]:
        for name, tariff in plant.tariffs.items():
            if tariff.tiers or tariff.cap(plant) < inf:
                until = max(time, books.of(tariff.counted_by).end)
                yield f"rest/{name}", float(weighted(tariff.per, self.rest(time, until)))


def is_beyond_hope(condition: Condition, amounts: Amounts, least: float) -> bool:
    """For a threshold, where `least` is its use in the rest of the year at the highest price."""
    return not condition.holds(amounts) and condition.room(amounts) < BEYOND_HOPE * min(least, 0.0)


def measured(books: Books) -> dict[str, float]:
    """The year's totals, less those of the plant file, which were read off the official meters."""
    entered = {} if books.last_year else books.entered  # after a new year they may be the old one's
    totals = books.year.amounts.items()
    return {name: max(total - entered.get(f"year/amounts/{name}", 0.0), 0.0) for name, total in totals}
