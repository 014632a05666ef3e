"""All that the loop knew at one poll, frozen, so that another thread can explain it or replay it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.orders import Order
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.selection.fallback import ControlSource, Fallback
from stoker.controller.loop.supervision.units import Supervisor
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
        topology: Topology,
        carried: SavedState,
        source: ControlSource,
        parts: tuple[Measurements, Supervisor, StateEstimator, RealTimeDispatcher, Fallback],
    ) -> Self | None:
        """None until the loop has heard how the machines stand."""
        measurements, supervisor, estimator, dispatcher, fallback = parts
        if (present := fallback.present) is None or not estimator.flows:
            return None
        obstacles = {name: supervisor.inhibit_reason(name, carried.time) for name in supervisor.watches}
        obstacles |= dict.fromkeys(estimator.levels.lost, "has lost its level's reading")
        return cls(
            topology=topology,
            carried=carried,
            present=present,
            source=source,
            orders=estimator.orders,
            measured=dict(measurements.values),
            flows=dict(estimator.flows),
            residual=estimator.residual,
            offers={name: dispatcher.margins.source(name, present).offer for name in topology.sources},
            obstacles={name: inhibit_reason for name, inhibit_reason in obstacles.items() if inhibit_reason},
            free_at={name: dispatcher.unit_limits.free_at(name) for name in topology.converters},
            plan=fallback.planning.plan,
            inputs=fallback.planning.inputs,
            hindrance=fallback.inhibit_reason or fallback.planning.failure,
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
