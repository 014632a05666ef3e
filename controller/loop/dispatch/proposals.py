"""Who may propose what the plant does: a plan's step, the plant as it stands, or the rules."""

from collections.abc import Collection, Mapping
from functools import cached_property
from math import inf, nan
from typing import Protocol

from stoker.controller.loop.dispatch.balancing import Balancer
from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.marginal_values import StoreResponse, store_response
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import NO_OUTPUT, UnitDispatch
from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.merit_order import MeritOrder
from stoker.controller.loop.orders import Authority, Order
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.operating_map import OperatingPoint
from stoker.controller.plant.state import Activity

CURTAILED = 1e-3  # kW below the offer
FREE = 1e-5  # per kWh: a marginal price this near 0 is 0, but for tie-breaks


class Proposal(Protocol):
    """What a control source wants each unit to do."""

    @property
    def upcoming(self) -> Collection[str]:
        """The machines that it will run next."""

    def activity(self, name: str) -> Activity | None:
        """For a unit outside the families that the loop knows; None leaves it to the unit's own habit."""

    def merit(self, present: CurrentStep) -> MeritOrder: ...

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None: ...


class PlanStep:
    """Proposes one step of a plan."""

    def __init__(self, topology: Topology, plan: Plan, inputs: PlanInputs, step: int) -> None:
        self._topology, self.plan, self.inputs, self.step = topology, plan, inputs, step
        self._activities = plan.activities(step)

    @cached_property
    def upcoming(self) -> Collection[str]:
        step, units = min(self.step + 1, len(self.plan.timeline) - 1), self.plan.units.items()
        return {name for name, unit in units if unit.running is not None and unit.running[step]}

    def activity(self, name: str) -> Activity | None:
        return self._activities.get(name)

    def merit(self, present: CurrentStep) -> MeritOrder:
        return present.merit

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None:
        for machine in trial.machines.values():
            trial.propose(machine, self._duty(machine, present))
        for bus, margin in trial.buses.items():
            margin.planned_import = sum(self._flow(name, bus) for name in self._topology.grids_on[bus])
            for store in margin.stores:
                store.wanted = store.wanted if store.pinned else self._flow(store.name, bus)
            for name in self._topology.demands_on[bus]:
                if self._topology.demands[name].unserved_cost is not None:  # shed for money: leave it so
                    margin.net += min(self._offered(name) + self._flow(name, bus), margin.load)
            if not any(store.pinned for store in margin.stores):
                margin.response = self._responses.get(bus)
            self._curtail(trial, margin)

    @cached_property
    def _responses(self) -> dict[str, StoreResponse]:
        topology = self._topology
        buses = (bus for bus in topology.buses if topology.stores_on[bus] and topology.grids_on[bus])
        return {bus: store_response(topology, self.plan, self.inputs, self.step, bus) for bus in buses}

    def _curtail(self, trial: TrialDispatch, margin: BusMargin) -> None:
        """A source that the plan holds back covers more load before anything is bought."""
        bus, free = (
            margin.name,
            [s for s in margin.sources if s.ceiling == inf and s.name not in self.inputs.holds],
        )
        held = [s for s in free if self._flow(s.name, bus) < self._offered(s.name) - CURTAILED]
        if not held:
            return
        marginal = float(self.plan.prices[bus][self.step]) if bus in self.plan.prices else nan
        grids = [self.inputs.profiles[name] for name in self._topology.grids_on[bus]]
        buying_pays = any(grid["buy"][self.step] < 0 for grid in grids)
        if abs(marginal) <= FREE and not buying_pays and not margin.exports:
            return  # it is held back only for lack of room, which the balancer sees for itself
        for source in held:
            trial.limit(margin, source, self._flow(source.name, bus))
        stored = sum(store.wanted or 0.0 for store in margin.stores if not store.pinned)
        short = 0.0 if buying_pays or not grids else -margin.net - stored - (margin.planned_import or 0.0)
        for source in held:
            source.share = max(self._flow(source.name, bus) + short / len(held), 0.0)
            trial.limit(margin, source, source.share)

    def _flow(self, name: str, bus: str) -> float:
        return self._activities[name].flows.get(bus, 0.0)

    def _offered(self, name: str) -> float:
        return float(self.inputs.profiles[name]["power"][self.step])

    def _duty(self, machine: UnitDispatch, present: CurrentStep) -> OperatingPoint:
        activity = self._activities[machine.name]
        if not activity.running:
            return machine.idle
        rating, output = present.rating(machine.name, activity.mode), activity.output or 0.0
        if not rating.region or output < rating.low - NO_OUTPUT:
            return rating.at(output)
        start_kw = self._start_draw(machine.name)
        flows = {bus: activity.flows.get(bus, 0.0) + start_kw.get(bus, 0.0) for bus in rating.most}
        inside = {bus: min(max(kw, rating.least[bus]), rating.most[bus]) for bus, kw in flows.items()}
        return OperatingPoint(rating.mode, output, inside)

    def _start_draw(self, name: str) -> dict[str, float]:
        """A plan's flows include a start's energy, which is no part of any setpoint."""
        running = self.plan.units[name].running
        ran_before = (
            running[self.step - 1] if self.step and running is not None else self.inputs.state[name].running
        )
        hours = float(self.plan.timeline.hours[self.step])
        return (
            {}
            if ran_before
            else {b: kwh / hours for b, kwh in self._topology.converters[name].start_energy.items()}
        )


class HoldLast:
    """While the first plan is being made, running machines are left as they are."""

    upcoming: Collection[str] = ()

    def __init__(self, estimate: PlantEstimate, orders: Mapping[str, Order]) -> None:
        self._estimate, self._orders = estimate, orders

    def activity(self, name: str) -> Activity | None:
        state = self._estimate.states[name]
        return Activity(self._estimate.flows.get(name, {}), state.running, state.output)

    def merit(self, present: CurrentStep) -> MeritOrder:
        return present.merit

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None:
        for name, machine in trial.machines.items():
            order, output = self._orders.get(name), self._estimate.states[name].output
            if machine.mode_before:
                kept = order.need if order and order.run else output
                trial.propose(
                    machine,
                    machine.rating.at(machine.rating.high if kept is None else kept),
                )
        for bus, margin in trial.buses.items():
            for store in margin.stores:
                store.wanted = store.wanted if store.pinned else self._estimate.flows[store.name][bus]


class AtSafeValues:
    """The most that each machine's own controls might do, to see what a limit leaves of it."""

    upcoming: Collection[str] = ()

    def __init__(self, orders: Mapping[str, Order]) -> None:
        self._orders = orders

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: CurrentStep) -> MeritOrder:
        return present.merit

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None:
        for name, machine in trial.machines.items():
            order = self._orders.get(name)
            if order and order.run:
                trial.propose(
                    machine,
                    machine.rating.at(machine.rating.high if order.setpoint is None else order.setpoint),
                )
            elif order:
                trial.turn(machine, machine.off)
                machine.to_run = machine.to_move = Authority.NEVER
        for margin in trial.buses.values():
            for store in (store for store in margin.stores if store.commanded):
                store.wanted = 0.0 if store.pinned else self._orders[store.name].need
                margin.net -= store.flow
                margin.pin(store, store.wanted)
