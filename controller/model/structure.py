"""The problem, built once for a plant and a horizon, and filled with numbers for each plan."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stoker.controller.errors import PlanningError
from stoker.controller.model.bus import formulate_bus
from stoker.controller.model.kinds import SITE_RULES, formulate, register_kinds
from stoker.controller.model.meters import formulate_meters
from stoker.controller.model.objective import formulate_objective
from stoker.controller.model.problem import Problem, Vector
from stoker.controller.model.program import FAMILY, Disjunctions, Matrix, Program
from stoker.controller.plan import Schedule
from stoker.controller.plan_billing import tariff_bill
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import Floats, Ints

STRUCTURES_KEPT = 3
ROW_WIDTHS = (4, 16)  # entries
FEW_ROWS = 1000


class Evaluator:
    """A CasADi function on numpy arrays, without the copies of an ordinary call."""

    def __init__(self, inputs: Sequence[Vector], outputs: Sequence[Vector]) -> None:
        self._function = ca.Function("evaluate", list(inputs), list(outputs))
        self._buffer, self._run = self._function.buffer()

    def __call__(self, *arguments: Floats) -> list[Floats]:
        results = [np.empty(self._function.nnz_out(place)) for place in range(self._function.n_out())]
        for place, argument in enumerate(arguments):
            self._buffer.set_arg(place, argument.data)
        for place, result in enumerate(results):
            self._buffer.set_res(place, result.data)
        self._run()
        return results


class Affine:
    """Expressions as matrix · x + offset, both in terms of the parameters."""

    entries: Vector
    offset: Vector

    def __init__(
        self, expressions: Vector, x: Vector, products: Sequence[tuple[Vector, Vector, Vector]] = ()
    ) -> None:
        """`products` are symbols in the expressions, each with the matrix and values that it stands for."""
        if products:
            symbols, matrices, values = zip(*products, strict=True)
            inner, matrix, width = Affine(ca.vertcat(*values), x), ca.diagcat(*matrices), x.numel()
            both = ca.vertcat(x, *symbols)
            outer = _jacobian(expressions, both)
            self.entries = outer[:, :width] + outer[:, width:] @ (matrix @ inner.entries)
            at_zero = ca.vertcat(ca.SX.zeros(width), ca.densify(matrix @ inner.offset))
            self.offset = ca.densify(ca.substitute(expressions, both, at_zero))
        else:
            self.entries = _jacobian(expressions, x)
            self.offset = ca.densify(ca.substitute(expressions, x, ca.SX.zeros(x.shape)))
        sparsity = self.entries.sparsity()
        self._rows = np.array(sparsity.row(), dtype=np.int64)
        self._columns = np.repeat(np.arange(x.numel()), np.diff(sparsity.colind()))

    def matrix(self, entries: Floats) -> Matrix:
        kept = np.flatnonzero(entries)
        return Matrix(self._rows[kept], self._columns[kept], entries[kept], self.offset.numel())


@dataclass(frozen=True, eq=False)
class Instance:
    """The structure with one situation's numbers in it. The program's first rows are the buses' balances."""

    inputs: PlanInputs
    parameters: Floats
    program: Program
    brackets: Disjunctions


@dataclass(frozen=True)
class SolutionValues:
    """The values of a solution, by the model's expressions."""

    units: dict[str, Schedule]
    dumped: dict[str, Floats]
    bill: dict[tuple[str, str], Floats]
    metered: dict[str, Floats]


class Structure:
    """The compiled problem for one plant and one horizon."""

    def __init__(self, plant: Plant, first: PlanInputs, exact: bool = False) -> None:
        register_kinds()
        self.problem = problem = Problem(plant, first, exact)
        for name, unit in plant.units.items():
            formulate(unit, name, problem)
        for finish in problem.finishers:
            finish()
        self._dumped_rows = {name: formulate_bus(bus, name, problem) for name, bus in plant.buses.items()}
        for formulate_part in (formulate_meters, *SITE_RULES):
            formulate_part(problem)
        self._objective = formulate_objective(problem)
        self._meter_rows = {name: problem.report(amount) for name, amount in problem.metered.items()}
        self._bill_rows = {item: problem.report(money) for item, money in problem.payments.items()}
        self._compile()

    def fits(self, inputs: PlanInputs) -> bool:
        return all(fact(inputs) == value for fact, value in self.problem.facts)

    def instance(self, inputs: PlanInputs) -> Instance:
        parameters = np.empty(self._parameter_count)
        for place, feed in self._feeds:
            parameters[place] = feed(inputs)
        cost, offset, lower, upper, *affine, expected, leaning = self._numbers(parameters)
        entries, row_offset, low, low_offset, high, high_offset = affine
        if np.isnan(parameters).any() or not (np.isfinite(cost).all() and np.isfinite(entries).all()):
            raise PlanningError("a price, a demand or a state is not a finite number")
        row_lower = np.where(self._is_equality, -row_offset, -np.inf)
        rows = self._rows.matrix(entries), row_lower, -row_offset
        program = Program(cost, offset[0], lower, upper, self._whole, *rows, *self._labels)
        lows, highs = self._lows.matrix(low), self._highs.matrix(high)
        brackets = Disjunctions(
            lows, low_offset, highs, high_offset, expected > 0, self._most, leaning, self.problem.steps
        )
        return Instance(inputs, parameters, program, brackets)

    def read(self, instance: Instance, x: Floats) -> SolutionValues:
        table = self._reports(np.ascontiguousarray(x), instance.parameters)[0].reshape(-1, self.problem.steps)
        units = {
            name: unit for read in self.problem.readers for name, unit in read(instance.inputs, table).items()
        }
        dumped = {bus: table[row] for bus, row in self._dumped_rows.items()}
        bill = {item: table[row] for item, row in self._bill_rows.items()}
        metered = {name: table[row] for name, row in self._meter_rows.items()}
        if metered:
            for item, money in tariff_bill(self.problem.plant, instance.inputs, metered).items():
                bill[item] = bill.get(item, 0.0) + money
        return SolutionValues(units, dumped, bill, metered)

    def _compile(self) -> None:
        problem, variables = self.problem, self.problem.variables
        x = ca.vertcat(*(variable.symbols for variable in variables))
        p = ca.vertcat(*(symbols for symbols, _ in problem.parameters))
        self.symbols = x, p
        ends = np.cumsum([symbols.numel() for symbols, _ in problem.parameters]).tolist()
        self._feeds = [
            (slice(end - s.numel(), end), feed)
            for end, (s, feed) in zip(ends, problem.parameters, strict=True)
        ]
        self._parameter_count = ends[-1]
        self.steps_of = np.concatenate([np.arange(v.symbols.numel()) for v in variables])
        self._whole = np.concatenate([np.full(v.symbols.numel(), v.whole) for v in variables])

        equalities = ca.vertcat(self._by_step(problem.balances.values()), *problem.equalities)
        self._rows = Affine(ca.vertcat(equalities, *problem.inequalities), x, problem.products)
        self._is_equality = np.arange(self._rows.offset.numel()) < equalities.numel()
        sizes = [v.symbols.numel() for v in variables] + [problem.steps] * len(problem.balances)
        sizes += [ca.SX(rows).numel() for rows in (*problem.equalities, *problem.inequalities)]
        labels = _labels(sizes, problem.steps)
        self._labels = labels[: x.numel()], labels[x.numel() :]
        self._lows = Affine(self._by_step(bracket.low for bracket in problem.brackets), x)
        self._highs = Affine(self._by_step(bracket.high for bracket in problem.brackets), x)
        money = ca.sum1(self._by_step(self._objective))
        numbers = [
            ca.densify(ca.gradient(money, x)),
            ca.densify(ca.substitute(money, x, ca.SX.zeros(x.shape))),
            ca.vertcat(*(_spread(v.lower, v.symbols.numel()) for v in variables)),
            ca.vertcat(*(_spread(v.upper, v.symbols.numel()) for v in variables)),
            *(
                part
                for affine in (self._rows, self._lows, self._highs)
                for part in (affine.entries, affine.offset)
            ),
            self._by_step(bracket.expected for bracket in problem.brackets),
            self._by_step(bracket.leaning for bracket in problem.brackets),
        ]
        self._most = np.repeat(np.array([bracket.most for bracket in problem.brackets], float), problem.steps)
        self._numbers = Evaluator([p], numbers)
        self._reports = Evaluator([x, p], [self._by_step(problem.reports)])

    def _by_step(self, vectors: Iterable[Vector]) -> Vector:
        return ca.vertcat(ca.SX(0, 1), *(_spread(vector, self.problem.steps) for vector in vectors))


class Structures:
    """The last few structures of one plant."""

    def __init__(self, plant: Plant, exact: bool = False) -> None:
        self._plant, self._exact = plant, exact
        self._built: deque[Structure] = deque(maxlen=STRUCTURES_KEPT)

    def fitting(self, inputs: PlanInputs) -> Structure:
        structure = next((built for built in self._built if built.fits(inputs)), None)
        if structure is None:
            self._built.appendleft(structure := Structure(self._plant, inputs, self._exact))
        return structure


def _labels(sizes: Sequence[int], steps: int) -> Ints:
    """One family for each vector of variables or of rows."""
    families = enumerate(sizes, start=1)
    return np.concatenate(
        [(n * FAMILY + np.arange(size)) * (1 if size == steps else -1) for n, size in families]
    )


def _jacobian(expressions: Vector, x: Vector) -> Vector:
    """Forward sweeps are as many as the widest row's entries, and each passes through all the rows.

    So rows are taken in classes by width. A bus's balance has every machine in it: taken together with the
    narrow rows, it would make building quadratic in the machines.
    """
    forward = {"allow_reverse": False}
    if expressions.numel() < FEW_ROWS:
        return ca.jacobian(expressions, x)
    rows = np.array(ca.jacobian_sparsity(expressions, x).row(), dtype=np.int64)
    kinds = np.searchsorted(ROW_WIDTHS, np.bincount(rows, minlength=expressions.numel()))
    blocks = (
        ca.jacobian(
            expressions[np.flatnonzero(kinds == kind).tolist(), :],
            x,
            forward if kind < len(ROW_WIDTHS) else {},
        )
        for kind in np.unique(kinds)
    )
    return ca.vertcat(*blocks)[np.argsort(np.argsort(kinds, kind="stable")).tolist(), :]


def _spread(vector: Vector, size: int) -> Vector:
    """A dense column of this size; one number stands for all."""
    column = ca.densify(ca.SX(vector))
    return column if column.numel() == size else ca.repmat(column, size, 1)
