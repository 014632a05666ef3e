"""What the solvers say is not believed: these are the ways in which it misleads."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from stoker.controller.model.program import Matrix, Program
from stoker.controller.solve.backend import Limits, satisfies, within_bounds
from stoker.controller.solve.reduce import reduce
from stoker.controller.solve.solvers import SOLVERS

each_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


def program_of(table, row_lower, row_upper, cost, upper=1.0, whole=True):
    table = np.array(table, dtype=float)
    rows, columns = np.nonzero(table)
    width, matrix = table.shape[1], Matrix(rows, columns, table[rows, columns], len(table))
    bounds = np.zeros(width), np.full(width, upper), np.full(width, whole)
    return Program(
        np.array(cost, dtype=float),
        0.0,
        *bounds,
        matrix,
        np.array(row_lower, float),
        np.array(row_upper, float),
    )


def market_split(equal):
    """Small, and far too hard to finish."""
    table = np.random.default_rng(1).integers(1, 100, (6, 50))
    half = table.sum(axis=1) // 2
    return program_of(table, half if equal else np.full(6, -inf), half, -table.sum(axis=0))


@each_solver
def test_an_infeasible_problem_gives_no_solution_although_x_is_filled(solver):
    answer = solver.solve(program_of([[2, 2, 2]], [3], [3], [1, 1, 1]), Limits(30))
    assert (answer.x, answer.bound) == (None, inf)


@each_solver
def test_a_stop_on_time_with_no_solution_proves_nothing(solver):
    answer = solver.solve(market_split(equal=True), Limits(0.2))
    assert answer.x is None and answer.bound < inf


@each_solver
def test_a_stop_on_a_limit_keeps_its_solution_and_claims_no_optimum(solver):
    program = market_split(equal=False)
    answer = solver.solve(program, Limits(60, nodes=100))
    assert satisfies(program, answer.x) and answer.bound < program.objective(answer.x) - 1


@each_solver
def test_a_stop_on_the_gap_keeps_its_solution_with_a_true_bound(solver):
    program = market_split(equal=False)
    answer, better = solver.solve(program, Limits(60, gap=0.2)), solver.solve(program, Limits(60, gap=0.01))
    assert 1.25 * program.objective(answer.x) <= answer.bound <= program.objective(better.x)


@each_solver
def test_a_cutoff_that_nothing_beats_is_the_bound(solver):
    answer = solver.solve(program_of([[2, 2, 2]], [3], [inf], [1, 1, 1]), Limits(30, cutoff=1.9))
    assert 1.9 <= answer.bound <= 2


@each_solver
def test_a_nan_among_the_costs_never_reaches_the_solver(solver):
    assert solver.solve(program_of([[2, 2, 2]], [3], [inf], [1, np.nan, 1]), Limits(600)).x is None


@each_solver
def test_solvers_print_nothing(solver, capfd):
    for whole in (True, False):
        solver.solve(
            program_of([[2, 3, 2], [1, 0, 4]], [3, 1], [inf, inf], [1, 2, 1], whole=whole), Limits(30)
        )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("x", [[0, 0, 0], [0.75, 0.75, 0], [2, 0, 0], [1, 1, np.nan], [1e50, 0, 0]])
def test_x_is_judged_by_rows_integrality_and_bounds(x):
    program = program_of([[2, 2, 2]], [3], [inf], [1, 1, 1])
    assert satisfies(program, np.array([1.0, 1, 0])) and not satisfies(program, np.array(x, dtype=float))


def test_a_machine_that_is_off_leaves_nothing_to_solve():
    on_bounds_its_loads = program_of([[-1, 1, 1]], [-inf], [0], [0, -1, -1], whole=False)
    assert len(reduce(on_bounds_its_loads).program.cost) == 3
    assert len(reduce(replace(on_bounds_its_loads, upper=np.array([0.0, 1, 1]))).program.cost) == 0


@pytest.mark.parametrize(("beyond", "is_taken"), [(1e-9, True), (3e-6, False)])
def test_a_load_that_balances_only_beyond_its_bound_is_no_solution(beyond, is_taken):
    kw = 2000 * (1 + beyond)
    x = within_bounds(program_of([[2000]], [kw], [kw], [1], whole=False), np.array([1 + beyond]))
    assert (x is not None and x.tolist() == [1.0]) == is_taken
