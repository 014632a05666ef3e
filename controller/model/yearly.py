"""Yearly rules, as a horizon sees them. For each condition, over the steps of the present year:

    use = Σ weight · quantity,   Σ use ≤ allowance
    objective += price · use + excess price · max(0, Σ use − target)

These numbers come from a view of the whole year, in the plan's guidance. Without one, a budget's allowance is
what is left of it. The credits of a rule that is lost no longer count in the objective.

The guidance may also say in which state the rest of the year expects to find a unit at the horizon's end:

    objective += deviation price · (how many machines too few run, or by how many kWh a level differs)
"""

from math import inf

import numpy as np

from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Priority, Problem, Vector, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.quantities import SITE, machines_of, weighted
from stoker.controller.plant.yearly import ALLOWANCE, DEVIATION, EXCESS, FINAL, LOST, PRICE, TARGET, Condition


@site_rule
def formulate_yearly(problem: Problem) -> None:
    plant = problem.plant
    if not plant.yearly.rules:
        return
    this_year = problem.given(lambda now: now.timeline.before(problem.books(now).year.end))
    for condition in plant.yearly.conditions:
        _steer(problem, condition, this_year * condition.use(problem.metered))
    for name in problem.assume(_units_with_final_state):
        _steer_final_state(problem, name)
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

    problem.steer(_guided(problem, PRICE, condition.name) * use)
    has_allowance = problem.assume(lambda now: allowance(now) < inf)
    has_target = problem.assume(lambda now: TARGET.format(condition.name) in now.guidance)
    if not (has_allowance or has_target):
        return
    total = problem.variable(f"{condition.name}/used", -inf)  # one long row would be slow to build
    problem.equal(total, previous(total, 0.0) + use)
    if has_allowance:
        cause = f"misses its yearly {condition.what}"
        over = problem.slack(condition.rule, cause, Priority.TARGET, _at_the_end(problem), is_level=True)
        problem.at_most(total[-1] - over[-1], problem.given(allowance, 1))
    if has_target:
        excess = problem.variable(f"{condition.name}/excess", upper=_at_the_end(problem))
        problem.at_most(total[-1] - excess[-1], _guided(problem, TARGET, condition.name))
        problem.steer(_guided(problem, EXCESS, condition.name) * excess)


def _units_with_final_state(now: PlanInputs) -> tuple[str, ...]:
    prefix = FINAL.format("")
    return tuple(key.removeprefix(prefix) for key in now.guidance if key.startswith(prefix))


def _steer_final_state(problem: Problem, name: str) -> None:
    wanted = _guided(problem, FINAL, name)
    deviation = problem.variable(f"{name}/deviation at the end", upper=_at_the_end(problem))
    problem.steer(_guided(problem, DEVIATION, name) * deviation)
    if stock := next((stock for stock in problem.stocks if stock.name == name), None):
        reached = stock.level.symbols
        problem.at_most(reached[-1] - deviation[-1], wanted)
    else:
        machines = (machine for machine in machines_of(problem.plant, name) if machine in problem.usages)
        reached = sum(problem.usages[machine].running for machine in machines)
    problem.at_most(wanted, reached[-1] + deviation[-1])


def _guided(problem: Problem, key: str, name: str) -> Vector:
    return problem.given(lambda now: now.guidance.get(key.format(name), 0.0), 1)


def _at_the_end(problem: Problem) -> Vector:
    """An upper bound that leaves a variable free in the last step alone."""
    return np.append(np.zeros(problem.steps - 1), inf)


def _any_lost(problem: Problem, rules: list[str]) -> Vector:
    return problem.given(lambda now: any(LOST.format(rule) in now.guidance for rule in rules), 1)
