"""One plan for all that is left of the year, with the yearly rules as hard constraints.

Prices cannot share out a few starts, or land a threshold exactly. This plan can, and so it is used

- as it is, or as the path to follow, when the series are certain and a few weeks are left;
- for the starts alone, in longer steps far ahead, whenever a budget of starts is scarce.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, inf

import numpy as np

from stoker.controller.billing.books import Books, open_books
from stoker.controller.errors import PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plan_billing import books_after
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.quantities import machines_of, split
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.yearly import ALLOWANCE, EXCESS, LOST, PRICE, TARGET, Condition
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, Timeline
from stoker.controller.year.column_generation import Rules, ways_to_give_up
from stoker.controller.year.standing import earned_so_far, missed_rules
from stoker.controller.year.trajectory import ExpectedState, RunningTotal, Trajectory
from stoker.controller.year.week_plans import WeekPlanner, stored_worth

MOST_STEPS = 750  # a month of hours
FINE_TIME = 9 * DAY  # ahead of longer steps: a week until the next reference plan, and a horizon
SCARCE = 0.5  # starts a day: with fewer, runs outlast the horizon, which cannot then value a start
TIGHTEST_GAP = 0.002
MOST_NODES = 300
LEVEL_DEVIATION = 3.0  # times what the energy costs to replace


@dataclass(frozen=True, eq=False)
class Reference:
    """A plan to the year's end, and what it comes to when the rules are settled."""

    inputs: PlanInputs
    plan: Plan
    dropped: Rules  # it was made without these
    missed: Rules
    net_cost: float  # with the plan's and the earlier credits of the missed rules paid back

    def is_better_than(self, other: "Reference") -> bool:
        return self.net_cost < other.net_cost - 0.005


class ReferencePlanner:
    """Makes reference plans. `limits` is the guidance that holds them to every rule."""

    def __init__(self, planner: WeekPlanner, inputs: PlanInputs, limits: Mapping[str, float]) -> None:
        self._plant, self._planner, self._limits = planner.plant, planner, limits
        self._books = open_books(planner.plant, inputs.timeline.start, inputs.books)
        self._inputs = replace(inputs, books=self._books)
        self._made: dict[Rules, Reference] = {}

    def best(self) -> tuple[Reference, Rules]:
        """It keeps every rule that can be kept and is worth it. Also returns those given up by choice."""
        yearly, kept = self._plant.yearly, self.without(frozenset())
        while hopeless := [name for name in yearly.cogeneration if name in kept.missed - kept.dropped]:
            # Rules may be out of reach only together, so they go one at a time, and the optional ones first.
            kept = self.without(kept.dropped | {min(hopeless, key=lambda name: name not in yearly.optional)})
        best = kept
        for rules in ways_to_give_up([name for name in yearly.optional if name not in kept.dropped])[1:]:
            other = self.without(kept.dropped | rules)
            if other.is_better_than(best) and other.missed <= kept.missed | rules:
                best = other
        return best, (best.missed & best.dropped) - kept.missed

    def without(self, dropped: Rules) -> Reference:
        if dropped not in self._made:
            kept = [condition for condition in self._plant.yearly.conditions if condition.rule not in dropped]
            self._made[dropped] = self._planned(self._keeping(kept), dropped)
        return self._made[dropped]

    def for_starts(self, scarce: Collection[Condition], priced: Trajectory) -> Reference:
        """The other conditions are left to their prices."""
        others = (condition.name for condition in self._plant.yearly.conditions if condition not in scarce)
        prices = {PRICE.format(name): priced.prices[name] for name in others}
        return self._planned(self._keeping(scarce) | prices, priced.given_up)

    def _keeping(self, kept: Collection[Condition]) -> dict[str, float]:
        keys = {key.format(condition.name) for condition in kept for key in (ALLOWANCE, TARGET, EXCESS)}
        free = {ALLOWANCE.format(condition.name): inf for condition in self._plant.yearly.conditions}
        return free | {key: value for key, value in self._limits.items() if key in keys}

    def _planned(self, guidance: Mapping[str, float], dropped: Rules) -> Reference:
        lost = {LOST.format(rule): 1.0 for rule in dropped}
        plant, inputs = self._plant, replace(self._inputs, guidance={**guidance, **lost})
        effort = replace(
            Effort.of(plant.control), gap=max(plant.control.gap, TIGHTEST_GAP), most_nodes=MOST_NODES
        )
        plan = self._planner.planner.plan(PlanRequest(inputs, effort=effort))
        if plan.shortfalls and plan.gap is None:  # a search that ran out of time must not lose a rule
            raise PlanningError("the rest of the year could not be planned whole in time")
        missed = missed_rules(plant, books_after(plant, inputs, plan).year.amounts)
        forfeited, earlier = plant.yearly.credits_of(missed), earned_so_far(plant, self._books.year)
        items = {(plant.tariffs[name].owner(plant), name) for name in forfeited}
        cost = sum(money.sum() for item, money in plan.bill.items() if item not in items)
        gained = stored_worth(plant, plan, self._planner.worth(plan), inputs.state).sum()
        return Reference(
            inputs, plan, dropped, missed, float(cost - gained + sum(earlier[name] for name in forfeited))
        )


def scarce_starts(plant: Plant, books: Books, now: float, end: float) -> list[Condition]:
    budgets = (c for c in plant.yearly.conditions if c.counts_starts and c.only_grows)
    return [
        c
        for c in budgets
        if c.room(books.year.amounts) < SCARCE * max(c.weights.values()) * (end - now) / DAY + 1
    ]


def telescoped(steps: Timeline) -> Timeline:
    """With the far steps joined, so that there are not too many."""
    if len(steps) <= MOST_STEPS:
        return steps
    fine = min(ceil(FINE_TIME / steps.step), MOST_STEPS // 2)
    return steps.coarsened(fine * steps.step, ceil((len(steps) - fine) / (MOST_STEPS - fine)) * steps.step)


def following_all(plant: Plant, priced: Trajectory, reference: Reference, given_up: Rules) -> Trajectory:
    """The reference plan takes the place of the typical weeks, but for the prices that are shown."""
    plan, conditions = reference.plan, plant.yearly.conditions
    kept = [c for c in conditions if c.rule not in reference.dropped]
    following = following_only(plant, priced, reference, kept)
    prices = replacement_prices(plant, reference.inputs.profiles)
    levels = {
        name: ExpectedState(
            plan.timeline.ends,
            store.capacity * np.asarray(plan.units[name].soc),
            LEVEL_DEVIATION * prices[store.bus],
            True,
        )
        for name, store in plant.of_kind(Store).items()
    }
    return replace(
        following,
        expected={name: RunningTotal.of(plan.timeline.edges, kw) for name, kw in plan.metered.items()},
        least={},
        given_up=given_up,
        lost=reference.dropped - given_up,
        states={**following.states, **levels},
    )


def following_only(
    plant: Plant, priced: Trajectory, reference: Reference, conditions: Collection[Condition]
) -> Trajectory:
    plan, edges = reference.plan, reference.plan.timeline.edges
    counted = {name: RunningTotal.of(edges, plan.metered[name]) for c in conditions for name in c.weights}
    return replace(
        priced,
        expected={**priced.expected, **counted},
        scheduled={c.name: RunningTotal.of(edges, c.use(plan.metered)) for c in conditions},
        states=dict(_running(plant, plan, conditions, priced)),
    )


def _running(
    plant: Plant, plan: Plan, conditions: Collection[Condition], priced: Trajectory
) -> Iterator[tuple[str, ExpectedState]]:
    """Ending a horizon off costs a start later. The price is less than that of passing the target now."""
    for condition in conditions:
        for quantity, weight in condition.weights.items():
            owner, what = split(quantity)
            if what == "starts":
                running = np.sum(
                    [np.asarray(plan.units[name].running) for name in machines_of(plant, owner)], axis=0
                )
                price = weight * priced.excess_prices[condition.name] / 2
                yield owner, ExpectedState(plan.timeline.ends, running, price)
