"""Ways to a good solution of one program, from the cheapest to the most thorough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import inf

import numpy as np

from stoker.controller.model.program import Disjunctions, Program
from stoker.controller.solve.backend import Limits, SolverResult
from stoker.controller.solve.bases import Bases
from stoker.controller.solve.cuts import with_cuts
from stoker.controller.solve.dive import WHOLE, dive
from stoker.controller.solve.solvers import Relaxation, Solver
from stoker.controller.solve.store_cuts import StoreCuts
from stoker.controller.timeline import Bools, Floats, Ints

SETTLING_ROUNDS = 4
REPAIR_NODES = 50
SHORT_SEARCH_NODES = 1000
GRACE = 60.0  # seconds past the search's end for the easy programs without which there is no plan
WORTH_MORE_ROWS = 0.002  # the rise of the bound for which cuts are kept: they slow every node
ROUGH_GAP = 0.05
CLOSE_ENOUGH = 1e-6  # in the objective


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point of a program, with its cost."""

    x: Floats
    objective: float
    prices: Floats | None = None
    sides: Floats | None = (
        None  # the whole number of each either-or rule that was pinned, and NaN for the others
    )


@dataclass(frozen=True)
class Tools:
    """The solvers and settings that a search uses."""

    solver: Solver
    brackets: Disjunctions
    priced_rows: int  # the buses' balances, which come first
    steps_of: Ints  # the step of each column
    seconds_left: Callable[[], float]
    bases: Bases
    store_cuts: Callable[[Program], StoreCuts]
    most_nodes: int | None = None


class Search:
    """Keeps the best solution and the best bound so far."""

    def __init__(self, program: Program, tools: Tools, gap: float, aim: str = "cost") -> None:
        """Searches with the same `aim` have like objectives, and so share their simplex bases."""
        self.program, self.tools, self.wanted_gap = program, tools, gap
        self._relaxed = tools.solver.starting_from(tools.bases, f"{aim}/relaxed", "worth")
        self._dispatch = tools.solver.starting_from(tools.bases, f"{aim}/dispatch", f"{aim}/relaxed")
        self.best: Solution | None = None
        self.bound = -inf
        self._root: tuple[Program, Relaxation, SolverResult] | None = None
        self._enforced = tools.brackets.expected

    @cached_property
    def _store_cuts(self) -> StoreCuts:
        """Those in `_tightened`: none, until `tighten` has found some worth keeping."""
        return self.tools.store_cuts(self.program)

    @cached_property
    def _tightened(self) -> Program:
        return with_cuts(self.program, self.tools.priced_rows) if self.program.whole.any() else self.program

    @property
    def gap(self) -> float | None:
        if self.best is None or self.bound == -inf:
            return None
        distance = self.best.objective - self.bound
        return 0.0 if distance <= CLOSE_ENOUGH else distance / max(abs(self.best.objective), CLOSE_ENOUGH)

    @property
    def proven(self) -> bool:
        return self.gap is not None and self.gap <= self.wanted_gap * (1 + 1e-6) + 1e-9

    @property
    def impossible(self) -> bool:
        return self.best is None and self.bound == inf

    @property
    def over(self) -> bool:
        return self.proven or self.impossible or self.tools.seconds_left() <= 0

    def offer(self, x: Floats, prices: Floats | None = None, sides: Floats | None = None) -> None:
        objective = self.program.objective(x)
        if self.best is None or objective < self.best.objective:
            self.best = Solution(x, objective, prices, sides)

    def relax(self) -> Floats | None:
        """The linear relaxation: a bound and a guide, and sometimes the answer."""
        return self._relax(self._relaxed)

    def tighten(self, guide: Floats) -> Floats | None:
        """Add the store cuts that the relaxation breaks. Returns the new guide, if they are worth keeping."""
        if self.over or not self.program.whole.any():
            return None
        cuts, plain, bound = self.tools.store_cuts(self.program), self._tightened, self.bound
        self._tightened = cuts.tighten(plain, guide)
        if self._tightened is plain:
            return None
        kinds = self._relaxed.kinds
        tighter = self._relax(self._relaxed.starting_from(self.tools.bases, f"{kinds[0]} again", *kinds))
        if self.bound - bound <= WORTH_MORE_ROWS * abs(bound):
            self._tightened, self._root = plain, None
            return None
        self._store_cuts = cuts
        return tighter

    def _relax(self, solver: Solver) -> Floats | None:
        brackets = self.tools.brackets
        program = brackets.enforced(self._tightened, brackets.expected)
        relaxation = solver.relaxation(program, self.tools.priced_rows)
        root = relaxation.solve(self._with_grace())
        solver.remember(relaxation)
        self.bound = max(self.bound, root.bound)
        self._root = program, relaxation, root
        x = self._own_columns(root).x
        if x is not None and not self.fractional(x).any() and not self.proven:
            if self.program.whole.any() or brackets.broken(x).any():
                self._settle(self._decided(x), x)  # also for prices that no cut has a share in
            else:
                self.offer(x, root.prices)
        return x

    def dive(self) -> None:
        """After `relax`: round it, a part at a time. Branch and bound settles whatever is left."""
        root, self._root = self._root, None
        if root is None or self.over:
            return
        if (found := dive(*root, self._cutoff(0.0), self.tools.seconds_left)) is None or found is root[2].x:
            return
        x = found[: len(self.program.cost)]
        if self.fractional(x).any():
            self.around(x, self.fractional(x), REPAIR_NODES)
        else:
            self._settle(self._decided(x), x)

    def fractional(self, x: Floats) -> Bools:
        return self.program.whole & (np.abs(x - np.rint(x)) > WHOLE)

    def keep(self, decisions: Floats, sides: Floats | None = None) -> None:
        """The best way to run with these decisions; if it can be, on these sides of the either-or rules."""
        if sides is not None:
            self._settle(self._decided(decisions), None, ~np.isnan(sides), sides)
        if sides is None or self.best is None:
            self._settle(self._decided(decisions), None)

    def around(self, decisions: Floats, free: Bools, nodes: int) -> None:
        """The best that differs from these decisions only where they are `free`."""
        self._improve(
            self._narrowed(self.program.whole & ~free, np.rint(decisions)), self.wanted_gap / 2, nodes
        )

    def round_off(self, guide: Floats, up_from: float) -> None:
        """The decisions nearest to `guide` that each unit allows by itself, whatever its buses need."""
        program, fraction = self.program, guide - np.floor(guide + WHOLE)
        on_a_bus = np.arange(program.matrix.height) < self.tools.priced_rows
        alone = replace(
            program,
            cost=np.where(program.whole, np.where(guide < up_from, up_from - guide, -1.0), 0.0),
            offset=0.0,
            upper=np.where(
                program.whole & (guide >= up_from),
                np.floor(guide + WHOLE) + (fraction >= up_from),
                program.upper,
            ),
            row_lower=np.where(on_a_bus, -inf, program.row_lower),
            row_upper=np.where(on_a_bus, inf, program.row_upper),
        )
        if (rounded := self._solve(alone, Limits(self._with_grace(), ROUGH_GAP)).x) is not None:
            self.keep(rounded)

    def within(self, window: Bools, gap: float, nodes: int) -> None:
        """The best that differs from the best so far only in these columns."""
        if self.best:
            self._improve(
                self._narrowed(~window, self._store_cuts.completed(self.best.x)[: len(window)]), gap, nodes
            )

    def _narrowed(self, which: Bools, values: Floats) -> Program:
        helpers = (0, len(self._tightened.cost) - len(which))
        return self._tightened.fixed(np.pad(which, helpers), np.pad(values, helpers))

    def _improve(self, narrowed: Program, gap: float, nodes: int) -> None:
        """This proves nothing, so once there is a plan, either-or rules are settled and not branched on."""
        for _ in self._branch_lazily(narrowed, Limits(self.tools.seconds_left() / 2, gap, nodes=nodes)):
            if self.best and self.program.whole.any():
                return

    def _cutoff(self, gap: float) -> float:
        return inf if self.best is None else self.best.objective - 0.999 * gap * abs(self.best.objective)

    def exhaust(self, patient: bool = True) -> Iterator[None]:
        """Branch and bound over everything: briefly, and then, if `patient`, until the time is up."""
        brief = Limits(self.tools.seconds_left() / 2, self.wanted_gap, nodes=SHORT_SEARCH_NODES)
        long = Limits(inf, self.wanted_gap, nodes=self.tools.most_nodes, long_search=True)
        for limits in (brief, long) if patient else (brief,):
            for bound in self._branch_lazily(self._tightened, limits):
                self.bound = max(self.bound, bound)
                yield

    def _branch_lazily(self, program: Program, limits: Limits) -> Iterator[float]:
        """Either-or rules join the program as its solutions break them. Yields each round's bound."""
        brackets, enforced = self.tools.brackets, self._enforced
        for earlier_rounds in count():
            if self.over:
                return
            seconds, cutoff = min(limits.seconds, self.tools.seconds_left()), self._cutoff(limits.gap)
            answer = self._branch(program, enforced, replace(limits, seconds=seconds, cutoff=cutoff))
            yield answer.bound
            if answer.x is None:
                return
            attainable = self.program.objective(answer.x) if limits.nodes else answer.bound
            if self._cutoff(limits.gap) <= attainable + CLOSE_ENOUGH:
                return
            if not (broken := brackets.broken(answer.x) & ~enforced).any():
                return
            self._enforced = enforced = enforced | (
                brackets.families_of(broken) if earlier_rounds else broken
            )

    def _branch(self, program: Program, enforced: Bools, limits: Limits) -> SolverResult:
        brackets, known = self.tools.brackets, None
        if self.best:
            known = np.append(
                self._store_cuts.completed(self.best.x), brackets.nearest(self.best.x)[enforced]
            )
        answer = self._solve(brackets.enforced(program, enforced), limits, known)
        if answer.x is not None:
            self._settle(self._decided(answer.x), answer.x, enforced)
            if self.best is None and not self.tools.brackets.broken(answer.x).any():
                self.offer(answer.x)
        return answer

    def _decided(self, decisions: Floats) -> Program:
        return self.program.fixed(self.program.whole, np.rint(decisions))

    def _settle(
        self, program: Program, x: Floats | None, pinned: Bools | None = None, sides: Floats | None = None
    ) -> None:
        """Solve a program with no decisions left, taking the nearer side of each either-or that it breaks."""
        brackets = self.tools.brackets
        pinned = np.zeros_like(brackets.expected) if pinned is None else pinned
        loaded, relaxation = np.zeros_like(pinned), self._dispatch.relaxation(program, self.tools.priced_rows)
        if sides is not None:
            relaxation.add_rows(*brackets.rows_for(loaded := pinned, sides))
        for remaining in reversed(range(SETTLING_ROUNDS)):
            if x is not None:
                broken = brackets.broken(x)
                pinned = (
                    pinned | (brackets.families_of(broken) if remaining < 2 else broken) | (remaining == 0)
                )
                if (pinned & ~loaded).any():
                    relaxation.add_rows(*brackets.rows_for(pinned & ~loaded, brackets.nearest(x)))
                    loaded = pinned
            answer = self._solve_linear(relaxation)
            if (x := answer.x) is None:
                return
            if not (brackets.broken(x) & ~pinned).any():
                self.offer(
                    x, answer.prices, np.where(pinned, brackets.nearest(x), np.nan) if pinned.any() else None
                )
                self._dispatch.remember(relaxation)
                return

    def _solve_linear(self, relaxation: Relaxation) -> SolverResult:
        return self._own_columns(relaxation.solve(self._with_grace()))

    def _with_grace(self) -> float:
        return max(self.tools.seconds_left(), 0) + GRACE

    def _solve(self, program: Program, limits: Limits, incumbent: Floats | None = None) -> SolverResult:
        return self._own_columns(self.tools.solver.solve(program, limits, incumbent=incumbent))

    def _own_columns(self, answer: SolverResult) -> SolverResult:
        width = len(self.program.cost)
        return answer if answer.x is None or len(answer.x) == width else replace(answer, x=answer.x[:width])
