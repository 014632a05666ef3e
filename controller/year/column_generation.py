"""Prices for the yearly rules, by column generation over typical weeks.

Each typical week is planned at a few prices. A small linear program mixes those plans over the time that is
left, at the least cost that keeps the rules. Its dual values are the prices, and are tried in turn.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import inf

import numpy as np

from stoker.controller.billing.books import Books
from stoker.controller.errors import PlanningError
from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import LONG_AGO, PlantState
from stoker.controller.plant.yearly import ALLOWANCE, LOST, PRICE, Amounts
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.solve.solvers import SOLVERS, Limits
from stoker.controller.timeline import Bools, Floats
from stoker.controller.year.standing import earned_so_far
from stoker.controller.year.trajectory import RunningTotal, Trajectory, is_beyond_hope, measured
from stoker.controller.year.week_plans import PlannedWeek, WeekPlanner, stored_worth
from stoker.controller.year.weeks import TypicalWeeks, joined_steps

CEILING = 10.0  # the highest price makes a condition's quantities this many times as dear as the whole bill
EXCESS = 5.0  # times that, for passing a target
NEAR = 0.2  # a price within this share of one that was tried is not tried
NEXT_TO_NOTHING = 1e-4  # of the ceiling
FIRST_TRIALS = 6
MOST_TRIALS = 14
MOST_COMBINED = 3  # optional rules, up to which every combination of them is weighed
TIE = 1e-6  # as a share of a week's cost
NUDGE = 0.02
MIXING_SECONDS = 30.0

Rules = frozenset[str]


@dataclass(frozen=True, eq=False)
class Option:
    """One way to run a typical week. Each array is by step."""

    kind: int
    cost: Floats  # less the worth of what the stores gain
    credits: Mapping[str, Floats]  # the income in that cost which depends on a rule, by tariff
    amounts: Floats  # by quantity and step
    use: Floats  # by condition and step


@dataclass(frozen=True, eq=False)
class _Mix:
    """The cheapest combination of the options."""

    columns: "_Columns"
    prices: Floats  # by condition
    shares: Floats  # by column
    cost: float


class _Columns:
    """The options as columns of the mix. The rest of the present week is a block of its own, the first."""

    def __init__(self, options: Sequence[Option], weeks: TypicalWeeks, now: float) -> None:
        self.place = weeks.place_at(now)
        present, counts = weeks.real[self.place], weeks.counts(self.place + 1)
        to_come = np.diff(np.maximum(present.edges, now)) / np.diff(present.edges)
        columns = [(0, option, to_come) for option in options if option.kind == weeks.kinds[self.place]]
        columns += [(o.kind + 1, o, np.full(len(o.cost), counts[o.kind])) for o in options if counts[o.kind]]
        self.blocks = np.array([block for block, _, _ in columns])
        self.options, self._weights = [option for _, option, _ in columns], [w for _, _, w in columns]
        self.use = self.totals(lambda option: option.use)

    def totals(self, by_step: Callable[[Option], Floats]) -> Floats:
        """By column."""
        return np.array([by_step(o) @ w for o, w in zip(self.options, self._weights, strict=True)])

    def cost(self, forfeited: set[str]) -> Floats:
        return self.totals(lambda option: option.cost + sum(option.credits[name] for name in forfeited))

    def by_block(self, values: Floats) -> Floats:
        return np.array([values[self.blocks == block].sum(axis=0) for block in np.unique(self.blocks)])

    @cached_property
    def least(self) -> Floats:
        """By condition."""
        return np.array([self.thriftiest(n) @ self.use[:, n] for n in range(self.use.shape[1])])

    def thriftiest(self, condition: int) -> Floats:
        """The shares that use the least of this condition."""
        shares = np.zeros(len(self.blocks))
        for block in np.unique(self.blocks):
            shares[np.where(self.blocks == block, self.use[:, condition], inf).argmin()] = 1.0
        return shares


class ColumnGeneration:
    """Prices the rules. It keeps its plans, so new totals are priced in milliseconds."""

    def __init__(
        self,
        planner: WeekPlanner,
        weeks: TypicalWeeks,
        state: PlantState,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._plant, self._conditions = planner.plant, planner.plant.yearly.conditions
        self._weeks, self._planner, self._tick = weeks, planner, tick
        unpriced = list(self._unpriced_weeks(state))
        self._inputs = [week.inputs for week in unpriced]
        self._worths = [planner.worth(week.plan) for week in unpriced]
        self._options = [self._option(kind, week) for kind, week in enumerate(unpriced)]
        self._tried: list[tuple[Floats, Rules]] = [(np.zeros(len(self._conditions)), frozenset())]
        self._pressed: set[int] = set()  # the conditions that were tried at their ceiling
        turnover = sum(abs(money.sum()) for week in unpriced for money in week.plan.bill.values())
        sizes = np.array([sum(c.size(week.amounts) for week in unpriced) for c in self._conditions])
        self._ceilings = CEILING * max(turnover, 1.0) / np.maximum(sizes, 1.0)

    def trajectory(
        self, now: float, books: Books, margin: float, error: float, trials: int, keep_all: bool = False
    ) -> Trajectory:
        """From these totals on. At most `trials` new prices are tried, besides ceilings."""
        rooms = self._rooms(now, books, error)
        mix = self._priced(now, rooms, margin, trials, frozenset())
        if keep_all:
            return replace(self._trajectory(mix), least={})
        lost = self._lost(mix.columns, books.year.amounts)
        given_up = self._worth_giving_up(now, books, rooms, lost) if mix.prices.any() else frozenset()
        if lost or given_up:
            mix = self._priced(now, rooms, margin, trials, lost | given_up)
        return replace(self._trajectory(mix), given_up=given_up)

    def cost_of_keeping(self, now: float, books: Books, rule: str, dropped: Rules) -> float:
        """How much more the rest of the year costs with this rule than without it, the others aside."""
        rooms, others = self._rooms(now, books, 0.0), dropped - {rule}
        return self._cost(now, books, rooms, others) - self._cost(now, books, rooms, others | {rule})

    def _unpriced_weeks(self, state: PlantState) -> Iterator[PlannedWeek]:
        """A week opens as the one before it closes, or else as it closes itself.

        Otherwise each would be charged the first start, and credited with filling the stores.
        """
        guidance = self._guidance(np.zeros(len(self._conditions)), frozenset())
        for inputs in self._weeks.inputs:
            if not self._weeks.are_exact:
                state = _long_held(self._closing_state(self._plan(inputs, guidance)))
            yield (week := self._plan(replace(inputs, state=state), guidance))
            state = self._closing_state(week)

    def _closing_state(self, week: PlannedWeek) -> PlantState:
        return state_after(self._plant, week.inputs.state, week.plan)

    def _plan(self, inputs: PlanInputs, guidance: Mapping[str, float]) -> PlannedWeek:
        week = self._planner.plan(inputs, lambda now: guidance)
        self._tick()
        return week

    def _guidance(self, prices: Floats, dropped: Rules) -> dict[str, float]:
        guidance = {LOST.format(rule): 1.0 for rule in dropped}
        for condition, price in zip(self._conditions, prices.tolist(), strict=True):
            guidance |= {ALLOWANCE.format(condition.name): inf, PRICE.format(condition.name): price}
        return guidance

    def _option(self, kind: int, week: PlannedWeek) -> Option:
        plant, plan, steps = self._plant, week.plan, len(week.plan.timeline)
        cost = sum(plan.bill.values()) - stored_worth(plant, plan, self._worths[kind], week.inputs.state)
        credits = {
            name: -plan.bill.get((plant.tariffs[name].owner(plant), name), np.zeros(steps))
            for name in plant.yearly.credits_of(plant.yearly.rules)
        }
        amounts = np.array([plan.metered[name] for name in plant.metered])
        use = np.reshape([condition.use(plan.metered) for condition in self._conditions], (-1, steps))
        return Option(kind, cost, credits, amounts, use)

    def _try(self, prices: Floats, dropped: Rules, now: float) -> None:
        guidance = self._guidance(prices, dropped)
        for kind in np.flatnonzero(self._weeks.counts(self._weeks.place_at(now))).tolist():
            self._options.append(self._option(kind, self._plan(self._inputs[kind], guidance)))
        self._tried.append((prices, dropped))

    def _was_tried(self, prices: Floats, dropped: Rules) -> bool:
        tolerance, forfeited = NEAR * prices + NEXT_TO_NOTHING * self._ceilings, self._plant.yearly.credits_of
        alike = (tried for tried, without in self._tried if forfeited(without) == forfeited(dropped))
        return any((np.abs(prices - tried) <= tolerance).all() for tried in alike)

    def _rooms(self, now: float, books: Books, error: float) -> Floats:
        """What is left of each condition, less the meters' error on its rough size at the year's end."""
        unpriced, so_far = _Columns(self._options[: len(self._inputs)], self._weeks, now), measured(books)
        rest = unpriced.totals(lambda option: option.amounts).sum(axis=0)
        final = {name: so_far.get(name, 0.0) + rest[n] for n, name in enumerate(self._plant.metered)}
        sizes = [
            min(condition.measured_size(final), condition.limit or inf) for condition in self._conditions
        ]
        return np.array(
            [c.room(books.year.amounts) - error * s for c, s in zip(self._conditions, sizes, strict=True)]
        )

    def _lost(self, columns: _Columns, amounts: Amounts) -> Rules:
        """The rules that no price would save."""
        thresholds = ((n, self._conditions[n]) for n in self._pressed if not self._conditions[n].only_grows)
        return frozenset(c.rule for n, c in thresholds if is_beyond_hope(c, amounts, columns.least[n]))

    def _priced(self, now: float, rooms: Floats, margin: float, trials: int, dropped: Rules) -> _Mix:
        """The mix that keeps the margin, as far as half of what could be spared allows."""
        while True:
            columns = _Columns(self._options, self._weeks, now)
            spare = rooms - columns.least
            shares = self._mix(columns, rooms, dropped).shares
            reserves = margin * np.abs(columns.by_block(shares[:, None] * columns.use)).sum(axis=0)
            if (
                tight := set(np.flatnonzero((spare < reserves) & self._kept(dropped)).tolist())
                - self._pressed
            ):
                self._pressed.add(pressed := min(tight))
                self._try(self._ceilings * (np.arange(len(rooms)) == pressed), frozenset(), now)
                continue
            mix = self._mix(columns, rooms - np.clip(spare / 2, 0.0, reserves), dropped)
            if trials <= 0 or len(self._tried) >= MOST_TRIALS or self._was_tried(mix.prices, dropped):
                return replace(mix, prices=_untied(mix))
            self._try(mix.prices, dropped, now)
            trials -= 1

    def _worth_giving_up(self, now: float, books: Books, rooms: Floats, lost: Rules) -> Rules:
        choices = ways_to_give_up([rule for rule in self._plant.yearly.optional if rule not in lost])
        if len(choices) == 1:
            return choices[0]
        return min(choices, key=lambda rules: round(self._cost(now, books, rooms, lost | rules), 2))

    def _cost(self, now: float, books: Books, rooms: Floats, dropped: Rules) -> float:
        """Of the rest of the year without these rules, and of paying back what they have earned."""
        mix = self._mix(_Columns(self._options, self._weeks, now), rooms, dropped)
        if all(without != dropped for _, without in self._tried) and not self._was_tried(mix.prices, dropped):
            self._try(mix.prices, dropped, now)
            mix = self._mix(_Columns(self._options, self._weeks, now), rooms, dropped)
        earned = earned_so_far(self._plant, books.year)
        return mix.cost + sum(earned[name] for name in self._plant.yearly.credits_of(dropped))

    def _kept(self, dropped: Rules) -> Bools:
        return np.array([condition.rule not in dropped for condition in self._conditions], dtype=bool)

    def _mix(self, columns: _Columns, rooms: Floats, dropped: Rules) -> _Mix:
        """The rows are in money, at the ceiling prices, and may be passed at those prices."""
        rules, blocks, ceilings = len(rooms), np.unique(columns.blocks), self._ceilings * self._kept(dropped)
        table = np.block(
            [
                [ceilings[:, None] * columns.use.T, -np.eye(rules)],
                [blocks[:, None] == columns.blocks, np.zeros((len(blocks), rules))],
            ]
        )
        rows, places = np.nonzero(table)
        width = table.shape[1]
        program = Program(
            np.append(columns.cost(self._plant.yearly.credits_of(dropped)), np.ones(rules)),
            0.0,
            np.zeros(width),
            np.full(width, inf),
            np.zeros(width, dtype=bool),
            Matrix(rows, places, table[rows, places], len(table)),
            np.append(np.full(rules, -inf), np.ones(len(blocks))),
            np.append(ceilings * rooms, np.ones(len(blocks))),
        )
        answer = SOLVERS["highs"].solve(program, Limits(MIXING_SECONDS), priced_rows=rules)
        if answer.x is None:
            raise PlanningError("the typical weeks could not be mixed into a year")
        duals = np.zeros(rules) if answer.prices is None else np.nan_to_num(-answer.prices[:rules])
        shares = answer.x[: len(columns.blocks)]
        return _Mix(columns, ceilings * np.clip(duals, 0.0, 1.0), shares, program.objective(answer.x))

    def _trajectory(self, mix: _Mix) -> Trajectory:
        columns, weeks = mix.columns, self._weeks
        edges = joined_steps(weeks.real[columns.place :]).edges
        blocks = [0, *(weeks.kinds[columns.place + 1 :] + 1).tolist()]

        def by_step(shares: Floats, of: Callable[[Option], Floats]) -> Floats:
            mixed: dict[int, Floats] = {}
            for block, share, option in zip(columns.blocks.tolist(), shares, columns.options, strict=True):
                mixed[block] = mixed.get(block, 0.0) + share * of(option)
            return np.concatenate([mixed[block] for block in blocks], axis=1)

        names, amounts = (
            [c.name for c in self._conditions],
            by_step(mix.shares, lambda option: option.amounts),
        )
        least = {n: by_step(columns.thriftiest(n), lambda option: option.use)[n] for n in self._pressed}
        return Trajectory(
            float(edges[-1]),
            dict(zip(names, mix.prices.tolist(), strict=True)),
            dict(zip(names, (EXCESS * self._ceilings).tolist(), strict=True)),
            {name: RunningTotal.of(edges, amounts[n]) for n, name in enumerate(self._plant.metered)},
            {names[n]: RunningTotal.of(edges, use) for n, use in least.items()},
        )


def ways_to_give_up(optional: Sequence[str]) -> list[Rules]:
    """The sets of optional rules that are weighed against each other, the smallest first."""
    sizes = range(len(optional) + 1) if len(optional) <= MOST_COMBINED else (0, 1, len(optional))
    return [frozenset(rules) for size in sizes for rules in combinations(optional, size)]


def _untied(mix: _Mix) -> Floats:
    """At a dual price, several ways to run the present week may tie. A nudge picks the mix's side."""
    columns, present = mix.columns, mix.columns.blocks == 0
    uses = columns.use[present]
    priced = columns.cost(set())[present] + uses @ mix.prices
    tied = uses[priced <= priced.min() + TIE * (1 + np.abs(priced).max())]
    low, high = tied.min(axis=0), tied.max(axis=0)
    should_save = mix.shares[present] @ uses < (low + high) / 2
    return np.asarray(mix.prices * (1 + NUDGE * np.where(should_save, 1, -1) * (high > low)))


def _long_held(state: PlantState) -> PlantState:
    """As it is, but with no minimum time or day's count that would tie it to its date."""
    return {name: replace(unit, since=LONG_AGO, today={}) for name, unit in state.items()}
