"""The plans that no other beats in both money and a footprint, found by weighing the two in turn."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from stoker.controller.plan import Plan
from stoker.controller.plant.objective import Objective
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.store import Store

NEARLY_NOTHING = 1e-4  # the weight that settles ties at either end
SAME = 1e-6


@dataclass(frozen=True)
class ParetoPoint:
    """One plan on the front between cost and a footprint."""

    plan: Plan
    aim: str
    objective: Objective  # under which it is the best

    @property
    def cost(self) -> float:
        return self.plan.cost

    @property
    def footprint(self) -> float:
        return float(self.plan.metered[self.aim].sum())

    def is_beaten_by(self, other: "ParetoPoint") -> bool:
        """Or equalled."""
        pairs = ((other.cost, self.cost), (other.footprint, self.footprint))
        return all(theirs <= ours + SAME * max(abs(ours), 1.0) for theirs, ours in pairs)


def pareto_front(plant: Plant, aim: str, points: int, solve: Callable[[Plant], Plan]) -> list[ParetoPoint]:
    """Cheapest first. Between two neighbours, the next is sought with weights that make them equal."""

    def best(objective: Objective) -> ParetoPoint:
        return ParetoPoint(solve(_comparable(plant, objective)), aim, objective)

    front = [
        best(Objective.model_validate({aim: NEARLY_NOTHING})),
        best(Objective.model_validate({"cost": 0, aim: 1})),
    ]
    gaps = deque([(front[0], front[1])])
    while gaps and len(front) < points:
        cheap, clean = gaps.popleft()
        if cheap.is_beaten_by(clean) or clean.is_beaten_by(cheap) or clean.cost < cheap.cost:
            continue
        reference = {"cost": clean.cost - cheap.cost, aim: cheap.footprint - clean.footprint}
        between = best(Objective.model_validate({aim: 1, "reference": reference}))
        if not any(between.is_beaten_by(known) for known in front):
            front.append(between)
            gaps += [(cheap, between), (between, clean)]
    return _unbeaten(front)


def _comparable(plant: Plant, objective: Objective) -> Plant:
    """No plan may look better by leaving less in a store."""
    closed = {
        name: store.model_copy(update={"final_soc": store.initial_soc, "end_value": None})
        for name, store in plant.of_kind(Store).items()
        if store.final_soc is None
    }
    return plant.model_copy(update={"objective": objective, "units": plant.units | closed})


def _unbeaten(points: list[ParetoPoint]) -> list[ParetoPoint]:
    kept: list[ParetoPoint] = []
    for point in sorted(points, key=lambda point: point.cost):
        if not any(point.is_beaten_by(other) for other in kept):
            kept = [*(other for other in kept if not other.is_beaten_by(point)), point]
    return kept
