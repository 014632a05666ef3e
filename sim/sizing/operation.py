"""What one design costs to run, with perfect foresight.

A span is scaled to a year, so it is planned as if it repeated: a few weeks in one periodic plan, and a longer
span a day at a time, beginning in the state in which its last days leave the plant.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, inf
from threading import Lock
from typing import Any

import numpy as np
from pydantic import ValidationError

from stoker.controller.billing.books import Books, Item, itemised
from stoker.controller.errors import PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plan_billing import books_after, tariff_bill
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.store import Store
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.solve.solvers import SOLVERS
from stoker.controller.timeline import DAY, HOUR, Timeline
from stoker.sim.sizing.days import TypicalDays
from stoker.sim.sizing.periodic import plan_periodic, prorated

RUN_IN = 12 * HOUR  # before a peak day, in which stores and machines find their own state
RUN_IN_DAYS = 7  # the same, before a whole span
WHOLE_DAYS = 31
WHOLE_DECISIONS = 1500  # on or off: with more, one plan of a span could take very long
WHOLE_NODES = 100
NO_LIMIT = 1e6  # seconds
MOST_NODES = 2000
NOTHING = 0.01  # kWh in a day: the solver's rounding
STORED = "change in stored energy"

_ONE_AT_A_TIME = Lock()  # CasADi's expressions are not safe among the threads of a Dask worker


@dataclass(frozen=True, eq=False)
class Setting:
    """What all jobs of a study share. Days are 24 hours each, from `start`."""

    series: Mapping[str, Series]
    start: float
    days: int
    step: float
    lookahead: float
    gap: float
    solver: str
    synthetic: bool = False
    by_day: bool = False  # whether even a short span is to be planned a day at a time

    @property
    def steps_a_day(self) -> int:
        return round(DAY / self.step)

    @property
    def to_a_year(self) -> float:
        return 1.0 if self.days == 366 else 365 / self.days

    @property
    def is_short(self) -> bool:
        return self.days <= WHOLE_DAYS

    def inputs(self, plant: Plant, first: int, last: int, state: PlantState | None = None) -> PlanInputs:
        """From one step up to another."""
        edges = self.start + self.step * np.arange(first, last + 1, dtype=float)
        return PlanInputs.from_series(plant, Timeline(edges, self.step, plant.zone), self.series, state)

    def whole(self, plant: Plant) -> PlanInputs:
        return self.inputs(plant, 0, self.days * self.steps_a_day)


@dataclass(frozen=True)
class PriceChange:
    """A change of one price, for the sensitivity study."""

    grid: str
    key: str  # buy or sell
    change: float


@dataclass(frozen=True, eq=False)
class Job:
    """A range of days is planned one after the other, and typical days each by itself."""

    setting: Setting
    plant: Mapping[str, Any]
    days: range | TypicalDays
    price: PriceChange | None = None


@dataclass(frozen=True)
class Outcome:
    """For a year."""

    bill: dict[str, dict[str, float]] = field(default_factory=dict)
    unserved_kwh: float = 0.0
    worst_day: int | None = None
    failure: str = ""

    @property
    def cost(self) -> float:
        return sum(money for items in self.bill.values() for money in items.values())


def operate(job: Job) -> Outcome:
    with _ONE_AT_A_TIME:
        try:
            setting = job.setting
            end = setting.start + setting.days * DAY
            plant = prorated(Plant.model_validate(job.plant), setting.start, end, setting.to_a_year)
            return _Operation(plant, job).outcome()
        except (PlanningError, ValidationError) as error:
            return Outcome(unserved_kwh=inf, failure=str(error))


def planned_days(plant: Plant, job: Job) -> Iterator[tuple[PlanInputs, Plan]]:
    """A plan for each day, from the plant file's state. Each is followed until the next begins."""
    return ((day.inputs, day.plan) for day in _Operation(plant, job).in_turn(range(job.setting.days)))


@dataclass(frozen=True, eq=False)
class _Day:
    """The steps of a plan that count."""

    number: int
    plant: Plant
    inputs: PlanInputs
    plan: Plan
    steps: slice

    @cached_property
    def bill(self) -> dict[Item, float]:
        return {item: float(money[self.steps].sum()) for item, money in self.plan.bill.items()}

    @cached_property
    def stored(self) -> dict[str, float]:
        """The kWh that each store gains."""
        gains = {}
        for name, store in self.plant.of_kind(Store).items():
            levels = np.r_[store.present_soc(self.inputs.state[name]), self.plan.units[name].soc]
            gains[name] = float(levels[self.steps.stop] - levels[self.steps.start]) * store.capacity
        return gains

    @cached_property
    def worth(self) -> dict[str, float]:
        """Of a kWh in each store: as the plan saw it, or else what it costs to replace."""
        usual, seen = replacement_prices(self.plant, self.inputs.profiles), self.plan.seed.worth
        return {name: seen.get(name, usual[store.bus]) for name, store in self.plant.of_kind(Store).items()}

    @cached_property
    def unserved(self) -> float:
        """A plan does not say when its other shortfalls are, so those count in proportion."""
        hours, demands = self.plan.timeline.hours, self.plant.of_kind(Demand)
        missing = sum(
            (self.inputs.profiles[name]["power"] + self.plan.units[name].flows[demand.bus]) * hours
            for name, demand in demands.items()
            if demand.unserved_cost is None
        )
        apart = demands.keys() | self.plant.of_kind(Store).keys()
        others = sum(shortfall.kwh for shortfall in self.plan.shortfalls if shortfall.what not in apart)
        kwh = float((missing + others * hours / hours.sum())[self.steps].sum())
        return kwh if kwh > NOTHING else 0.0

    def state_after(self) -> PlantState:
        state, edges = self.inputs.state, self.plan.timeline.edges.tolist()
        for step in range(self.steps.stop):
            state = self.plant.advance(state, self.plan.activities(step), edges[step], edges[step + 1])
        return state


def _added_up(calendar: list[_Day]) -> dict[Item, float]:
    bill: dict[Item, float] = {}
    for day in calendar:
        for item, money in day.bill.items():
            bill[item] = bill.get(item, 0.0) + money
    return bill


class _Operation:
    def __init__(self, plant: Plant, job: Job) -> None:
        self._plant, self._job, self._setting = plant, job, job.setting
        # With a stopped watch and a limit on nodes, a slow computer finds the same plans as a fast one.
        self._optimiser = Optimiser(plant, stopwatch=lambda: 0.0)
        self._effort = Effort(job.setting.solver, job.setting.gap, NO_LIMIT, MOST_NODES)

    def outcome(self) -> Outcome:
        days = self._job.days
        if isinstance(days, TypicalDays):
            calendar, bill = self._typical(days)
        else:
            calendar = self._span() if len(days) == self._setting.days else list(self.in_turn(days))
            bill = _added_up(calendar) | self._stored(calendar, lambda day: calendar[-1].worth)
        scale, worst = self._setting.to_a_year, max(calendar, key=lambda day: day.unserved)
        return Outcome(
            itemised((item, money * scale) for item, money in bill.items()),
            sum(day.unserved for day in calendar) * scale,
            worst.number if worst.unserved else None,
        )

    def in_turn(self, numbers: range, state: PlantState | None = None) -> Iterator[_Day]:
        books = None
        for number in numbers:
            yield (day := self._planned(number, 0, state, books))
            state = day.state_after()
            if self._plant.metered:
                books = books_after(self._plant, day.inputs, day.plan, day.steps.stop)

    def _span(self) -> list[_Day]:
        setting, numbers = self._setting, range(self._setting.days)
        switched = sum(
            len(unit.curves)
            for unit in self._plant.units.values()
            if isinstance(unit, Converter) and unit.switches
        )
        fits = setting.is_short and switched * setting.days * setting.steps_a_day <= WHOLE_DECISIONS
        if fits and not setting.by_day and (calendar := self._periodic(numbers, WHOLE_NODES, goes_on=False)):
            return calendar
        *_, last = self.in_turn(numbers[-RUN_IN_DAYS:])
        earlier = {
            name: replace(unit, since=unit.since - setting.days * DAY, today={})
            for name, unit in last.state_after().items()
        }
        return list(self.in_turn(numbers, earlier))

    def _periodic(self, numbers: range, nodes: int, goes_on: bool) -> list[_Day]:
        """Empty if these days cannot repeat, as when nothing makes good a store's losses."""
        length = self._setting.steps_a_day
        if self._effort.solver not in SOLVERS:
            return []
        inputs = self._repriced(
            self._setting.inputs(self._plant, numbers.start * length, numbers.stop * length)
        )
        try:
            inputs, plan = plan_periodic(
                self._plant,
                self._optimiser,
                replace(inputs, goes_on=goes_on),
                replace(self._effort, most_nodes=nodes),
            )
        except PlanningError:
            return []
        parts = (slice(place * length, (place + 1) * length) for place in range(len(numbers)))
        return [
            _Day(number, self._plant, inputs, plan, steps)
            for number, steps in zip(numbers, parts, strict=True)
        ]

    def _typical(self, typical: TypicalDays) -> tuple[list[_Day], dict[Item, float]]:
        days = {number: self._typical_day(number, typical.stand_ins.count(number)) for number in typical.days}
        calendar = [days[number] for number in typical.stand_ins]
        tariffs = self._tariffs(calendar) if self._plant.metered else {}
        return calendar, _added_up(calendar) | self._stored(calendar, lambda day: day.worth) | tariffs

    def _typical_day(self, number: int, weight: int) -> _Day:
        """One that stands for several must be able to repeat, unless it then falls short.

        A day that stands alone, or is short, may draw on what earlier days have stored.
        """
        repeating = self._periodic(range(number, number + 1), MOST_NODES, goes_on=True) if weight > 1 else []
        if repeating and not repeating[0].unserved:
            return repeating[0]
        return self._planned(number, ceil(RUN_IN / self._setting.step))

    def _stored(
        self, calendar: list[_Day], worth: Callable[[_Day], Mapping[str, float]]
    ) -> dict[Item, float]:
        stores = self._plant.of_kind(Store)
        return {
            (name, STORED): -sum(worth(day)[name] * day.stored[name] for day in calendar) for name in stores
        }

    def _planned(
        self, day: int, run_in: int, state: PlantState | None = None, books: Books | None = None
    ) -> _Day:
        setting, length = self._setting, self._setting.steps_a_day
        begins, ends = day * length, (day + 1) * length
        first = max(begins - run_in, 0)
        last = min(ends + ceil(setting.lookahead / setting.step), setting.days * length)
        inputs = self._repriced(setting.inputs(self._plant, first, last, state))
        inputs = replace(inputs, books=books, goes_on=True)
        plan = self._optimiser.plan(PlanRequest(inputs, effort=self._effort))
        return _Day(day, self._plant, inputs, plan, slice(begins - first, ends - first))

    def _repriced(self, inputs: PlanInputs) -> PlanInputs:
        price, profiles = self._job.price, inputs.profiles
        if price is None or price.grid not in profiles:
            return inputs
        changed = {**profiles[price.grid], price.key: profiles[price.grid][price.key] * (1 + price.change)}
        return replace(inputs, profiles={**profiles, price.grid: changed})

    def _tariffs(self, calendar: list[_Day]) -> dict[Item, float]:
        """Peaks, tiers and caps do not add up day by day: they are billed on a calendar of the stand-ins."""
        whole = self._setting.whole(self._plant)
        metered = {
            key: np.concatenate([d.plan.metered[key][d.steps] for d in calendar])
            for key in self._plant.metered
        }
        terms = {
            key: np.concatenate([day.inputs.profiles[SITE][key][day.steps] for day in calendar])
            for key in whole.profiles[SITE]
        }
        bill = tariff_bill(self._plant, replace(whole, profiles={SITE: terms}), metered)
        return {item: float(money.sum()) for item, money in bill.items()}
