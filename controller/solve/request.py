"""What a planner is asked, and what any planner offers."""

from dataclasses import dataclass
from typing import Protocol, Self

from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.control import Control


@dataclass(frozen=True)
class Effort:
    """How hard the planner searches."""

    solver: str = "highs"
    gap: float = 0.001
    time_limit: float = 60.0
    most_nodes: int | None = None  # a limit on the long search that, unlike time, is the same on any computer

    @classmethod
    def of(cls, control: Control) -> Self:
        return cls(control.solver, control.gap, control.time_limit)


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """With a `previous` plan the answer is a quick repair of it, unless `thorough` asks for a full search.

    A thorough search values stored energy as `previous` did, so that their objectives can be compared.
    With no previous plan the search goes on until its gap is proven, unless a `quick` plan is wanted.
    """

    inputs: PlanInputs
    previous: Plan | None = None
    thorough: bool = False
    effort: Effort = Effort()
    quick: bool = False


class Planner(Protocol):
    """Anything that turns a request into a plan."""

    def plan(self, request: PlanRequest) -> Plan:
        """A checked plan, or a `PlanningError`."""
