"""A tariff. Its amount is its quantities' weighted sum, times the share of the step in which it applies.

    one price:   cost = price · amount
    a cap:       cost = price · min(amount, what is left of the cap)
    tiers:       cost = due(total so far + Σ amount + rest) − due(total so far + rest),   for each period

`rest` is what is expected between the horizon's end and the period's; a single plan takes it as 0.
These terms steer the plan. Its bill is worked out afterwards, by the ledger.

What a source offers and the plant does not take costs curtail_cost · (offer − taken) · h.
"""

from itertools import pairwise
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.model.kinds import site_rule
from stoker.controller.model.meters import most_of
from stoker.controller.model.periods import Periods
from stoker.controller.model.problem import Problem, Vector, once
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.quantities import SITE, weighted
from stoker.controller.plant.tariffs import Tariff
from stoker.controller.plant.units.source import CURTAILMENT, AnySource, curtailed_quantity
from stoker.controller.timeline import DAY, Floats, local_time

CLEAR_OF_A_JUMP = 1e-3  # a plan takes the cheaper side of a threshold only when rounding cannot undo that
SOONER = 1e-6  # per kWh: a cap is used up in the order of time


@site_rule
def formulate_tariffs(problem: Problem) -> None:
    for name, tariff in problem.plant.tariffs.items():
        applies = problem.profile(SITE, f"{name}/counts")
        amount = weighted(tariff.per, problem.metered) * applies
        if tariff.tiers:
            problem.steer(_by_tiers(name, tariff, problem, amount))
        elif tariff.cap(problem.plant) < inf:
            problem.steer(
                problem.profile(SITE, f"{name}/price") * _within_cap(name, tariff, problem, applies)
            )
        else:
            problem.steer(problem.profile(SITE, f"{name}/price") * amount)


@site_rule
def formulate_curtailment(problem: Problem) -> None:
    for name, source in problem.plant.of_kind(AnySource).items():
        if source.curtail_cost is not None:
            kwh = (problem.profile(name, "power") - problem.usages[name].output) * problem.hours
            problem.pay(name, CURTAILMENT, source.curtail_cost * kwh)
            problem.metered[curtailed_quantity(name)] = kwh


def _outside(name: str, tariff: Tariff, periods: Periods, problem: Problem, now: PlanInputs) -> Floats:
    """For each step, what its period counts before the horizon and is expected to count after it."""
    tally, unseen = problem.books(now).of(tariff.counted_by), periods.unseen(now)
    rest = unseen * _pace(name, tariff, problem, now)
    if (guided := now.guidance.get(f"rest/{name}")) is not None:
        rest = np.where(periods.in_first(now), guided, rest)
    return np.asarray(tally.counted.get(name, 0.0) * periods.in_first(now) + rest)


def _pace(name: str, tariff: Tariff, problem: Problem, now: PlanInputs) -> float:
    """Per second. A month goes on as it began; a year's seasons differ too much for that."""
    books = problem.books(now)
    tally, last = books.of(tariff.counted_by), books.before(tariff.counted_by)
    if tariff.expected is not None:
        return tariff.expected / (tally.end - tally.start)
    if tariff.counted_by == "month" and (seconds := now.timeline.start - tally.since) >= DAY:
        return tally.counted.get(name, 0.0) / seconds
    if last and last.end - last.since >= (last.end - last.start) / 2:
        return last.counted.get(name, 0.0) / (last.end - last.since)
    return 0.0


def _within_cap(name: str, tariff: Tariff, problem: Problem, applies: Vector) -> Vector:
    """The weighted amount that is still paid for."""

    def caps(now: PlanInputs) -> Floats:
        starts, places = np.unique(periods.starts(now), return_inverse=True)
        years = (local_time(start, now.timeline.zone).year for start in starts.tolist())
        return np.array([tariff.cap(problem.plant, year) for year in years])[places]

    periods, most = Periods(problem, tariff.counted_by), most_of(tariff.counted, problem)
    room = problem.given(lambda now: np.maximum(caps(now) - _outside(name, tariff, periods, problem, now), 0))
    is_open = room > 0
    if tariff.counted == tariff.per:
        parts = [(1.0, weighted(tariff.per, problem.metered), -most * is_open)]
    else:  # the quantities count alike, and earn by their weights
        parts = [(weight, problem.metered[quantity], 0.0) for quantity, weight in tariff.per.items()]
    counted = paid_for = uncounted = 0.0
    for place, (weight, amount, least) in enumerate(parts):
        part = problem.variable(f"{name}/counted {place}", least, most * is_open)
        problem.at_most(part, amount * applies * is_open)
        counted, paid_for = counted + part, paid_for + weight * part
        uncounted += amount * applies * is_open - part
    left = room - periods.total(name, counted, lambda now: 0.0)
    problem.at_most(0, left)
    problem.never_both(uncounted, 2 * most, left, room + ca.sum1(most))
    problem.tie_break += SOONER * np.linspace(0, 1, problem.steps) * counted
    return paid_for


def _by_tiers(name: str, tariff: Tariff, problem: Problem, amount: Vector) -> Vector:
    """In each period's last step, one tier is chosen and takes the whole total."""
    periods, reach = Periods(problem, tariff.counted_by), ca.sum1(most_of(tariff.per, problem)) + 1
    outside = once(lambda now: _outside(name, tariff, periods, problem, now))
    opening, closes = problem.given(outside), periods.closes
    lowest, highest = opening - reach, opening + reach
    edges = [lowest, *(ca.fmin(ca.fmax(edge, lowest), highest) for edge in _thresholds(tariff)), highest]
    choose = problem.variable if _is_convex(tariff) else problem.decision
    chosen, shares, money = [], [], -problem.given(lambda now: [*map(tariff.due, outside(now))]) * closes
    for tier, base, (low, high) in zip(tariff.tiers, tariff.tier_bases, pairwise(edges), strict=True):
        chosen.append(choose(f"{name}/tier above {tier.above}", 0.0, closes * (high > low)))
        shares.append(problem.variable(f"{name}/amount above {tier.above}", -reach * closes, reach * closes))
        problem.at_most((low - opening) * chosen[-1], shares[-1])
        problem.at_most(shares[-1], (high - opening) * chosen[-1])
        money += (base + tier.price * (opening - tier.above)) * chosen[-1] + tier.price * shares[-1]
    problem.equal(sum(chosen), closes)
    problem.equal(sum(shares), closes * periods.total(name, amount, lambda now: 0.0))
    return money


def _jumps(tariff: Tariff) -> list[float]:
    return [
        base - tariff.due(tier.above) for tier, base in zip(tariff.tiers, tariff.tier_bases, strict=True)
    ][1:]


def _thresholds(tariff: Tariff) -> list[float]:
    jumps = zip(tariff.tiers[1:], _jumps(tariff), strict=True)
    return [tier.above - CLEAR_OF_A_JUMP * float(np.sign(jump)) for tier, jump in jumps]


def _is_convex(tariff: Tariff) -> bool:
    """Then the cheaper tiers fill first by themselves, and no whole numbers are needed."""
    return not any(_jumps(tariff)) and all(a.price <= b.price for a, b in pairwise(tariff.tiers))
