"""All that the loop knew at one poll, frozen, so that another thread can explain it or replay it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from controller.loop.carried import Carried
from controller.loop.guard import Guard
from controller.loop.ladder import Ladder, Source
from controller.loop.layout import Layout
from controller.loop.orders import Order
from controller.loop.present import Present
from controller.loop.senses import Senses
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.plan import Plan
from controller.situation import Situation


@dataclass(frozen=True, eq=False)
class Moment:
    layout: Layout
    carried: Carried  # the time, the mode, each unit's state, the overrides and the cost
    present: Present
    source: Source
    orders: Mapping[str, Order]
    measured: Mapping[str, float]
    flows: Mapping[str, Mapping[str, float]]  # machine → bus → kW; reckoned where it is not measured
    unexplained: Mapping[str, float]  # kW that a bus gets beyond those flows
    offers: Mapping[str, float]  # kW that each source could give
    obstacles: Mapping[str, str]  # why a machine is not Stoker's to run
    free_at: Mapping[str, float]  # when each converter's minimum time is over
    plan: Plan | None
    situation: Situation | None  # that the plan was made for
    hindrance: str  # why there is no new plan

    @classmethod
    def of(
        cls,
        layout: Layout,
        carried: Carried,
        source: Source,
        parts: tuple[Senses, Supervisor, Tracker, Guard, Ladder],
    ) -> Self | None:
        """None until the loop has heard how the machines stand."""
        senses, supervisor, tracker, guard, ladder = parts
        if (present := ladder.present) is None or not tracker.flows:
            return None
        obstacles = {name: supervisor.obstacle(name, carried.time) for name in supervisor.watches}
        obstacles |= dict.fromkeys(tracker.levels.lost, "has lost its level's reading")
        return cls(
            layout=layout,
            carried=carried,
            present=present,
            source=source,
            orders=tracker.orders,
            measured=dict(senses.values),
            flows=dict(tracker.flows),
            unexplained=tracker.unexplained,
            offers={name: guard.buffers.source(name, present).offer for name in layout.sources},
            obstacles={name: obstacle for name, obstacle in obstacles.items() if obstacle},
            free_at={name: guard.leeway.free_at(name) for name in layout.converters},
            plan=ladder.planning.plan,
            situation=ladder.planning.situation,
            hindrance=ladder.obstacle or ladder.planning.failure,
        )

    @property
    def time(self) -> float:
        return self.carried.time

    @property
    def step(self) -> int | None:
        """The plan's present step, if the plan is what the orders follow."""
        follows = self.plan is not None and self.source in ("plan", "previous_plan")
        return self.plan.timeline.index_at(self.time) if self.plan and follows else None

    @property
    def levels(self) -> dict[str, float]:
        return {
            name: store.present_soc(self.carried.units[name]) for name, store in self.layout.stores.items()
        }

    def is_measured(self, name: str) -> bool:
        """Whether its flow is read, and not reckoned from orders, forecasts or the balance."""
        return any(f"{name}.{key}" in self.measured for key in ("power", "output"))
