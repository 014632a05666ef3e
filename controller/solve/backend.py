"""What Stoker asks of a solver, and the check of its answers: no solver's word is taken on trust."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan import Basis
from stoker.controller.timeline import Floats, Ints

TOLERANCE = 1e-5
CHECKS_LENIENCY = 5.0  # times the tolerance: about what the check of a finished plan allows
SHORTEST_LIMIT = 0.01  # seconds


@dataclass(frozen=True)
class Limits:
    """When a solve stops: its time limit and its gap."""

    seconds: float
    gap: float = 0.0
    cutoff: float = inf  # only an objective below this is of interest
    nodes: int | None = None
    long_search: bool = False  # worth all of the solver's heuristics


@dataclass(frozen=True, eq=False)
class SolverResult:
    """What a solver returned, after it has been checked."""

    x: Floats | None
    bound: float  # no solution has a lower objective: inf if there is none, -inf if nothing is known
    prices: Floats | None = None  # of a linear program: what a unit more on each row's right side would cost


NO_SOLUTION = SolverResult(None, inf)
NO_ANSWER = SolverResult(None, -inf)


class LinearSolver(ABC):
    """Holds one linear program, which may be changed and solved again."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats, labels: Ints) -> None:
        self.program = self.program.with_rows(matrix, lower, upper, labels)

    def set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        self.program = replace(self.program, lower=lower, upper=upper)

    @abstractmethod
    def solve(self, seconds: float) -> SolverResult:
        """The optimum, checked against the program."""

    def basis(self) -> Basis | None:
        """The basis of the last optimum, if this solver can start from one."""
        return None


class Backend(ABC):
    """A solver library."""

    @abstractmethod
    def linear(self, program: Program, start: Basis | None) -> LinearSolver:
        """Load a program, ignoring its integrality."""

    @abstractmethod
    def mixed(self, program: Program, limits: Limits, incumbent: Floats | None) -> SolverResult:
        """Branch and bound. `incumbent` is a feasible point to improve on."""


def within_bounds(program: Program, x: Floats) -> Floats | None:
    """A solver's `x` without its rounding. A millionth off a megawatt machine's load can unbalance a bus."""
    clipped = np.minimum(np.maximum(x, program.lower), program.upper)
    if not satisfies(program, x):
        return None
    unmoved = np.abs(clipped - x).max(initial=0) < 1e-12
    return clipped if unmoved or satisfies(program, clipped, CHECKS_LENIENCY) else None


def satisfies(program: Program, x: Floats, leniency: float = 1.0) -> bool:
    """Whether `x` keeps every bound, row and integrality. A solver fills `x` even when it has no solution."""
    if not np.isfinite(x).all():
        return False
    matrix, tolerance = program.matrix, leniency * TOLERANCE
    terms = matrix.values * x[matrix.columns]
    sums = np.bincount(matrix.rows, terms, matrix.height)
    outside = np.maximum(program.lower - x, x - program.upper)
    broken = np.maximum(program.row_lower - sums, sums - program.row_upper)
    if max(outside.max(initial=0), broken.max(initial=0)) > tolerance:  # large numbers get a wider margin
        sizes = np.bincount(matrix.rows, np.abs(terms), matrix.height)
        if (outside > tolerance * (1 + 0.01 * np.abs(x))).any() or (
            broken > tolerance * (1 + 0.01 * sizes)
        ).any():
            return False
    numbers = x[program.whole]
    return not np.isnan(broken).any() and bool((np.abs(numbers - np.rint(numbers)) <= TOLERANCE).all())
