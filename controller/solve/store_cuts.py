"""Rows about stores that every real plan keeps, and that the linear relaxation does not.

**Rests.** A machine that is half on all day never starts, and needs no store. A real one rests only for as
long as the stores on its bus last. With G the usable energy at the start of a step in which the machine is
off (0 if it is on), C the stores' usable capacity, and S what is left of G at the step's end:

    S = kept · G + h · (what other units give − (1 − on) · demand)
    0 ≤ S,   usable − C · on ≤ S,   G ≤ usable before,   G ≤ C · (1 − on),   G ≤ S before + C · stop

**Cooling.** Only losses take a store below its minimum, and never in a step in which it discharges. With u
the kWh below the minimum, and D the most that the store's bus can take from it:

    u ≤ largest u · (1 − discharge / D),   u ≤ kept · u before + loss · (1 − discharge / D)

Solvers find neither kind, and branch for seconds instead. Each is added only where the relaxation breaks it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.problem import Problem, Stock, Storage, Variable
from stoker.controller.model.program import FAMILY, STORE_CUT_LABELS, Matrix, Program
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.solve.cuts import BusFlows
from stoker.controller.timeline import Floats, Ints

WORTH_A_ROW = 1e-4  # the least breach, as a share of the capacity
FAMILIES_EACH = 8  # labels kept for each set of rows


@dataclass(frozen=True, eq=False)
class _Sum:
    """A linear expression for each step."""

    matrix: Matrix
    offset: Floats

    @classmethod
    def of(cls, columns: Ints) -> "_Sum":
        steps = len(columns)
        return cls(Matrix(np.arange(steps), columns, np.ones(steps), steps), np.zeros(steps))

    def __add__(self, other: "_Sum | ArrayLike") -> "_Sum":
        if not isinstance(other, _Sum):
            return _Sum(self.matrix, self.offset + np.asarray(other))
        both = self.matrix.above(other.matrix)
        steps = self.matrix.height
        return _Sum(Matrix(both.rows % steps, both.columns, both.values, steps), self.offset + other.offset)

    def __sub__(self, other: "_Sum | ArrayLike") -> "_Sum":
        return self + (other * -1.0 if isinstance(other, _Sum) else -np.asarray(other))

    def __mul__(self, factor: ArrayLike) -> "_Sum":
        by_step = np.zeros(self.matrix.height) + np.asarray(factor)
        values = self.matrix.values * by_step[self.matrix.rows]
        return _Sum(replace(self.matrix, values=values), self.offset * by_step)

    def before(self, first: float) -> "_Sum":
        """Each step's predecessor."""
        matrix, kept = self.matrix, self.matrix.rows < self.matrix.height - 1
        earlier = Matrix(matrix.rows[kept] + 1, matrix.columns[kept], matrix.values[kept], matrix.height)
        return _Sum(earlier, np.append(first, self.offset[:-1]))

    def at(self, x: Floats) -> Floats:
        return self.matrix.times(x) + self.offset


def _columns(variable: Variable) -> Ints:
    return np.arange(variable.place.start, variable.place.stop)


class _Store:
    """One store's numbers in one program."""

    def __init__(self, stock: Stock, storage: Storage, program: Program, now: PlanInputs) -> None:
        self.bus, self.storage, self.level = stock.bus, storage, _Sum.of(_columns(stock.level))
        self.minimum, self.kept, self.loss = storage.losses(now)
        self.capacity = float(program.upper[stock.level.place].max()) - self.minimum
        self.opening = float(program.lower[stock.opening.place.start]) - self.minimum
        self.deepest = program.upper[storage.below.place] if storage.below else np.zeros_like(self.kept)
        self.below = _Sum.of(_columns(storage.below)) if storage.below else None
        self.usable = self.level - self.minimum + (self.below or 0.0)


@dataclass(frozen=True, eq=False)
class _Rests:
    """One machine against the stores of one bus."""

    on: _Sum
    stop: _Sum
    usable: _Sum
    opening: float
    capacity: float
    kept: Floats
    gain: _Sum  # kWh that the stores gain in a step, if the machine is off

    def is_broken_by(self, x: Floats) -> bool:
        """Tries the largest G, which is the best for every row."""
        on, usable, margin = self.on.at(x), self.usable.at(x), WORTH_A_ROW * self.capacity
        largest = np.minimum(np.append(self.opening * (1 - on[0]), usable[:-1]), self.capacity * (1 - on))
        least = np.maximum(usable - self.capacity * on, 0) - margin
        left = inf
        for most, handed_over, kept, gain, needed in np.column_stack(
            [largest, self.capacity * self.stop.at(x), self.kept, self.gain.at(x), least]
        ).tolist():
            if (left := kept * min(most, left + handed_over) + gain) < needed:
                return True
        return False

    def rows(self, columns: Ints) -> list[_Sum]:
        """Each is at most 0. G is in `columns`."""
        at_rest, capacity, is_first = _Sum.of(columns), self.capacity, np.arange(len(columns)) == 0
        left = at_rest * self.kept + self.gain
        return [
            left * -1.0,
            self.usable - self.on * capacity - left,
            at_rest - self.usable.before(inf),
            at_rest + (self.on - 1.0) * np.where(is_first, self.opening, capacity),
            at_rest - self.stop * capacity - left.before(inf),
        ]

    def helper_values(self, x: Floats) -> Floats:
        return np.asarray(np.append(self.opening, self.usable.at(x)[:-1]) * (1 - self.on.at(x)))


class StoreCuts:
    """Finds the rows that a relaxed solution breaks, and adds them with their helper columns."""

    def __init__(self, problem: Problem, now: PlanInputs, program: Program) -> None:
        self._problem, self._now, self._program = problem, now, program
        self._stores = [_Store(s, s.storage, program, now) for s in problem.stocks if s.storage]
        self._added: list[_Rests] = []

    def tighten(self, program: Program, x: Floats) -> Program:
        """Call it once. It returns `program` itself if `x` breaks nothing."""
        if not self._stores:
            return program
        flows = BusFlows(self._program, len(self._problem.balances) * self._problem.steps)
        x, first = self.completed(x), STORE_CUT_LABELS
        for store in self._stores:
            first += FAMILIES_EACH * FAMILY
            if store.below and store.deepest.any() and store.below.at(x).max() > WORTH_A_ROW:
                program = _with_rows(program, self._cooling(store, store.below, flows), first)
        for rests in self._rests(flows):
            first += FAMILIES_EACH * FAMILY
            if rests and rests.is_broken_by(x):
                steps, width = np.arange(self._problem.steps), len(program.cost)
                program = program.with_columns(first + steps, rests.capacity, whole=False)
                program = _with_rows(program, rests.rows(width + steps), first)
                self._added.append(rests)
        return program

    def completed(self, x: Floats) -> Floats:
        """A real plan, with the values that it gives the helper columns."""
        x = x.copy()
        for store in self._stores:
            if store.storage.below:
                x[store.storage.below.place] = np.clip(store.minimum - store.level.at(x), 0, store.deepest)
        return np.concatenate([x, *(rests.helper_values(x) for rests in self._added)])

    def _bus_rows(self, bus: str) -> Ints:
        return list(self._problem.balances).index(bus) * self._problem.steps + np.arange(self._problem.steps)

    def _cooling(self, store: _Store, below: _Sum, flows: BusFlows) -> list[_Sum]:
        discharge, program = _columns(store.storage.flows[-1]), self._program
        taken = flows.most_taken(
            self._bus_rows(store.bus), np.concatenate([*map(_columns, store.storage.flows)])
        )
        share = _Sum.of(discharge) * (1 / np.maximum(np.minimum(program.upper[discharge], taken), 1e-3))
        # Where one variable is the net flow, it is below 0 while charging, and these rows only loosen.
        idle, was_below = (share - 1.0) * -1.0, below.before(max(-store.opening, 0.0))
        return [
            below - idle * store.deepest,
            below - was_below * store.kept - idle * np.maximum(store.loss, 0),
        ]

    def _rests(self, flows: BusFlows) -> Iterator[_Rests | None]:
        """One for each bus with stores and each single machine, so that each keeps its labels."""
        hours = self._now.timeline.hours
        for bus in dict.fromkeys(store.bus for store in self._stores):
            stores = [store for store in self._stores if store.bus == bus]
            own = np.concatenate([_columns(flow) for store in stores for flow in store.storage.flows])
            usable = sum((store.usable for store in stores[1:]), stores[0].usable)
            loss = sum(np.where(store.deepest > 0, np.minimum(store.loss, 0), store.loss) for store in stores)
            opening, capacity = (
                sum(max(store.opening, 0.0) for store in stores),
                sum(store.capacity for store in stores),
            )
            kept = np.max([store.kept for store in stores], axis=0)
            for on_variable, start in self._problem.single_machines:
                rest = flows.without(self._bus_rows(bus), _columns(on_variable), own)
                if rest is None or not (rest[2] > 0).any() or capacity <= 0:
                    yield None
                    continue
                (others, least, needed), on = rest, _Sum.of(_columns(on_variable))
                gain = _Sum(others, -least) * hours + (on - 1.0) * (needed * hours + loss)
                stop = _Sum.of(_columns(start)) - on + on.before(0.0)  # the first step's is not used
                yield _Rests(on, stop, usable, opening, capacity, kept, gain)


def _with_rows(program: Program, sums: list[_Sum], first_label: int) -> Program:
    for family, rows in enumerate(sums, start=1):
        labels = first_label + family * FAMILY + np.arange(rows.matrix.height)
        program = program.with_rows(rows.matrix.merged(), -inf, -rows.offset, labels)
    return program
