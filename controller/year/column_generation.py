"""Prices for the yearly rules, by column generation over typical weeks.

Each typical week is planned at a few prices. A small linear program mixes those plans over the weeks that are
left, at the least cost that keeps the rules. Its dual values are the prices, and are tried in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from stoker.controller.errors import PlanningError
from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan import Plan
from stoker.controller.plant.yearly import ALLOWANCE, PRICE, Amounts
from stoker.controller.solve.solvers import SOLVERS, Limits
from stoker.controller.timeline import Floats
from stoker.controller.year.trajectory import Trajectory
from stoker.controller.year.week_plans import WeekPlanner, stored_worth
from stoker.controller.year.weeks import TypicalWeeks

CEILING = 10.0  # the highest price makes a condition's quantities this many times as dear as the whole bill
NEAR = 0.2  # a price within this share of one that was tried is not tried
NEXT_TO_NOTHING = 1e-4  # of the ceiling
FIRST_TRIALS = 6
MOST_TRIALS = 14
TIE = 1e-6  # as a share of a week's cost
NUDGE = 0.02
MIXING_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Option:
    """One way to run a typical week."""

    kind: int
    cost: float
    amounts: Amounts
    use: Floats  # by condition


class ColumnGeneration:
    """It keeps its plans, so new totals are priced in milliseconds."""

    def __init__(
        self, planner: WeekPlanner, weeks: TypicalWeeks, tick: Callable[[], None] = lambda: None
    ) -> None:
        self._plant, self._conditions = planner.plant, planner.plant.yearly.conditions
        self._weeks, self._planner, self._tick = weeks, planner, tick
        self._options: list[Option] = []
        self._tried: list[Floats] = []
        self._unpriced: dict[int, Plan] = {}
        self._pressed: set[int] = set()  # the conditions that were tried at their ceiling
        self._try(np.zeros(len(self._conditions)), weeks.edges[0])
        self._ceilings = self._find_ceilings()

    def trajectory(
        self, now: float, amounts: Amounts, margin: float, error: float, trials: int
    ) -> Trajectory:
        """From these totals on. At most `trials` new prices are tried, besides ceilings."""
        counts = self._weeks.counts(now)
        left = counts.sum(axis=0)
        rooms = np.array([condition.room(amounts) for condition in self._conditions])
        rooms -= error * self._sizes(amounts, left)
        while True:
            reserves = margin * left @ np.abs(self._mixed(self._mix(left, rooms)[1], self._uses))
            leeway = rooms - left @ self._least()
            if (tight := set(np.flatnonzero(leeway < reserves).tolist()) - self._pressed) and left.any():
                self._pressed.add(pressed := min(tight))
                self._try(self._ceilings * (np.arange(len(rooms)) == pressed), now)
                continue
            prices, shares = self._mix(left, rooms - np.clip(leeway / 2, 0.0, reserves))
            if trials <= 0 or len(self._tried) >= MOST_TRIALS or self._was_tried(prices):
                return self._trajectory(now, counts, self._untied(counts, prices, shares), shares)
            self._try(prices, now)
            trials -= 1

    def _try(self, prices: Floats, now: float) -> None:
        guidance = {ALLOWANCE.format(condition.name): inf for condition in self._conditions}
        guidance |= {
            PRICE.format(c.name): float(price) for c, price in zip(self._conditions, prices, strict=True)
        }
        for kind in np.flatnonzero(self._weeks.counts(now).sum(axis=0)).tolist():
            week = self._planner.plan(self._weeks.inputs_builder[kind], lambda steps, books: guidance)
            amounts, first = week.amounts, self._unpriced.setdefault(kind, week.plan)
            cost = week.plan.cost - stored_worth(self._plant, week.plan, self._planner.worth(first))
            use = np.array([condition.use(amounts) for condition in self._conditions], dtype=float)
            self._options.append(Option(kind, cost, amounts, use))
            self._tick()
        self._tried.append(prices)

    def _was_tried(self, prices: Floats) -> bool:
        tolerance = NEAR * prices + NEXT_TO_NOTHING * self._ceilings
        return any((np.abs(prices - tried) <= tolerance).all() for tried in self._tried)

    def _find_ceilings(self) -> Floats:
        turnover = sum(abs(money.sum()) for plan in self._unpriced.values() for money in plan.bill.values())
        sizes = [
            sum(condition.size(option.amounts) for option in self._options) for condition in self._conditions
        ]
        return CEILING * max(turnover, 1.0) / np.maximum(sizes, 1.0)

    def _sizes(self, amounts: Amounts, left: Floats) -> Floats:
        """Roughly, at the year's end."""
        unpriced = self._options[: len(left)]
        return np.array(
            [
                condition.limit
                or condition.size(amounts) + left @ [condition.size(o.amounts) for o in unpriced]
                for condition in self._conditions
            ]
        )

    @property
    def _uses(self) -> Floats:
        return np.array([option.use for option in self._options])

    @property
    def _kinds(self) -> list[int]:
        return [option.kind for option in self._options]

    def _least(self) -> Floats:
        """By typical week and condition."""
        least = np.full((len(self._weeks.inputs_builder), len(self._conditions)), inf)
        np.minimum.at(least, self._kinds, self._uses)
        return least

    def _mixed(self, shares: Floats, by_option: Floats) -> Floats:
        """By typical week."""
        mixed = np.zeros((len(self._weeks.inputs_builder), by_option.shape[1]))
        np.add.at(mixed, self._kinds, shares[:, None] * by_option)
        return mixed

    def _mix(self, left: Floats, rooms: Floats) -> tuple[Floats, Floats]:
        """The prices, and each option's share of its week. Rows are in money, at the ceiling prices."""
        rules, weeks, kinds, ceilings = len(rooms), len(left), self._kinds, self._ceilings
        table = np.block(
            [
                [ceilings[:, None] * self._uses.T * left[kinds], -np.eye(rules)],
                [np.arange(weeks)[:, None] == kinds, np.zeros((weeks, rules))],
            ]
        )
        rows, columns = np.nonzero(table)
        width = table.shape[1]
        program = Program(
            np.append(left[kinds] * [option.cost for option in self._options], np.ones(rules)),
            0.0,
            np.zeros(width),
            np.full(width, inf),
            np.zeros(width, dtype=bool),
            Matrix(rows, columns, table[rows, columns], len(table)),
            np.append(np.full(rules, -inf), np.ones(weeks)),
            np.append(ceilings * rooms, np.ones(weeks)),
        )
        answer = SOLVERS["highs"].solve(program, Limits(MIXING_SECONDS), priced_rows=rules)
        if answer.x is None:
            raise PlanningError("the typical weeks could not be mixed into a year")
        duals = np.zeros(rules) if answer.prices is None else np.nan_to_num(-answer.prices[:rules])
        return ceilings * np.clip(duals, 0.0, 1.0), answer.x[: len(kinds)]

    def _untied(self, counts: Floats, prices: Floats, shares: Floats) -> Floats:
        """At a dual price, several ways to run the present week may tie. A nudge picks the mix's side."""
        present = np.array(self._kinds) == counts[counts.any(axis=1).argmax()].argmax()
        costs, uses = np.array([option.cost for option in self._options])[present], self._uses[present]
        priced = costs + uses @ prices
        tied = uses[priced <= priced.min() + TIE * (1 + np.abs(priced).max())]
        low, high = tied.min(axis=0), tied.max(axis=0)
        should_save = shares[present] @ uses < (low + high) / 2
        return np.asarray(prices * (1 + NUDGE * np.where(should_save, 1, -1) * (high > low)))

    def _trajectory(self, now: float, counts: Floats, prices: Floats, shares: Floats) -> Trajectory:
        names, first = self._plant.metered, int(counts.any(axis=1).argmax())
        amounts = np.array([[option.amounts[name] for name in names] for option in self._options])
        expected, least = counts[first:] @ self._mixed(shares, amounts), counts[first:] @ self._least()
        return Trajectory(
            np.maximum(self._weeks.edges[first:], now),
            {condition.name: float(price) for condition, price in zip(self._conditions, prices, strict=True)},
            dict(zip(names, expected.T, strict=True)),
            {self._conditions[place].name: least[:, place] for place in self._pressed},
        )
