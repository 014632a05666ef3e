"""The market. In each step, with what has been metered of the first:

    cost = penalty · max(0, |exchange − target| − tolerance) · h
    exchange ≤ baseline − kW promised up,   exchange ≥ baseline + kW promised down

A promise that cannot be kept is a shortfall; serving demand comes first.
"""

import numpy as np

from stoker.controller.billing.ledger import current
from stoker.controller.billing.settlement import Obligation, obligation_at
from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Priority, Problem, Vector, once
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Market
from stoker.controller.plant.quantities import SITE
from stoker.controller.timeline import Floats

UNDELIVERED = "a promise of flexibility is not kept"


@site_rule
def formulate_market(problem: Problem) -> None:
    if market := problem.plant.market:
        exchange = _Exchange(market, problem)
        if market.declared:
            exchange.keep_to_the_profile()
        if market.requests:
            exchange.keep_promises()


class _Exchange:
    def __init__(self, market: Market, problem: Problem) -> None:
        self._market, self._problem, self._duties = market, problem, once(self._obligations)
        self._kwh: Vector = (
            problem.metered[f"{market.grid}.import"] - problem.metered[f"{market.grid}.export"]
        )

    def keep_to_the_profile(self) -> None:
        problem, duties = self._problem, self._duties
        binds = problem.given(lambda now: [duty.target is not None for duty in duties(now)])
        target = problem.given(lambda now: [duty.target or 0.0 for duty in duties(now)])
        tolerance = problem.given(lambda now: [duty.tolerance for duty in duties(now)])
        over = binds * (self._kwh - target * problem.hours + self._metered("over"))
        for sign, key in ((1, "penalty"), (-1, "penalty_below")):
            beyond = problem.variable(f"{self._market.grid}/{key}")
            problem.at_most(sign * over - beyond, tolerance * problem.hours + self._metered("band"))
            problem.steer(problem.profile(SITE, key) * beyond)

    def keep_promises(self) -> None:
        """What was missed earlier in the step is not made up for: that would take ever more power."""
        problem, duties = self._problem, self._duties
        promised = problem.given(lambda now: [duty.promised for duty in duties(now)])
        way = problem.given(lambda now: np.sign([duty.promised for duty in duties(now)]))
        baseline = problem.given(lambda now: [duty.baseline for duty in duties(now)])
        missing = problem.slack(self._market.grid, UNDELIVERED, Priority.TARGET)
        problem.at_most(way * (self._kwh / problem.hours - baseline + promised), missing)

    def _obligations(self, now: PlanInputs) -> list[Obligation]:
        stated, books = now.profiles[SITE].get("profile"), self._problem.books(now)
        return [
            obligation_at(self._market, books, start, None if stated is None else float(stated[step]))
            for step, start in enumerate(now.timeline.starts.tolist())
        ]

    def _metered(self, key: str) -> Vector:
        def in_the_first_step(now: PlanInputs) -> Floats:
            timeline, values = now.timeline, np.zeros(len(now.timeline))
            interval = current(
                self._problem.books(now).settlement, timeline.start, timeline.step, timeline.zone
            )
            values[0] = interval.sums.get(key, 0.0)
            return values

        return self._problem.given(in_the_first_step)
