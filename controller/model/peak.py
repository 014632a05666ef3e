"""A peak charge.

    peak ≥ the mean import in each metering interval,   peak ≥ the peak so far
    cost = share · price · (peak − peak so far),   for each period

A single plan bears the whole price. In the loop, a higher peak also serves the rest of the period. If that is
n horizons long, between one of them (today is the hardest day) and all n (every day is alike) gain by it, so
today's fair share lies between 1 and 1/n. It is taken as 1/√n, which is never wrong by more than √n times.
"""

import casadi as ca
import numpy as np

from stoker.controller.billing.ledger import current, metering_interval
from stoker.controller.model.kinds import site_rule
from stoker.controller.model.periods import Periods
from stoker.controller.model.problem import Problem, Vector, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import HOUR, INSTANT, Floats, step_start


@site_rule
def formulate_peaks(problem: Problem) -> None:
    for name, charge in problem.plant.peak_charges.items():
        _formulate_peak(name, charge, problem)


def _formulate_peak(name: str, charge: PeakCharge, problem: Problem) -> None:
    def already_paid(now: PlanInputs) -> Floats:
        so_far = problem.books(now).of(charge.period).peaks.get(name, 0.0)
        expected = charge.expected * (periods.unseen(now) > 0)
        return np.asarray(np.maximum(so_far * periods.in_first(now), expected))

    def share(now: PlanInputs) -> Floats:
        return (1 + periods.unseen(now) / (now.timeline.end - now.timeline.start)) ** -0.5

    periods = Periods(problem, charge.period)
    free = problem.given(already_paid)
    peak = problem.variable(f"{name}/peak", free)
    problem.at_most(periods.before(peak), peak)
    for mean in _interval_means(name, metering_interval(problem.plant, charge), problem):
        problem.at_most(mean, peak)
    problem.steer(charge.price * problem.given(share) * periods.closes * (peak - free))


def _interval_means(name: str, length: float, problem: Problem) -> tuple[Vector, Vector]:
    """In each step: of the interval that is open as it begins, and of any that lies wholly after that."""

    def so_far(now: PlanInputs) -> float:
        interval = current(
            problem.books(now).intervals.get(name), now.timeline.start, length, now.timeline.zone
        )
        return interval.sums.get("import", 0.0) * HOUR / length

    parts = problem.given(lambda now: _parts(now, length).ravel(), 4 * problem.steps)
    head, stays, whole, tail = ca.vertsplit(parts, problem.steps)
    bought = problem.metered[f"{name}.import"] / problem.hours
    carried = problem.variable(f"{name}/in the open interval")
    first = previous(carried, problem.given(so_far, 1)) + head * bought
    problem.equal(carried, stays * first + tail * bought)
    return first, whole * bought


def _parts(now: PlanInputs, length: float) -> Floats:
    """By step, in intervals: its part of the open one, whether that stays open, whether a whole one follows,
    and its part of the one that it leaves open."""
    timeline, blur = now.timeline, INSTANT / length
    edges = (timeline.edges - step_start(timeline.start, length, timeline.zone)) / length
    closes_at, ends = np.floor(edges[:-1] + blur) + 1, edges[1:]
    stays, tail = ends < closes_at - blur, ends - np.floor(ends + blur)
    head = np.minimum(ends, closes_at) - edges[:-1]
    return np.array([head, stays, ends >= closes_at + 1 - blur, tail * ~stays * (tail > blur)])
