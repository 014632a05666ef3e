"""A cost that no way of running the year can beat: a Lagrangian relaxation over its weeks.

The rules are dropped, and their use is priced. Stores are cut between the weeks: a week buys its opening
level at the price at which the week before sells it. Each week has a lead-in that costs nothing and keeps no
rule, so its machines may arrive in any state. Whatever the prices, the weeks' linear relaxations then add up
to a bound for the year.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import ceil, inf, isfinite

import casadi as ca
import numpy as np

from stoker.controller.model.program import Program
from stoker.controller.model.structure import Evaluator, Instance, Structure, Structures
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import reserve_key
from stoker.controller.plant.objective import Objective
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.tariffs import Tariff, Totals
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.yearly import ALLOWANCE, LOST, PRICE
from stoker.controller.series import Series
from stoker.controller.solve.cuts import with_cuts
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.solvers import SOLVERS, Limits
from stoker.controller.timeline import DAY, Bools, Floats, Timeline

LIMITS = Limits(seconds=300.0)

Worth = Mapping[str, float]  # of a stored kWh, by store


class WeekBounds:
    """Lower bounds on each week's cost, at given prices for the yearly rules."""

    def __init__(
        self,
        plant: Plant,
        series: Mapping[str, Series],
        start: float,
        prices: Mapping[str, float],
        given_up: Collection[str] = (),
    ) -> None:
        self._plant, self._series, self._start = _without_memory(plant), series, start
        self._structures = Structures(self._plant)
        self._guidance = {PRICE.format(name): price for name, price in prices.items()}
        self._guidance |= {ALLOWANCE.format(name): inf for name in prices}
        self._guidance |= {LOST.format(rule): 1.0 for rule in given_up}
        self._money: dict[tuple[Structure, int], Evaluator] = {}

    def of(self, week: Timeline, opening: Worth, closing: Worth) -> float:
        """Not finite if none is proven, or if the week cannot do without a shortfall."""
        lead = min(ceil(_memory(self._plant) / week.step), round((week.start - self._start) / week.step))
        edges = np.append(week.start - week.step * np.arange(lead, 0, -1), week.edges)
        inputs = PlanInputs.from_series(self._plant, Timeline(edges, week.step, week.zone), self._series)
        structure = self._structures.fitting(inputs)
        instance = structure.instance(replace(inputs, guidance=self._guidance))
        cost, offset = self._priced(structure, instance, lead)
        for stock in structure.problem.stocks:
            before = stock.level.place.start + lead - 1 if lead else stock.opening.place.start
            cost[before] += opening[stock.name]
            cost[stock.level.place.stop - 1] -= closing[stock.name]
        program = replace(instance.program, cost=cost, offset=offset)
        program = Slacks(structure.problem.slacks, inputs.timeline, len(cost)).forbidden(program)
        brackets = instance.brackets
        enforced = brackets.expected & (np.arange(len(brackets.expected)) % brackets.steps >= lead)
        if program.whole.any():
            program = with_cuts(program, len(structure.problem.balances) * structure.problem.steps)
        program = brackets.enforced(_with_free_lead_in(program, structure.steps_of >= lead), enforced)
        return SOLVERS["highs"].solve(program.relaxed(), LIMITS).bound

    def _priced(self, structure: Structure, instance: Instance, lead: int) -> tuple[Floats, float]:
        """The money of the week itself: each column's cost, and what is paid in any case."""
        if (structure, lead) not in self._money:
            problem, (x, parameters) = structure.problem, structure.symbols
            by_step = sum(problem.payments.values(), ca.SX.zeros(problem.steps)) + problem.steering
            money = ca.sum1(by_step[lead:])
            parts = ca.gradient(money, x), ca.substitute(money, x, ca.SX.zeros(x.shape))
            self._money[structure, lead] = Evaluator([parameters], [*map(ca.densify, parts)])
        cost, offset = self._money[structure, lead](instance.parameters)
        return cost, float(offset[0])


def _with_free_lead_in(program: Program, in_the_week: Bools) -> Program:
    matrix = program.matrix
    kept = np.bincount(matrix.rows, in_the_week[matrix.columns], matrix.height) > 0
    return replace(
        program,
        row_lower=np.where(kept, program.row_lower, -inf),
        row_upper=np.where(kept, program.row_upper, inf),
    )


def _memory(plant: Plant) -> float:
    """How far back a step's rules look, besides minimum times, which a short look only loosens."""
    kinds = (kind for unit in plant.of_kind(Converter).values() for kind in unit.start_kinds)
    return max([DAY, *(kind.after + kind.delay + DAY for kind in kinds if kind.after)])


def _has_memory(plant: Plant, tariff: Tariff) -> bool:
    return bool(tariff.tiers) or tariff.cap(plant) < inf


def _without_memory(plant: Plant) -> Plant:
    """Money alone, and none that depends on other weeks. Peak charges and penalties can only add to it."""
    units = {
        name: unit.model_copy(update={"peak_charge": None}) if isinstance(unit, Grid) else unit
        for name, unit in plant.units.items()
    }
    tariffs = {name: tariff for name, tariff in plant.tariffs.items() if not _has_memory(plant, tariff)}
    left_out = {"objective": Objective(), "totals": Totals(), "market": None}
    return plant.model_copy(update={"units": units, "tariffs": tariffs, **left_out})


def least_of_the_rest(plant: Plant, weeks: list[PlanInputs]) -> float:
    """The most that the market and tariffs with tiers or caps could earn, which the weeks leave out."""
    months = len({inputs.books.month.start for inputs in weeks if inputs.books}) + 2
    least = -_most_from_the_market(plant, weeks)
    for name, tariff in plant.tariffs.items():
        periods = months if tariff.counted_by == "month" else 1
        if tariff.tiers:
            dues = np.column_stack([[tariff.due(t.above) for t in tariff.tiers], tariff.tier_bases]).ravel()
            deepest_fall = float((np.maximum.accumulate(dues) - dues).max())
            least -= inf if tariff.tiers[-1].price < 0 else periods * deepest_fall
        elif isfinite(cap := tariff.cap(plant)):
            prices = np.concatenate([inputs.profiles[SITE][f"{name}/price"] for inputs in weeks])
            least += periods * cap * min(float(prices.min()), 0.0)
    return least


def _most_from_the_market(plant: Plant, weeks: list[PlanInputs]) -> float:
    if plant.market is None:
        return 0.0
    if plant.market.imbalance_series:
        return inf
    terms = ((week, reserve) for week in weeks for reserve in plant.market.reserves)
    return sum(
        float(
            week.timeline.hours
            @ np.maximum(
                week.profiles[SITE][reserve_key(name, "kw")]
                * week.profiles[SITE][reserve_key(name, "price")],
                0,
            )
        )
        for week, name in terms
    )
