"""One request on one structure: from the linear program to plans."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.errors import PlanningError
from stoker.controller.model.program import Program
from stoker.controller.model.structure import Instance, Structure
from stoker.controller.plan import Plan, WarmStart
from stoker.controller.solve.bases import Bases
from stoker.controller.solve.exact import ExactProblem
from stoker.controller.solve.fewest_starts import reduce_starts
from stoker.controller.solve.refinement import exact_solutions
from stoker.controller.solve.request import PlanRequest
from stoker.controller.solve.search import Search, Solution, Tools
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.solvers import SOLVERS
from stoker.controller.solve.store_cuts import StoreCuts
from stoker.controller.solve.strategy import plan_cold, replan
from stoker.controller.solve.terminal_value import bus_prices, estimate_worth, valued
from stoker.controller.solve.warm_start import (
    is_charged_more,
    search_is_due,
    shifted_decisions,
    shifted_sides,
)

VALUATIONS_PER_HORIZON = 4
ROUNDING = np.array([-1e-5, 1e-5])  # kWh
SHORTFALL_GAP = 1e-7
LINEAR_SHARE = 0.5  # of the time, when exact curves are to follow


class RequestSolver:
    """First without any shortfall, and if that cannot be, with the least; then on the exact curves."""

    def __init__(self, structure: Structure, request: PlanRequest, seconds_left: Callable[[], float]) -> None:
        self._structure, self._problem, self._request = structure, structure.problem, request
        self._time, self._seconds_left = seconds_left(), seconds_left
        self._instance: Instance = structure.instance(request.inputs)
        self._slacks = Slacks(self._problem.slacks, request.inputs.timeline, len(self._instance.program.cost))
        priced_rows = len(self._problem.balances) * self._problem.steps
        seed = request.previous.seed if request.previous else WarmStart()
        self._tools = Tools(
            SOLVERS.get(request.effort.solver, SOLVERS["highs"]),
            self._instance.brackets,
            priced_rows,
            structure.steps_of,
            lambda: seconds_left() - self._time * (1 - LINEAR_SHARE) * bool(self._problem.deviations),
            Bases(request.inputs.timeline, seed.bases),
            partial(StoreCuts, self._problem, request.inputs),
            request.effort.most_nodes,
        )
        self._seed = self._revalued(seed)
        self._program = valued(self._instance.program, self._problem.stocks, self._seed.worth)

    def plans(self) -> Iterator[Plan]:
        if not self._problem.deviations:
            yield from (self._plan_of(search, is_least) for search, is_least in self._improvements())
            return
        linear, _ = deque(self._improvements(), maxlen=1)[0]
        assert linear.best
        linear.tools = replace(linear.tools, seconds_left=self._seconds_left)
        exact = ExactProblem(self._structure, self._instance, linear, self._program, self._slacks)
        for solution in exact_solutions(exact, linear.best.x, self._request.effort):
            yield self._plan(solution, searched=linear.bound > -np.inf)

    def following(self, decisions: Mapping[str, ArrayLike], closing: Mapping[str, float]) -> Plan:
        """The best plan with these decisions, by name; if it can be, with `closing` kWh left in stores."""
        program, chosen = self._program, np.zeros(len(self._program.cost))
        for variable in self._problem.variables:
            chosen[variable.place] = decisions.get(variable.name, 0.0)
        self._program = program = program.fixed(program.whole, chosen)
        lower, upper = program.lower.copy(), program.upper.copy()
        for stock in (stock for stock in self._problem.stocks if stock.name in closing):
            last = stock.level.place.stop - 1
            lower[last], upper[last] = np.clip(closing[stock.name] + ROUNDING, lower[last], upper[last])
        search = self._search(self._slacks.forbidden(replace(program, lower=lower, upper=upper)))
        deque(plan_cold(search), maxlen=0)
        return self._plan(search.best, searched=False) if search.best else deque(self.plans(), maxlen=1)[0]

    def _improvements(self) -> Iterator[tuple[Search, bool]]:
        """A search each time that it has got further, and whether its shortfalls are proven the least."""
        strict = self._search(self._slacks.forbidden(self._program), spare=0.4)
        yield from ((strict, True) for _ in self._progress(strict))
        if strict.best:
            return
        least = self._search(
            self._slacks.minimised(self._program), gap=SHORTFALL_GAP, spare_once_found=0.5, aim="shortfall"
        )
        deque(
            plan_cold(least, hurried=True, patient=not (self._request.previous or self._request.quick)),
            maxlen=0,
        )
        if least.best is None:
            raise PlanningError(f"no plan was found within {self._request.effort.time_limit:g} s")
        cheapest = self._search(self._slacks.no_worse_than(self._program, least.best.x))
        cheapest.keep(least.best.x)
        cheapest.offer(least.best.x)
        yield from ((cheapest, least.proven) for _ in self._progress(cheapest))

    def _search(
        self,
        program: Program,
        gap: float | None = None,
        spare: float = 0.0,
        spare_once_found: float = 0.0,
        aim: str = "cost",
    ) -> Search:
        """The search leaves a share of the time to those after it."""
        left, whole_time = self._tools.seconds_left, self._tools.seconds_left()
        tools = replace(
            self._tools,
            seconds_left=lambda: left() - whole_time * (spare_once_found if search.best else spare),
        )
        search: Search = Search(program, tools, self._request.effort.gap if gap is None else gap, aim)
        return search

    def _progress(self, search: Search) -> Iterator[None]:
        sent: tuple[Solution | None, float] = (None, search.bound)
        for _ in self._tries(search):
            if search.best and (search.best, search.bound) != sent:
                sent = search.best, search.bound
                yield

    def _tries(self, search: Search) -> Iterator[None]:
        previous, now, thorough = self._request.previous, self._request.inputs, self._request.thorough
        if previous is None or previous.units.keys() != self._problem.plant.machines.keys():
            unknown = np.full(len(self._program.cost), np.nan)
            yield from replan(search, unknown, reopen=True) if self._request.quick else plan_cold(search)
        else:
            decisions = shifted_decisions(self._problem, previous, now.timeline, len(self._program.cost))
            reopen = thorough or bool(search.best) or search_is_due(previous, now)
            yield from replan(search, decisions, reopen, shifted_sides(self._problem, previous, now.timeline))
            kept = search.best if search.bound == -np.inf and self._problem.metered else None
            if kept and is_charged_more(previous, self._plan(kept, searched=False)):
                yield from replan(search, decisions, reopen=True)
            if thorough:
                yield
                yield from search.exhaust()
        reduce_starts(search, self._structure, self._instance, is_cold=previous is None or thorough)
        yield

    def _revalued(self, seed: WarmStart) -> WarmStart:
        """Worth changes slowly, so it is estimated only a few times in each horizon."""
        timeline = self._request.inputs.timeline
        age, lasts = timeline.start - seed.valued_at, (timeline.end - timeline.start) / VALUATIONS_PER_HORIZON
        known = all(stock.worth is not None or stock.name in seed.worth for stock in self._problem.stocks)
        if known and (self._request.thorough or 0 <= age < lasts):
            return seed
        solver = self._tools.solver.starting_from(self._tools.bases, "worth", "cost/relaxed")
        worth = estimate_worth(
            self._problem, self._instance, self._slacks, solver, self._tools.seconds_left() / 2
        )
        return replace(seed, worth=worth, valued_at=timeline.start)

    def _plan_of(self, search: Search, is_least: bool) -> Plan:
        assert search.best
        plan = self._plan(search.best, searched=search.bound > -np.inf)
        return (
            replace(plan, gap=search.gap, status="optimal" if search.proven else "feasible")
            if is_least
            else plan
        )

    def _plan(self, solution: Solution, searched: bool) -> Plan:
        inputs, x = self._request.inputs, solution.x
        reading = self._structure.read(self._instance, x)
        decisions = {v.name: np.rint(x[v.place]) for v in self._problem.variables if v.whole and not v.recall}
        return Plan(
            timeline=inputs.timeline,
            units={name: reading.units[name] for name in self._problem.plant.machines},
            dumped=reading.dumped,
            bill=reading.bill,
            metered=reading.metered,
            shortfalls=self._slacks.shortfalls(x),
            objective=solution.objective,
            prices={}
            if solution.prices is None
            else bus_prices(self._problem, self._instance, solution.prices),
            seed=replace(
                self._seed,
                decisions=decisions,
                sides=solution.sides,
                searched=inputs if searched else self._seed.searched,
                bases=self._tools.bases.to_hand_on(),
            ),
        )
