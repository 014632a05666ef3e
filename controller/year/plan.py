"""`plan_year`: typical weeks, then a rolling horizon, then a bound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import inf, isfinite
from typing import Any

import numpy as np

from stoker.controller.billing.books import Item, itemised, open_books
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.yearly import Amounts
from stoker.controller.series import Series
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import Timeline, iso_time
from stoker.controller.year.bound import WeekBounds, least_of_the_rest
from stoker.controller.year.rolling import ByPrices, roll
from stoker.controller.year.standing import MET, forfeits, verdict
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import PlannedWeek, WeekPlanner, end_to_end, stored_worth
from stoker.controller.year.weeks import TypicalWeeks

Progress = Callable[
    [str, int, int | None], None
]  # the stage, the weeks done, and of how many if that is known


@dataclass(frozen=True, eq=False)
class YearPlan:
    """`as_json` has all but the steps, which are in `plan`."""

    plant: Plant
    weeks: list[PlannedWeek]
    worths: list[dict[str, float]]  # of a stored kWh: at the start, and at the end of each week
    courses: list[Trajectory]  # as each week began; none if there was nothing to steer by
    kinds: list[int]  # each week's typical week
    bound: float | None = None  # on `net_cost`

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
        return all(rule["status"] == MET for rule in self.rules.values())

    @cached_property
    def bill(self) -> dict[Item, float]:
        return self._payments | forfeits(self.plant, self.rules, itemised(self._payments.items()))

    @property
    def cost(self) -> float:
        return sum(self.bill.values())

    @property
    def stored_worth(self) -> float:
        """Of what the stores gain."""
        return stored_worth(self.plant, self.plan, self.worths[-1])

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
        return {name: float(np.median([c.prices[name] for c in self.courses] or [0.0])) for name in names}

    def as_json(self) -> dict[str, Any]:
        timeline, rules = self.plan.timeline, self.rules
        for condition in self.plant.yearly.conditions:
            rules[condition.rule]["conditions"][condition.what] |= {
                "so_far": self.plant.yearly.rules[condition.rule].figures(self.opening)[condition.what],
                "price": round(self.prices[condition.name], 6),
            }
        return {
            "start": iso_time(timeline.start, timeline.zone),
            "end": iso_time(timeline.end, timeline.zone),
            "steps": len(timeline),
            "currency": self.plant.site.currency,
            "cost": round(self.cost, 6),
            "stored_worth": round(self.stored_worth, 6),
            "net_cost": round(self.net_cost, 6),
            "bound": None if self.bound is None else round(self.bound, 6),
            "gap": self.gap,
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
                "price": round(self.courses[place].prices[condition.name], 6) if self.courses else None,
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
    week_planner, guide, kinds, planned = WeekPlanner(plant, planner), None, [], []
    if plant.metered:
        typical, solves = TypicalWeeks.of(plant, series, weeks), count(1)
        guide = ByPrices(week_planner, typical, lambda: progress("typical weeks", next(solves), None))
        kinds = typical.kinds.tolist()
    for week in roll(week_planner, series, weeks, guide or (lambda steps, books: {})):
        planned.append(week)
        progress("weeks", len(planned), len(weeks))
    worths = [week_planner.worth(week.plan) for week in (planned[-1], *planned)]
    year = YearPlan(plant, planned, worths, guide.courses if guide else [], kinds)
    return replace(year, bound=_bound(year, series, progress))


def _bound(year: YearPlan, series: Mapping[str, Series], progress: Progress) -> float | None:
    """It bounds plans that keep every rule and fall short of nothing, so it says nothing of others."""
    if year.plan.shortfalls or not year.meets_its_rules:
        return None
    # Any prices give a bound. The first week's weigh the whole year; the median has learned from the plan.
    first = year.courses[0].prices if year.courses else year.prices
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
    bounds = WeekBounds(plant, series, year.plan.timeline.start, prices)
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
