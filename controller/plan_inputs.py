"""Everything that a plan is made from, besides the plant file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Self

import numpy as np

from stoker.controller.billing.books import Books
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.tariffs import by_quarter_hour, judged_series, quarter_hours
from stoker.controller.plant.units.base import Profiles
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, Bools, Floats, Timeline


@dataclass(frozen=True)
class BookedOrder:
    """An override that is booked for later, as a plan sees it."""

    run: bool | None
    setpoint: float | None
    since: float
    until: float

    def steps(self, timeline: Timeline) -> Bools:
        """Every step that it touches, but not the one under way: nothing must happen before its time."""
        touched = timeline.before(self.until) & (timeline.ends > self.since + INSTANT)
        touched[0] &= self.since <= timeline.start + INSTANT
        return touched


@dataclass(frozen=True)
class Restriction:
    """What an override, a fault or a lockout imposes on a unit, in the steps that begin before `until`.

    `run=False` beats minimum times. `run=True` and a converter's setpoint wait for them.
    """

    run: bool | None = None
    setpoint: float | None = None
    until: float = inf
    booked: tuple[BookedOrder, ...] = ()

    @property
    def has_setpoint(self) -> bool:
        return self.setpoint is not None or any(order.setpoint is not None for order in self.booked)


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """All three mappings are by machine name. Live limits and measured loads go into `profiles`."""

    timeline: Timeline
    profiles: Mapping[str, Profiles]
    state: PlantState
    holds: Mapping[str, Restriction] = field(default_factory=dict)
    books: Books | None = None  # by default the plant file's totals
    goes_on: bool = False  # whether peaks, tiers and caps are judged with the time after the horizon in mind
    guidance: Mapping[str, float] = field(default_factory=dict)  # from a longer view than the horizon

    def held(self, name: str, *, on: bool) -> Bools:
        """The steps in which a restriction or a booking keeps the unit on, or keeps it off."""
        steps = np.zeros(len(self.timeline), dtype=bool)
        for order, covered in self._orders(name):
            runs = order.run or (order.run is None and bool(order.setpoint))
            steps[covered] = runs if on else order.run is False
        return steps

    def held_setpoint(self, name: str) -> Floats:
        """The kW that a restriction or a booking asks for in each step, or NaN."""
        kw = np.full(len(self.timeline), np.nan)
        for order, covered in self._orders(name):
            kw[covered] = 0.0 if order.run is False else np.nan if order.setpoint is None else order.setpoint
        return kw

    def _orders(self, name: str) -> Iterator[tuple[BookedOrder | Restriction, Bools]]:
        """Each with its steps. Where two share a step the later one wins: a stop, or else the restriction."""
        if hold := self.holds.get(name):
            orders: list[tuple[BookedOrder | Restriction, Bools]]
            orders = [(order, order.steps(self.timeline)) for order in hold.booked]
            orders.append((hold, self.timeline.before(hold.until)))
            yield from sorted(orders, key=lambda pair: pair[0].run is False)

    @classmethod
    def from_series(
        cls, plant: Plant, timeline: Timeline, series: Mapping[str, Series], state: PlantState | None = None
    ) -> Self:
        """The series must cover the timeline. The state is by default the plant file's."""
        means = {name: series[name].mean_over(timeline.edges) for name in plant.series_names}
        for name in judged_series(plant):
            means[by_quarter_hour(name)] = series[name].mean_over(quarter_hours(timeline))
        return cls(timeline, plant.profiles(timeline, means), state or plant.initial_state(timeline.start))
