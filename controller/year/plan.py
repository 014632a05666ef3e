"""`plan_year`: typical weeks, then a rolling horizon, then the last weeks whole, then a bound."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from math import inf, isclose, isfinite
from typing import Any

import numpy as np

from stoker.controller.billing.books import Item, itemised, open_books
from stoker.controller.errors import PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.yearly import ALLOWANCE, Amounts
from stoker.controller.series import Series
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import Timeline, iso_time
from stoker.controller.year.bound import WeekBounds, least_of_the_rest
from stoker.controller.year.column_generation import FIRST_TRIALS
from stoker.controller.year.reference import MOST_STEPS, Reference, ReferencePlanner
from stoker.controller.year.rolling import YearGuide, roll
from stoker.controller.year.standing import forfeits, missed_rules, verdict
from stoker.controller.year.steering import Steering
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import PlannedWeek, WeekPlanner, end_to_end, stored_worth
from stoker.controller.year.weeks import joined_steps

GOOD_GAP = 0.01  # a whole plan that is not proven this good is set against a rolling one
TIES = 1e-4  # the share of a cost that the optimiser's tie-breakers may add to it

Progress = Callable[[str, int, int | None], None]  # the stage, the weeks done, and of how many if known


@dataclass(frozen=True, eq=False)
class YearPlan:
    """`as_json` has all but the steps, which are in `plan`."""

    plant: Plant
    weeks: list[PlannedWeek]
    worths: list[dict[str, float]]  # of a stored kWh: at the start, and at the end of each week
    trajectories: list[Trajectory]  # as each week began; none if there was nothing to steer by
    kinds: list[int]  # each week's typical week
    given_up: frozenset[str] = frozenset()  # optional rules, as they would have cost more than they earn
    cost_of_keeping: Mapping[str, float] = field(default_factory=dict)  # by rule, beyond what it earns
    is_whole: bool = False  # whether one plan covers the span, so that those costs are no estimates
    bound: float | None = None  # on the `net_cost` of plans that keep the rules which were not given up

    @cached_property
    def plan(self) -> Plan:
        return end_to_end([week.plan for week in self.weeks])

    @property
    def opening(self) -> Amounts:
        """The year's totals before the plan."""
        return open_books(self.plant, self.plan.timeline.start).year.amounts

    @property
    def totals(self) -> Amounts:
        return self.weeks[-1].books.year.amounts

    @cached_property
    def rules(self) -> dict[str, Any]:
        return verdict(self.plant, self.totals, itemised(self._payments.items()))

    @property
    def meets_its_rules(self) -> bool:
        """All but those given up."""
        return missed_rules(self.plant, self.totals) <= self.given_up

    @cached_property
    def bill(self) -> dict[Item, float]:
        return self._payments | forfeits(self.plant, self.rules, itemised(self._payments.items()))

    @property
    def cost(self) -> float:
        return sum(self.bill.values())

    @property
    def stored_worth(self) -> float:
        """Of what the stores gain."""
        return float(stored_worth(self.plant, self.plan, self.worths[-1], self.weeks[0].inputs.state).sum())

    @property
    def net_cost(self) -> float:
        return self.cost - self.stored_worth

    @property
    def gap(self) -> float | None:
        if self.bound is None:
            return None
        return max(self.net_cost - self.bound, 0.0) / max(abs(self.net_cost), 1e-6)

    @cached_property
    def prices(self) -> dict[str, float]:
        """By condition: the median of the weeks' prices."""
        names = (condition.name for condition in self.plant.yearly.conditions)
        return {name: float(np.median([t.prices[name] for t in self.trajectories] or [0])) for name in names}

    def as_json(self) -> dict[str, Any]:
        timeline, rules = self.plan.timeline, self.rules
        for condition in self.plant.yearly.conditions:
            rules[condition.rule]["conditions"][condition.what] |= {
                "so_far": self.plant.yearly.rules[condition.rule].figures(self.opening)[condition.what],
                "price": round(self.prices[condition.name], 6),
            }
        for name, rule in rules.items():
            keeping = self.cost_of_keeping.get(name)
            rule["given_up"] = name in self.given_up
            rule["cost_of_keeping"] = None if keeping is None else round(keeping, 6)
        return {
            "start": iso_time(timeline.start, timeline.zone),
            "end": iso_time(timeline.end, timeline.zone),
            "steps": len(timeline),
            "currency": self.plant.site.currency,
            "cost": round(self.cost, 6),
            "stored_worth": round(self.stored_worth, 6),
            "net_cost": round(self.net_cost, 6),
            "bound": None if self.bound is None else round(self.bound, 6),
            "bound_keeps": [name for name in rules if name not in self.given_up],
            "gap": self.gap,
            "solved_whole": self.is_whole,
            "bill": itemised(self.bill.items()),
            "rules": rules,
            "totals": _rounded(self.totals),
            "shortfalls": [
                {"what": s.what, "kwh": round(s.kwh, 6), "cause": s.cause} for s in self.plan.shortfalls
            ],
            "weeks": [self._week(place) for place in range(len(self.weeks))],
        }

    @cached_property
    def _payments(self) -> dict[Item, float]:
        return {item: float(money.sum()) for item, money in self.plan.bill.items()}

    def _week(self, place: int) -> dict[str, Any]:
        week, yearly = self.weeks[place], self.plant.yearly
        amounts = week.amounts
        rules: dict[str, dict[str, Any]] = {name: {} for name in yearly.rules}
        for condition in yearly.conditions:
            rule, what = yearly.rules[condition.rule], condition.what
            rules[condition.rule][what] = {
                "week": rule.figures(amounts)[what],
                "target": rule.figures(week.books.year.amounts)[what],
                "price": round(self.trajectories[place].prices[condition.name], 6),
            }
        return {
            "start": iso_time(week.plan.timeline.start, self.plant.zone),
            "typical_week": self.kinds[place] + 1 if self.kinds else None,
            "cost": round(week.plan.cost, 6),
            "metered": _rounded(amounts),
            "rules": rules,
        }


def plan_year(
    plant: Plant,
    series: Mapping[str, Series],
    weeks: list[Timeline],
    planner: Planner,
    progress: Progress = lambda stage, done, total: None,
) -> YearPlan:
    """The weeks lie within one calendar year, whose rules are settled at their end."""
    week_planner, state = WeekPlanner(plant, planner), plant.initial_state(weeks[0].start)
    if plant.metered:
        year, proven = _SteeredYear(week_planner, series, weeks, progress).plan()
    else:
        planned: list[PlannedWeek] = []
        for week in roll(week_planner, series, weeks, lambda now: {}, state):
            planned.append(week)
            progress("weeks", len(planned), len(weeks))
        year, proven = YearPlan(plant, planned, _worths(week_planner, planned), [], []), -inf
    return replace(year, bound=_bound(year, series, proven, progress))


class _SteeredYear:
    """Rolls by prices until few enough steps are left, and plans those whole."""

    def __init__(
        self, planner: WeekPlanner, series: Mapping[str, Series], weeks: list[Timeline], progress: Progress
    ) -> None:
        self._plant, self._planner, self._series = planner.plant, planner, series
        self._weeks, self._progress = weeks, progress
        self._state: PlantState = self._plant.initial_state(weeks[0].start)
        self._books = self._opening = open_books(self._plant, weeks[0].start)
        solves = count(1)
        self._steering = Steering(
            planner, series, weeks, self._state, tick=lambda: progress("typical weeks", next(solves), None)
        )
        self._guide = YearGuide(planner, self._steering)

    def plan(self) -> tuple[YearPlan, float]:
        """Also returns the bound that the solver has proven, if the whole span was one plan."""
        earlier = self._earlier_weeks()
        year, references = self._with_the_rest(earlier)
        if references and not earlier:
            best, _ = references.best()
            with suppress(PlanningError):
                costs = {name: _cost_of_keeping(references, best, name) for name in self._keepable(year)}
                return replace(year, cost_of_keeping=costs, is_whole=True), _proven(best.plan, year.net_cost)
        return self._estimated(year), -inf

    def _with_the_rest(self, earlier: list[PlannedWeek]) -> tuple[YearPlan, ReferencePlanner | None]:
        """The planner is None unless the rest is one plan of its making."""
        if not (rest := self._weeks[len(earlier) :]):
            return self._year(earlier), None
        inputs = PlanInputs.from_series(self._plant, joined_steps(rest), self._series, self._state)
        amounts, conditions = self._books.year.amounts, self._plant.yearly.conditions
        limits = {ALLOWANCE.format(condition.name): condition.allowance(amounts) for condition in conditions}
        references = ReferencePlanner(self._planner, replace(inputs, books=self._books), limits)
        try:
            best, given_up = references.best()
        except PlanningError:  # too large to solve in time
            return self._year([*earlier, *self._rolled(rest)]), None
        year = self._year([*earlier, *self._planner.split(best.inputs, best.plan, rest)], given_up)
        self._progress("weeks", len(self._weeks), len(self._weeks))
        if best.plan.gap is None or best.plan.gap > GOOD_GAP:
            rolled = self._year([*earlier, *self._rolled(rest)])
            if _rank(rolled) < _rank(year):
                return rolled, None
        return year, references

    def _earlier_weeks(self) -> list[PlannedWeek]:
        planned: list[PlannedWeek] = []
        rolled = self._rolled(self._weeks)
        while len(planned) < len(self._weeks) and not self._fits_one_plan(self._weeks[len(planned) :]):
            planned.append(week := next(rolled))
            self._state, self._books = state_after(self._plant, week.inputs.state, week.plan), week.books
            self._progress("weeks", len(planned), len(self._weeks))
        return planned

    def _fits_one_plan(self, weeks: list[Timeline]) -> bool:
        return bool(self._plant.yearly.rules) and sum(map(len, weeks)) <= MOST_STEPS

    def _rolled(self, weeks: list[Timeline]) -> Iterator[PlannedWeek]:
        return roll(self._planner, self._series, weeks, self._guide, self._state, self._books)

    def _year(self, planned: list[PlannedWeek], given_up: frozenset[str] = frozenset()) -> YearPlan:
        trajectories = [self._trajectory(place, week) for place, week in enumerate(planned)]
        ever_given_up = given_up.union(*(trajectory.given_up for trajectory in trajectories))
        given_up = ever_given_up & missed_rules(self._plant, planned[-1].books.year.amounts)
        kinds = self._steering.typical.kinds.tolist()
        return YearPlan(self._plant, planned, _worths(self._planner, planned), trajectories, kinds, given_up)

    def _trajectory(self, place: int, week: PlannedWeek) -> Trajectory:
        """A week that was planned whole needed no prices, but they still say what more room would save."""
        if place in self._guide.trajectories:
            return self._guide.trajectories[place]
        books, trials = week.inputs.books or self._opening, 0 if place else FIRST_TRIALS
        return self._steering.pricing.trajectory(week.plan.timeline.start, books, 0.0, 0.0, trials)

    def _keepable(self, year: YearPlan) -> list[str]:
        out_of_reach = missed_rules(self._plant, year.totals) - year.given_up
        return [name for name in self._plant.yearly.rules if name not in out_of_reach]

    def _estimated(self, year: YearPlan) -> YearPlan:
        """With what each rule costs, by the typical weeks."""
        start, pricing = self._weeks[0].start, self._steering.pricing
        missed = missed_rules(self._plant, year.totals)
        costs = {
            name: pricing.cost_of_keeping(start, self._opening, name, missed) for name in self._keepable(year)
        }
        return replace(year, cost_of_keeping=costs)


def _cost_of_keeping(references: ReferencePlanner, best: Reference, rule: str) -> float:
    if rule in best.dropped:
        return references.without(best.dropped - {rule}).net_cost - best.net_cost
    without = references.without(best.dropped | {rule})
    return best.net_cost - without.net_cost if rule in without.missed else 0.0


def _rank(year: YearPlan) -> tuple[int, int, float]:
    unserved = sum(s.kwh for s in year.plan.shortfalls if s.what not in year.plant.yearly.rules)
    return round(unserved), len(missed_rules(year.plant, year.totals) - year.given_up), year.net_cost


def _worths(planner: WeekPlanner, planned: list[PlannedWeek]) -> list[dict[str, float]]:
    return [planner.worth(week.plan) for week in (planned[-1], *planned)]


def _proven(plan: Plan, net_cost: float) -> float:
    """Nothing is proven about money if something else was minimised too, such as CO2."""
    if plan.gap is None or not isclose(plan.objective, net_cost, rel_tol=TIES, abs_tol=1e-6):
        return -inf
    return net_cost - (plan.gap + TIES) * abs(net_cost)


def _bound(year: YearPlan, series: Mapping[str, Series], proven: float, progress: Progress) -> float | None:
    """It bounds plans that keep the rules and fall short of nothing, so it says nothing of others."""
    if year.plan.shortfalls or not year.meets_its_rules:
        return None
    if isfinite(proven):
        return proven
    # Any prices give a bound. The first week's weigh the whole year; the median has learned from the plan.
    first = year.trajectories[0].prices if year.trajectories else year.prices
    trials, done = [year.prices] if first == year.prices else [year.prices, first], count(1)
    best = max(
        _bound_at(year, series, prices, lambda: progress("bound", next(done), len(trials) * len(year.weeks)))
        for prices in trials
    )
    return best if isfinite(best) else None


def _bound_at(
    year: YearPlan, series: Mapping[str, Series], prices: Mapping[str, float], tick: Callable[[], None]
) -> float:
    plant = year.plant
    prices = {c.name: prices[c.name] * (c.rule not in year.given_up) for c in plant.yearly.conditions}
    bounds = WeekBounds(plant, series, year.plan.timeline.start, prices, year.given_up)
    total = least_of_the_rest(plant, [week.inputs for week in year.weeks])
    total -= sum(
        prices[condition.name] * condition.room(year.opening) for condition in plant.yearly.conditions
    )
    for place, week in enumerate(year.weeks):
        total += bounds.of(week.plan.timeline, *year.worths[place : place + 2])
        tick()
    return total if isfinite(total) else -inf


def _rounded(amounts: Amounts) -> dict[str, float]:
    return {name: round(amount, 6) + 0.0 for name, amount in amounts.items()}
