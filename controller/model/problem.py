"""The problem while it is being written, in CasADi vectors over time.

The structure is built once. Whatever changes between plans (prices, demands, state, the length of the first
step) enters through `given`, a parameter that is filled from each new `Situation`.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import casadi as ca
from numpy.typing import ArrayLike

from stoker.controller.billing.books import open_books
from stoker.controller.billing.metering import Usage
from stoker.controller.plan import Plan, Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import Floats

if TYPE_CHECKING:
    from stoker.controller.model.converter import Operation
    from stoker.controller.model.store import Flows

Vector: TypeAlias = Any  # a casadi.SX column, or a number
Feed = Callable[[PlanInputs], ArrayLike]
Recall = Callable[[Plan], ArrayLike]
Reader = Callable[[PlanInputs, Floats], Mapping[str, Schedule]]
Fact = TypeVar("Fact", bound=Hashable)
Derived = TypeVar("Derived")

SMALLEST_LIMIT = 1e-6


class Priority(IntEnum):
    """What a slack weighs against other slacks. No amount of money buys one."""

    TARGET = 1
    LIMIT = 10
    SURPLUS = 300
    DEMAND = 10_000
    OVERRIDE = 100_000
    SUPPLY = 1_000_000


@dataclass
class Variable:
    """A vector of decision variables with its bounds."""

    name: str
    symbols: Vector
    place: slice
    lower: Vector
    upper: Vector
    whole: bool = False
    recall: Recall | None = None


@dataclass(frozen=True)
class Slack:
    """A variable that lets a constraint be broken when nothing else is feasible."""

    variable: Variable
    what: str
    cause: str
    priority: Priority
    is_level: bool  # kWh missing at a moment, and not kW during a step


@dataclass(frozen=True)
class Disjunction:
    """In each step some whole number lies between `low` and `high`."""

    low: Vector
    high: Vector
    expected: Vector  # 1 in the steps where the solver would otherwise break it
    approximate: bool  # it only serves the straight pieces of an exact curve
    most: float = inf  # the largest whole number
    leaning: Vector = 1.0  # what it costs to lower `low`, against raising `high` by as much


@dataclass
class Deviation:
    """The kW by which an exact curve differs from its straight pieces. The linear program holds it at 0."""

    variable: Variable
    exact: Vector = 0.0  # nonlinear in the other variables


class Losses(NamedTuple):
    """In each step, a store's kWh above its minimum become `kept` · kWh − `at_minimum`, flows aside."""

    minimum: float  # kWh
    kept: Floats
    at_minimum: Floats


@dataclass(frozen=True)
class Storage:
    """What the cuts need to know of a tank or a battery."""

    flows: tuple[Variable, ...]  # the last is the discharge
    below: Variable | None  # the kWh under its minimum
    losses: Callable[[PlanInputs], Losses]


@dataclass(frozen=True)
class Stock:
    """Energy that outlasts the horizon. Its worth per kWh is `worth`, or is estimated if that is None."""

    name: str
    bus: str
    opening: Variable
    level: Variable
    worth: float | None
    delivered: float  # the share of a stored kWh that reaches the bus
    wear: float  # per kWh delivered
    storage: Storage | None = None


@dataclass
class BusTerms:
    """The flows that enter one bus's balance."""

    flow: Vector = 0.0
    on_site: Vector = 0.0  # the most that its units can move, grids aside
    grid_limits: dict[str, Vector] = field(default_factory=dict)  # 0 for a grid that has none
    stores: dict[str, Vector] = field(default_factory=dict)  # each one's net discharge
    demand: Vector = 0.0
    running_capacity: Vector = 0.0

    def throughput(self, grid: str | None = None) -> Vector:
        """The most that can pass through this grid, or any. Its own limit, however vast, adds nothing."""
        others = [limit for name, limit in self.grid_limits.items() if name != grid]
        return self.on_site + (sum(others) if len(self.grid_limits) > 1 else 0.0)


@dataclass
class Problem:
    """Collects the variables, constraints and costs of the unit-commitment problem."""

    plant: Plant
    first: PlanInputs  # the situation that the structure is built for; read it only through `assume`
    exact: bool = False  # whether curves are to be solved as they are, and not as straight pieces
    variables: list[Variable] = field(default_factory=list)
    parameters: list[tuple[Vector, Feed]] = field(default_factory=list)
    facts: list[tuple[Callable[[PlanInputs], Hashable], Hashable]] = field(default_factory=list)
    equalities: list[Vector] = field(default_factory=list)
    inequalities: list[Vector] = field(default_factory=list)
    products: list[tuple[Vector, Vector, Vector]] = field(default_factory=list)  # symbols = matrix · values
    brackets: list[Disjunction] = field(default_factory=list)
    deviations: list[Deviation] = field(default_factory=list)
    slacks: list[Slack] = field(default_factory=list)
    stocks: list[Stock] = field(default_factory=list)
    single_machines: list[tuple[Variable, Variable]] = field(default_factory=list)  # on, and start
    buses: dict[str, BusTerms] = field(default_factory=lambda: defaultdict(BusTerms))
    balances: dict[str, Vector] = field(default_factory=dict)
    payments: dict[tuple[str, str], Vector] = field(default_factory=dict)
    tie_break: Vector = 0.0  # by step: far too small to outweigh money, it only settles ties
    steering: Vector = 0.0  # by step: money that the plan weighs, and that is not taken into its bill
    usages: dict[str, Usage] = field(default_factory=lambda: defaultdict(Usage))  # by machine
    operations: list["Operation"] = field(default_factory=list)  # of each fleet, for rules about headroom
    store_flows: dict[str, "Flows"] = field(default_factory=dict)
    dumped: dict[str, Vector] = field(default_factory=dict)
    metered: dict[str, Vector] = field(default_factory=dict)  # each quantity's amount in each step
    reports: list[Vector] = field(default_factory=list)
    readers: list[Reader] = field(default_factory=list)
    finishers: list[Callable[[], None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.steps = self.assume(lambda now: len(now.timeline))
        self.step_seconds = self.assume(lambda now: now.timeline.step)
        self.hours = self.given(lambda now: now.timeline.hours)
        self.books = once(lambda now: open_books(self.plant, now.timeline.start, now.books))

    def assume(self, fact: Callable[[PlanInputs], Fact]) -> Fact:
        """A fact that shapes the structure, which is built again when the fact changes."""
        value = fact(self.first)
        self.facts.append((fact, value))
        return value

    def given(self, feed: Feed, size: int | None = None) -> Vector:
        """A parameter: by default one number for each step."""
        symbols = ca.SX.sym("given", self.steps if size is None else size)
        self.parameters.append((symbols, feed))
        return symbols

    def profile(self, unit: str, key: str) -> Vector:
        return self.given(lambda now: now.profiles[unit][key])

    def variable(
        self, name: str, lower: Vector = 0.0, upper: Vector = inf, size: int | None = None
    ) -> Vector:
        return self.declare(name, lower, upper, size).symbols

    def declare(self, name: str, lower: Vector, upper: Vector, size: int | None = None) -> Variable:
        symbols = ca.SX.sym("x", self.steps if size is None else size)
        start = self.variables[-1].place.stop if self.variables else 0
        self.variables.append(Variable(name, symbols, slice(start, start + symbols.numel()), lower, upper))
        return self.variables[-1]

    def decision(
        self, name: str, lower: Vector = 0.0, upper: Vector = 1.0, recall: Recall | None = None
    ) -> Vector:
        """A whole number in each step. A re-plan starts from its last values: by `name`, or from `recall`."""
        variable = self.declare(name, lower, upper)
        variable.whole, variable.recall = True, recall
        return variable.symbols

    def slack(
        self, what: str, cause: str, priority: Priority, upper: Vector = inf, is_level: bool = False
    ) -> Vector:
        """kW in each step (kWh, if `is_level`) that is above 0 only when there is no real way."""
        variable = self.declare(f"{what}/{cause}", 0.0, upper)
        self.slacks.append(Slack(variable, what, cause, priority, is_level))
        return variable.symbols

    def deviation(self, name: str) -> Deviation:
        self.deviations.append(Deviation(self.declare(name, 0.0, 0.0)))
        return self.deviations[-1]

    def product(self, matrix: Vector, values: Vector) -> Vector:
        """Stands for matrix · values in constraints, and is far quicker to differentiate."""
        self.products.append((ca.SX.sym("product", matrix.size1()), matrix, values))
        return self.products[-1][0]

    def equal(self, left: Vector, right: Vector) -> None:
        self.equalities.append(left - right)

    def at_most(self, left: Vector, right: Vector) -> None:
        """An infinite parameter on the right lifts the rule in that step."""
        self.inequalities.append(left - right)

    def whole_between(
        self, low: Vector, high: Vector, expected: Vector = 0.0, approximate: bool = False, most: float = inf
    ) -> None:
        """An either-or rule. It gets an integer variable only in the steps where a solution breaks it."""
        self.brackets.append(Disjunction(low, high, expected, approximate, most))

    def never_both(
        self, one: Vector, one_limit: Vector, other: Vector, other_limit: Vector, expected: Vector = 0.0
    ) -> None:
        """At most one of the two is above 0 in a step. Both limits must be finite."""
        one_share = one / ca.fmax(one_limit, SMALLEST_LIMIT)
        self.whole_between(one_share, 1 - other / ca.fmax(other_limit, SMALLEST_LIMIT), expected, most=1)

    def only_if(self, flow: Vector, flow_limit: Vector, kwh: Vector, deepest: Vector) -> None:
        """`flow` is above 0 only in steps where `kwh` is at least 0. It is never below −`deepest`."""
        flow_limit, deepest = ca.fmax(flow_limit, SMALLEST_LIMIT), ca.fmax(deepest, 1.0)
        leaning = flow_limit * self.hours / deepest  # whichever side moves fewer kWh
        self.brackets.append(Disjunction(flow / flow_limit, 1 + kwh / deepest, 0.0, False, 1, leaning))

    def connect(self, bus: str, flow: Vector, most: Vector) -> None:
        """`flow` is kW into the bus, and never more than `most` either way; but see `grid_limits`."""
        self.buses[bus].flow += flow
        self.buses[bus].on_site += most

    def pay(self, unit: str, item: str, money: Vector) -> None:
        """Money in each step; income is negative."""
        self.payments[unit, item] = self.payments.get((unit, item), 0.0) + money

    def steer(self, money: Vector) -> None:
        self.steering += money

    def report(self, values: Vector) -> int:
        """The row that holds these values, for each step, in the table that a reader is given."""
        self.reports.append(values)
        return len(self.reports) - 1

    def read_with(self, reader: Reader) -> None:
        self.readers.append(reader)

    def when_connected(self, finish: Callable[[], None]) -> None:
        """Run `finish` once every unit is on its bus."""
        self.finishers.append(finish)


def once(derive: Callable[[PlanInputs], Derived]) -> Callable[[PlanInputs], Derived]:
    """For several feeds that share one calculation."""
    return lru_cache(maxsize=1)(derive)


def previous(values: Vector, first: Vector) -> Vector:
    """Each step's predecessor."""
    return ca.vertcat(first, values[:-1]) if values.numel() > 1 else ca.SX(first)
