"""Ways to a good solution of one program, from the cheapest to the most thorough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from controller.model.program import Brackets, Program
from controller.solve.solvers import Answer, Limits, Solver
from controller.timeline import Bools, Floats

SETTLING_ROUNDS = 4
CLOSE_ENOUGH = 1e-6  # in the objective
WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    objective: float
    prices: Floats | None = None


@dataclass(frozen=True)
class Tools:
    solver: Solver
    brackets: Brackets
    priced_rows: int
    seconds_left: Callable[[], float]


class Search:
    """Keeps the best solution and the best bound so far."""

    def __init__(self, program: Program, tools: Tools, gap: float) -> None:
        self.program, self.tools, self.wanted_gap = program, tools, gap
        self.best: Solution | None = None
        self.bound = -inf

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

    def offer(self, x: Floats, prices: Floats | None = None) -> None:
        objective = self.program.objective(x)
        if self.best is None or objective < self.best.objective:
            self.best = Solution(x, objective, prices)

    def relax(self) -> Floats | None:
        """The linear relaxation: a bound and a guide, and sometimes the answer."""
        answer = self._solve(
            self.tools.brackets.enforced(self.program, self.tools.brackets.expected).relaxed()
        )
        self.bound = max(self.bound, answer.bound)
        if answer.x is not None and not self.fractional(answer.x).any():
            self._settle_from(answer)
        return answer.x

    def fractional(self, x: Floats) -> Bools:
        return self.program.whole & (np.abs(x - np.rint(x)) > WHOLE)

    def keep(self, decisions: Floats) -> None:
        """The best way to run with these decisions."""
        self._settle(self.program.fixed(self.program.whole, np.rint(decisions)), None)

    def around(self, decisions: Floats, free: Bools, nodes: int | None = None, seconds: float = inf) -> None:
        """The best that differs from these decisions only where they are `free`."""
        narrowed = self.program.fixed(self.program.whole & ~free, np.rint(decisions))
        self._branch(
            narrowed, self.tools.brackets.expected, Limits(seconds, self.wanted_gap * NARROW[0], nodes=nodes)
        )

    def exhaust(self) -> Iterator[None]:
        """Branch and bound over everything. Either-or rules join it as its solutions break them."""
        brackets, enforced, rounds = self.tools.brackets, self.tools.brackets.expected, 0
        while not self.over:
            cutoff = (
                inf
                if self.best is None
                else self.best.objective - 0.999 * self.wanted_gap * abs(self.best.objective)
            )
            answer = self._branch(self.program, enforced, Limits(inf, self.wanted_gap, cutoff))
            self.bound = max(self.bound, answer.bound)
            yield
            if answer.x is None or not (broken := brackets.broken(answer.x) & ~enforced).any():
                return
            rounds += 1
            enforced = enforced | (brackets.families_of(broken) if rounds > 1 else broken)

    def _branch(self, program: Program, enforced: Bools, limits: Limits) -> Answer:
        answer = self._solve(self.tools.brackets.enforced(program, enforced), limits)
        if answer.x is not None:
            before = self.best
            self._settle(self.program.fixed(self.program.whole, np.rint(answer.x)), answer.x, enforced)
            if self.best is before and before is None and not self.tools.brackets.broken(answer.x).any():
                self.offer(answer.x)
        return answer

    def _settle_from(self, answer: Answer) -> None:
        assert answer.x is not None
        if self.tools.brackets.broken(answer.x).any():
            self._settle(self.program.fixed(self.program.whole, np.rint(answer.x)), answer.x)
        else:
            self.offer(answer.x, answer.prices)

    def _settle(self, program: Program, x: Floats | None, pinned: Bools | None = None) -> None:
        """Solve a program with no decisions left, taking the nearer side of each either-or that it breaks."""
        brackets = self.tools.brackets
        pinned = np.zeros_like(brackets.expected) if pinned is None else pinned
        for remaining in reversed(range(SETTLING_ROUNDS)):
            settled = program
            if x is not None:
                broken = brackets.broken(x)
                pinned = (
                    pinned | (brackets.families_of(broken) if remaining < 2 else broken) | (remaining == 0)
                )
                settled = brackets.pinned(program, pinned, brackets.nearest(x))
            answer = self._solve(settled.relaxed())
            if (x := answer.x) is None:
                return
            if not (brackets.broken(x) & ~pinned).any():
                return self.offer(x, answer.prices)

    def _solve(self, program: Program, limits: Limits = Limits(inf)) -> Answer:
        left = self.tools.seconds_left()
        seconds = min(limits.seconds, left if program.whole.any() else max(left, 0) + 60)
        answer = self.tools.solver.solve(program, replace(limits, seconds=seconds), self.tools.priced_rows)
        return answer if answer.x is None else replace(answer, x=answer.x[: len(self.program.cost)])


NARROW = [0.5]
