"""A good plan for a week, soon. Proving it the best could take hours, so searches are limited by nodes."""

from dataclasses import dataclass, replace

import numpy as np

from controller.plan import Plan, Seed
from controller.situation import Situation
from controller.solve.request import Effort, Planner, PlanRequest
from controller.timeline import Timeline

ANY_PLAN = 0.25  # the gap of the first plan, which is only a start
WEEK_SECONDS = 300.0  # a last resort: the node limits end a search long before


@dataclass(frozen=True)
class WeekPlanner:
    planner: Planner
    effort: Effort

    def plan(self, situation: Situation, like: Plan | None) -> Plan:
        """A repair of `like`, which may be of another week."""
        effort = replace(self.effort, time_limit=max(self.effort.time_limit, WEEK_SECONDS))
        if like is None:
            like = self.planner.plan(
                PlanRequest(situation, effort=replace(effort, gap=max(effort.gap, ANY_PLAN)))
            )
            if like.gap is not None and like.gap <= effort.gap:
                return like
        return self.planner.plan(PlanRequest(situation, _moved(like, situation.timeline), effort=effort))


def _moved(plan: Plan, to: Timeline) -> Plan:
    edges = plan.timeline.edges + (to.start - plan.timeline.start)
    return replace(plan, timeline=Timeline(edges, to.step, to.zone), seed=Seed(plan.seed.decisions))


def totals_of(plan: Plan) -> dict[str, float]:
    return {name: float(np.sum(amounts)) for name, amounts in plan.metered.items()}
