"""Rows that every real plan keeps, and that a machine which is 70 % on does not.

If a bus needs d kW and each of n running machines gives at most P, then

    what all other units give ≥ r · (k − n),   with k = ⌈d / P⌉ and r = d − (k − 1) · P

Solvers find these cuts too, but slowly. With them the relaxation is often the plan.
"""

import numpy as np

from stoker.controller.model.program import CUT_LABELS, FAMILY, Matrix, Program, padded
from stoker.controller.timeline import Floats, Ints

NOBODY = -1
NEXT_TO_NOTHING = 1e-5  # the cost of a kW for a step, up to which it only breaks ties
WORTH_A_ROW = 1e-3  # r, as a share of P


class BusFlows:
    """The entries of the buses' balances, read as kW that each column gives to its bus."""

    def __init__(self, program: Program, balances: int) -> None:
        """`balances` is the number of rows, at the top, that balance buses."""
        self._program = program
        matrix, in_use = program.matrix, (program.lower != 0) | (program.upper != 0)
        on_a_bus = np.flatnonzero((matrix.rows < balances) & in_use[matrix.columns])
        order = on_a_bus[np.argsort(matrix.rows[on_a_bus], kind="stable")]
        self.rows, self.columns, self.gives = matrix.rows[order], matrix.columns[order], -matrix.values[order]
        self.gate, self.reach, self.gate_row = (values[self.columns] for values in _gates(program, balances))
        ends = self.gives * program.lower[self.columns], self.gives * program.upper[self.columns]
        self.least, self.most = np.minimum(*ends), np.maximum(*ends)
        alone = np.bincount(matrix.columns, minlength=len(program.cost)) == 1
        free_of_charge = (alone & (program.cost <= NEXT_TO_NOTHING))[self.columns] & (self.gives > 0)
        # A cut takes these at the most that they can give: the relaxation would use all of it anyway.
        self.at_most = (program.lower[self.columns] < 0) | (free_of_charge & np.isfinite(self.most))

    def most_taken(self, rows: Ints, but_for: Ints) -> Floats:
        """kW that the demands and all columns but these can take, in each of a bus's rows."""
        chosen = self._entries(rows, but_for)
        taken = np.bincount(self.rows[chosen] - rows[0], -self.least[chosen], len(rows))
        return np.asarray(taken - self._program.row_upper[rows])

    def without(self, rows: Ints, on: Ints, but_for: Ints) -> tuple[Matrix, Floats, Floats] | None:
        """A bus while one machine is off: the supply that can vary, its least, and the demand beyond that.

        None if the machine does not feed the bus.
        """
        chosen = self._entries(rows, but_for)
        steps = self.rows[chosen] - rows[0]
        is_own = self.gate[chosen] == on[steps]
        if not (self.gives[chosen[is_own]] > 0).any():
            return None
        chosen, steps = chosen[~is_own], steps[~is_own]
        varies = ~self.at_most[chosen] & (self.gives[chosen] > 0)
        sure = np.bincount(steps, np.where(varies, self.least[chosen], self.most[chosen]), len(rows))
        if not np.isfinite(sure).all():
            return None
        supply = Matrix(steps[varies], self.columns[chosen[varies]], self.gives[chosen[varies]], len(rows))
        least = np.bincount(supply.rows, self.least[chosen[varies]], len(rows)).astype(float)
        return supply, least, -self._program.row_upper[rows] - sure

    def _entries(self, rows: Ints, but_for: Ints) -> Ints:
        entries, wanted = (
            np.arange(*np.searchsorted(self.rows, [rows[0], rows[-1] + 1])),
            np.ones(len(self._program.cost), bool),
        )
        wanted[but_for] = False
        return entries[wanted[self.columns[entries]]]


def with_cuts(program: Program, balances: int) -> Program:
    """`balances` is the number of rows, at the top, that balance buses."""
    flows, width = BusFlows(program, balances), len(program.cost)
    rows, gives, gate = flows.rows, flows.gives, flows.gate
    owned = gate != NOBODY
    keys, group = np.unique(rows[owned] * width + gate[owned], return_inverse=True)
    bus, count = np.divmod(keys, width)
    most = _most_given(group, gives[owned], flows.reach[owned], flows.gate_row[owned], len(keys))
    offered = np.where(flows.at_most, flows.most, 0.0)  # a machine's own columns are never among these
    needed = -program.row_upper[bus] - np.bincount(rows, offered, balances)[bus]

    useful = (most > 0) & (needed > 0) & (needed <= most * program.upper[count])
    bus, count, most, needed = bus[useful], count[useful], most[useful], needed[useful]
    machines = np.ceil(needed / most)
    rest = needed - (machines - 1) * most
    bus, count, machines, rest = (each[rest > WORTH_A_ROW * most] for each in (bus, count, machines, rest))

    first, length = np.searchsorted(rows, bus), np.bincount(rows, minlength=balances)[bus]
    cut = np.repeat(np.arange(len(bus)), length)
    entry = np.arange(len(cut)) - np.repeat(np.cumsum(length) - length - first, length)
    others = (gate[entry] != count[cut]) & ~flows.at_most[entry] & (gives[entry] > 0)
    cuts = Matrix(
        np.concatenate([cut[others], np.arange(len(bus))]),
        np.concatenate([flows.columns[entry[others]], count]),
        np.concatenate([gives[entry[others]], rest]),
        len(bus),
    )
    on_bus = padded(program.row_labels, program.matrix.height)[bus] // FAMILY
    labels = CUT_LABELS * on_bus + padded(program.column_labels, width)[count]
    return program.with_rows(cuts, rest * machines, np.inf, labels)


def _gates(program: Program, balances: int) -> tuple[Ints, Floats, Ints]:
    """For each column: the whole column that bounds it, by what factor, and in which row.

    Such a row reads Σ positive terms ≤ factor · count. A count is its own gate, in no row.
    """
    rows, columns, values = program.matrix.rows, program.matrix.columns, program.matrix.values
    height, width, negative = program.matrix.height, len(program.cost), values < 0
    unfit = (program.lower[columns] < 0) | (negative & ~program.whole[columns])
    gating = (np.bincount(rows, negative, height) == 1) & (np.bincount(rows, unfit, height) == 0)
    gating &= (program.row_upper <= 0) & (np.arange(height) >= balances)
    count, factor = np.full(height, NOBODY), np.zeros(height)
    count[rows[negative]], factor[rows[negative]] = columns[negative], -values[negative]

    gate, reach, gate_row = (
        np.where(program.whole, np.arange(width), NOBODY),
        np.ones(width),
        np.full(width, NOBODY),
    )
    gated = gating[rows] & (values > 0) & ~program.whole[columns]
    gate_row[columns[gated]] = rows[gated]
    chosen = gated & (gate_row[columns] == rows)
    gate[columns[chosen]], reach[columns[chosen]] = count[rows[chosen]], factor[rows[chosen]] / values[chosen]
    return gate, reach, gate_row


def _most_given(group: Ints, gives: Floats, reach: Floats, gate_row: Ints, groups: int) -> Floats:
    """kW for each 1 of the count; 0, for not known, where the columns do not share one gating row."""
    own, feeding = gate_row == NOBODY, (gate_row != NOBODY) & (gives > 0)
    largest, last_row = np.zeros(groups), np.full(groups, NOBODY)
    np.maximum.at(largest, group[feeding], (gives * reach)[feeding])
    last_row[group[feeding]] = gate_row[feeding]
    mixed = np.bincount(group[feeding], gate_row[feeding] != last_row[group[feeding]], groups) > 0
    return np.where(mixed, 0.0, np.bincount(group[own], gives[own], groups) + largest)
