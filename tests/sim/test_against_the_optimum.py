"""`year`, `backtest` and `size` on seeded random spans, against a model that shares no code with Stoker's.

The spans are short and their steps long, to be quick. `benchmarks/yearly_optimum.py` and `sizing_optimum.py`
run more of them.
"""

import pytest

from tests.support.optimum import KINDS, best_of, random_case
from tests.support.sizing_check import sizing_errors
from tests.support.year_check import backtest_of, year_of


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_a_year_and_its_backtest_keep_the_rules_near_the_optimum(seed):
    case = random_case(seed, hours=6, days=8)
    best, year, loop = best_of(case), year_of(case), backtest_of(case)
    assert year.missed == loop.missed == []
    assert best.bound - 1e-3 <= year.cost <= 1.01 * best.bound
    assert year.bound <= best.cost + 1e-6
    assert loop.cost <= 1.02 * best.bound


@pytest.mark.parametrize(("seed", "days"), [(0, 3), (1, 7)])
def test_sizing_finds_the_best_design_and_the_right_differences(seed, days, tmp_path):
    errors = sizing_errors(seed, tmp_path, hours=4, days=days, engines=(150, 400))
    assert max(errors.choice, errors.difference) <= 0.005
