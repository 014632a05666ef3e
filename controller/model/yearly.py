"""Yearly rules, as a horizon sees them. For each condition, over the steps of the present year:

    use = Σ weight · quantity,   objective += price · use,   Σ use ≤ allowance

Prices and allowances come from a view of the whole year, in the situation's guidance. Without one, a budget's
allowance is what is left of it. The credits of a rule that is lost no longer count in the objective.
"""

from math import inf

import numpy as np

from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Priority, Problem, Vector, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.quantities import SITE, weighted
from stoker.controller.plant.yearly import ALLOWANCE, LOST, PRICE, Condition


@site_rule
def formulate_yearly(problem: Problem) -> None:
    plant = problem.plant
    if not plant.yearly.rules:
        return
    this_year = problem.given(lambda now: now.timeline.before(problem.books(now).year.end))
    for condition in plant.yearly.conditions:
        _steer(problem, condition, this_year * condition.use(problem.metered))
    for name, tariff in plant.tariffs.items():
        rules = [rule for rule, terms in plant.yearly.rules.items() if name in terms.credits(rule)]
        if rules and not tariff.tiers and tariff.cap(plant) == inf:
            price = problem.profile(SITE, f"{name}/price") * problem.profile(SITE, f"{name}/counts")
            problem.steer(
                -_any_lost(problem, rules) * this_year * price * weighted(tariff.per, problem.metered)
            )


def _steer(problem: Problem, condition: Condition, use: Vector) -> None:
    def allowance(now: PlanInputs) -> float:
        left = max(condition.room(problem.books(now).year.amounts), 0.0) if condition.only_grows else inf
        return now.guidance.get(ALLOWANCE.format(condition.name), left)

    problem.steer(problem.given(lambda now: now.guidance.get(PRICE.format(condition.name), 0.0), 1) * use)
    if problem.assume(lambda now: allowance(now) < inf):
        total = problem.variable(f"{condition.name}/used", -inf)  # one long row would be slow to build
        problem.equal(total, previous(total, 0.0) + use)
        at_the_end, cause = np.append(np.zeros(problem.steps - 1), inf), f"misses its yearly {condition.what}"
        over = problem.slack(condition.rule, cause, Priority.TARGET, at_the_end, is_level=True)
        problem.at_most(total[-1] - over[-1], problem.given(allowance, 1))


def _any_lost(problem: Problem, rules: list[str]) -> Vector:
    return problem.given(lambda now: any(LOST.format(rule) in now.guidance for rule in rules), 1)
