"""Rows that every real plan keeps, and that a machine which is 70 % on does not.

If a bus needs d kW and each of n running machines gives at most P, then

    what all other units give ≥ r · (k − n),   with k = ⌈d / P⌉ and r = d − (k − 1) · P

Solvers find these cuts too, but slowly. With them the relaxation is often the plan.
"""

import numpy as np

from stoker.controller.model.program import CUT_LABELS, FAMILY, Matrix, Program, padded
from stoker.controller.timeline import Floats, Ints

NOBODY = -1
WORTH_A_ROW = 1e-3  # r, as a share of P


def with_cuts(program: Program, balances: int) -> Program:
    """`balances` is the number of rows, at the top, that balance buses."""
    matrix, in_use = program.matrix, (program.lower != 0) | (program.upper != 0)
    on_a_bus = (matrix.rows < balances) & in_use[matrix.columns]
    order = np.flatnonzero(on_a_bus)[np.argsort(matrix.rows[on_a_bus], kind="stable")]
    rows, columns, gives = matrix.rows[order], matrix.columns[order], -matrix.values[order]
    gate, reach, gate_row = (values[columns] for values in _gates(program, balances))

    owned = gate != NOBODY
    keys, group = np.unique(rows[owned] * len(program.cost) + gate[owned], return_inverse=True)
    bus, count = np.divmod(keys, len(program.cost))
    most = _most_given(group, gives[owned], reach[owned], gate_row[owned], len(keys))

    first, length = np.searchsorted(rows, bus), np.bincount(rows, minlength=balances)[bus]
    cut = np.repeat(np.arange(len(keys)), length)
    entry = np.arange(len(cut)) - np.repeat(np.cumsum(length) - length - first, length)
    cut, entry = (places[gate[entry] != count[cut]] for places in (cut, entry))
    lower, upper = program.lower[columns[entry]], program.upper[columns[entry]]
    free_of_charge = (np.bincount(matrix.columns, minlength=len(program.cost)) == 1) & (program.cost <= 0)
    at_its_bound = (lower < 0) | (free_of_charge[columns[entry]] & (gives[entry] > 0) & np.isfinite(upper))
    offered = np.maximum(gives[entry] * lower, gives[entry] * upper)[at_its_bound]
    needed = -program.row_upper[bus] - np.bincount(cut[at_its_bound], offered, len(keys))

    useful = (most > 0) & (needed > 0) & (needed <= most * program.upper[count])
    machines = np.ceil(np.where(useful, needed, 1) / np.where(useful, most, 1))
    rest = np.where(useful, needed - (machines - 1) * most, 0)
    others = ~at_its_bound & (gives[entry] > 0)
    cuts = Matrix(
        np.concatenate([cut[others], np.arange(len(keys))]),
        np.concatenate([columns[entry[others]], count]),
        np.concatenate([gives[entry[others]], rest]),
        len(keys),
    )
    useful &= rest > WORTH_A_ROW * most
    on_bus = padded(program.row_labels, matrix.height)[bus] // FAMILY
    labels = CUT_LABELS * on_bus + padded(program.column_labels, len(program.cost))[count]
    return program.with_rows(cuts.only(useful), (rest * machines)[useful], np.inf, labels[useful])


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
