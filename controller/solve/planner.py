"""From a situation to a checked plan."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from controller.errors import InputError, PlanningError
from controller.model.program import Program
from controller.model.structure import Instance, Structure
from controller.plan import Plan, Seed
from controller.plant.plant import Plant
from controller.situation import Situation
from controller.solve.check import checked
from controller.solve.request import PlanRequest
from controller.solve.search import Search, Solution, Tools
from controller.solve.slacks import Slacks
from controller.solve.solvers import SOLVERS
from controller.solve.strategy import plan_cold, replan
from controller.solve.warm import search_is_due, shifted_decisions
from controller.solve.worth import bus_prices, estimate_worth, valued

STRUCTURES_KEPT = 3
VALUATIONS_PER_HORIZON = 4
SHORTFALL_GAP = 1e-7
SEARCH_SHARE = 0.85  # of the time limit; solvers overrun theirs, and the plan has yet to be read and sent


def solver_names() -> tuple[str, ...]:
    return tuple(SOLVERS)


def require_solver(name: str) -> None:
    if name not in solver_names():
        raise InputError(f"unknown solver {name!r}; choose from {', '.join(solver_names())}")


class Optimiser:
    """Plans one plant in this process. A solver that overruns is not stopped here: see `SolverProcess`."""

    def __init__(self, plant: Plant, stopwatch: Callable[[], float] = perf_counter) -> None:
        self._plant, self._stopwatch = plant, stopwatch
        self._structures: deque[Structure] = deque(maxlen=STRUCTURES_KEPT)

    def plan(self, request: PlanRequest) -> Plan:
        return checked(self._plant, request.situation, deque(self.improving(request), maxlen=1)[0])

    def improving(self, request: PlanRequest) -> Iterator[Plan]:
        """Ever better plans, at least one, not yet checked."""
        require_solver(request.effort.solver)
        began = self._stopwatch()
        deadline = began + SEARCH_SHARE * request.effort.time_limit
        planning = Planning(self._structure(request.situation), request, lambda: deadline - self._stopwatch())
        for plan in planning.plans():
            yield replace(plan, solve_seconds=self._stopwatch() - began)

    def _structure(self, situation: Situation) -> Structure:
        structure = next((built for built in self._structures if built.fits(situation)), None)
        if structure is None:
            self._structures.appendleft(structure := Structure(self._plant, situation))
        return structure


class Planning:
    """One request: first without any shortfall, and if that cannot be, with the least."""

    def __init__(self, structure: Structure, request: PlanRequest, seconds_left: Callable[[], float]) -> None:
        self._structure, self._problem, self._request = structure, structure.problem, request
        self._time = seconds_left()
        self._instance: Instance = structure.instance(request.situation)
        self._slacks = Slacks(
            self._problem.slacks, request.situation.timeline, len(self._instance.program.cost)
        )
        priced_rows = len(self._problem.balances) * self._problem.steps
        self._tools = Tools(
            SOLVERS[request.effort.solver],
            self._instance.brackets,
            priced_rows,
            structure.steps_of,
            seconds_left,
        )
        self._seed = self._revalued(request.previous.seed if request.previous else Seed())
        self._program = valued(self._instance.program, self._problem.stocks, self._seed.worth)

    def plans(self) -> Iterator[Plan]:
        strict = self._search(self._slacks.forbidden(self._program), spare=0.4)
        yield from self._improvements(strict, proven_least=True)
        if strict.best:
            return
        least = self._search(self._slacks.minimised(self._program), gap=SHORTFALL_GAP, spare_once_found=0.5)
        for _ in plan_cold(least, hurried=True):
            if least.best and not least.proven and self._tools.seconds_left() < self._time / 2:
                yield self._plan(
                    replace(least.best, prices=None, objective=self._program.objective(least.best.x)), False
                )
        if least.best is None:
            raise PlanningError(f"no plan was found within {self._request.effort.time_limit:g} s")
        cheapest = self._search(self._slacks.no_worse_than(self._program, least.best.x))
        cheapest.keep(least.best.x)
        cheapest.offer(least.best.x)
        yield from self._improvements(cheapest, least.proven)

    def _search(
        self, program: Program, gap: float | None = None, spare: float = 0.0, spare_once_found: float = 0.0
    ) -> Search:
        """The search leaves a share of the time to those after it."""
        left, whole_time = self._tools.seconds_left, self._tools.seconds_left()
        tools = replace(
            self._tools,
            seconds_left=lambda: left() - whole_time * (spare_once_found if search.best else spare),
        )
        search: Search = Search(program, tools, self._request.effort.gap if gap is None else gap)
        return search

    def _improvements(self, search: Search, proven_least: bool) -> Iterator[Plan]:
        sent: tuple[Solution | None, float] = (None, search.bound)
        for _ in self._tries(search):
            if search.best and (search.best, search.bound) != sent:
                sent = search.best, search.bound
                plan = self._plan(search.best, searched=search.bound > -np.inf)
                yield (
                    replace(plan, gap=search.gap, status="optimal" if search.proven else "feasible")
                    if proven_least
                    else plan
                )

    def _tries(self, search: Search) -> Iterator[None]:
        previous, situation, thorough = (
            self._request.previous,
            self._request.situation,
            self._request.thorough,
        )
        if previous is None or previous.units.keys() != self._problem.plant.machines.keys():
            yield from plan_cold(search)
        else:
            decisions = shifted_decisions(
                self._problem, previous, situation.timeline, len(self._program.cost)
            )
            yield from replan(
                search, decisions, thorough or bool(search.best) or search_is_due(previous, situation)
            )
            if thorough:
                yield
                yield from search.exhaust()
        yield

    def _revalued(self, seed: Seed) -> Seed:
        """Worth changes slowly, so it is estimated only a few times in each horizon."""
        timeline = self._request.situation.timeline
        age, lasts = timeline.start - seed.valued_at, (timeline.end - timeline.start) / VALUATIONS_PER_HORIZON
        known = all(stock.worth is not None or stock.name in seed.worth for stock in self._problem.stocks)
        if known and (self._request.thorough or 0 <= age < lasts):
            return seed
        worth = estimate_worth(
            self._problem, self._instance, self._slacks, self._tools.solver, self._tools.seconds_left() / 2
        )
        return replace(seed, worth=worth, valued_at=timeline.start)

    def _plan(self, solution: Solution, searched: bool) -> Plan:
        situation, x = self._request.situation, solution.x
        reading = self._structure.read(self._instance, x)
        decisions = {v.name: np.rint(x[v.place]) for v in self._problem.variables if v.whole and not v.recall}
        return Plan(
            timeline=situation.timeline,
            units={name: reading.units[name] for name in self._problem.plant.machines},
            dumped=reading.dumped,
            bill=reading.bill,
            shortfalls=self._slacks.shortfalls(x),
            objective=solution.objective,
            prices={}
            if solution.prices is None
            else bus_prices(self._problem, self._instance, solution.prices),
            seed=replace(
                self._seed, decisions=decisions, searched=situation if searched else self._seed.searched
            ),
        )
