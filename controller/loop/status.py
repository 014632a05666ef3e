"""All that the loop knew at one poll, frozen, so that another thread can explain it or replay it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from stoker.controller.loop.dispatch.bus_margins import BusMargins
from stoker.controller.loop.dispatch.unit_limits import UnitLimits
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.orders import Order
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.selection.fallback import ControlSource
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs


@dataclass(frozen=True, eq=False)
class LoopStatus:
    """A frozen copy of what the loop knew at one poll."""

    topology: Topology
    carried: SavedState  # the time, the mode, each unit's state, the overrides and the cost
    present: CurrentStep
    source: ControlSource
    orders: Mapping[str, Order]
    measured: Mapping[str, float]
    flows: Mapping[str, Mapping[str, float]]  # machine → bus → kW; reckoned where it is not measured
    residual: Mapping[str, float]  # kW that a bus gets beyond those flows
    offers: Mapping[str, float]  # kW that each source could give
    obstacles: Mapping[str, str]  # why a machine is not Stoker's to run
    free_at: Mapping[str, float]  # when each converter's minimum time is over
    plan: Plan | None
    inputs: PlanInputs | None  # that the plan was made for
    hindrance: str  # why there is no new plan

    @classmethod
    def of(
        cls,
        poll: PollInputs,
        carried: SavedState,
        source: ControlSource,
        plan: Plan | None,
        inputs: PlanInputs | None,
        hindrance: str,
    ) -> Self:
        topology, margins, limits = poll.topology, BusMargins(poll), UnitLimits(poll)
        reasons = {name: poll.availability.inhibit_reason(name) for name in poll.availability.statuses}
        reasons |= dict.fromkeys(poll.estimate.lost_levels, "has lost its level's reading")
        return cls(
            topology=topology,
            carried=carried,
            present=poll.step,
            source=source,
            orders=poll.last.orders,
            measured=poll.measured.values,
            flows=poll.estimate.flows,
            residual=poll.estimate.residual,
            offers={name: margins.source(name).offer for name in topology.sources},
            obstacles={name: reason for name, reason in reasons.items() if reason},
            free_at={name: limits.free_at(name) for name in topology.converters},
            plan=plan,
            inputs=inputs,
            hindrance=hindrance,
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
            name: store.present_soc(self.carried.units[name]) for name, store in self.topology.stores.items()
        }

    def is_measured(self, name: str) -> bool:
        """Whether its flow is read, and not reckoned from orders, forecasts or the balance."""
        return any(f"{name}.{key}" in self.measured for key in ("power", "output"))
