"""Carries each unit's state on from the last poll, and finds its flows."""

from collections.abc import Mapping
from math import inf

from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.estimation.state_of_charge import SocEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import LastPoll
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import Activity, UnitState
from stoker.controller.timeline import INSTANT, MINUTE

AT_ITS_LIMIT = 0.95
ANSWER_TIME = MINUTE  # for a meter to show a start or a stop


class StateEstimator:
    """Estimates each unit's state and flows from the readings and the orders."""

    def __init__(self, topology: Topology, levels: SocEstimator) -> None:
        self._topology, self._levels = topology, levels

    def update(
        self, before: PlantEstimate, measured: Measurements, step: CurrentStep, last: LastPoll
    ) -> PlantEstimate:
        """`step` is the one that has just passed.

        Starts and stops since then are for the supervisor to find.
        """
        topology, now = self._topology, measured.time
        balance = _FlowBalance(topology, before, measured, step, last)
        flows, states = balance.flows, {}
        for name, unit in topology.plant.machines.items():
            state = before.states[name]
            activity = Activity(flows[name], state.running, state.output, state.mode)
            if name in topology.stores:
                discharge = self._discharge(name, flows[name], measured, last)
                soc = self._levels.follow(name, step.stores[name], state.soc, discharge, last.time, measured)
                activity = Activity(flows[name], soc=soc)
            states[name] = unit.advance(state, activity, last.time, now, topology.zone)
            if name in topology.others:
                states[name] = unit.estimate(states[name], measured.of(name, unit.readable_points()))
        unlisted = {
            bus: before.unlisted[bus] if self._lags(bus, before, measured) else balance.residual[bus]
            for bus, grids in topology.grids_on.items()
            if grids
        }
        curtailed = frozenset(
            name for name in topology.sources if self._is_curtailed(name, before, measured, last)
        )
        lost, alarms = frozenset(self._levels.lost), self._levels.alarms()
        return PlantEstimate(
            now,
            states,
            flows,
            balance.residual,
            unlisted,
            before.started,
            lost,
            curtailed,
            alarms,
            dict(self._levels.readings),
        )

    def _is_curtailed(self, name: str, before: PlantEstimate, measured: Measurements, last: LastPoll) -> bool:
        """A reading from before the last order says nothing about that order."""
        topology, bus = self._topology, self._topology.sources[name].bus
        if topology.carriers[bus] == "fuel" and not (topology.stores_on[bus] or topology.grids_on[bus]):
            return topology.sources[name].curtailable  # its meter shows only what the machines draw
        order, kw = last.orders.get(name), measured.values.get(f"{name}.power")
        if order is None or order.setpoint is None or kw is None or name not in self._topology.written:
            return False
        return (
            name in before.curtailed
            if measured.is_old(f"{name}.power", last.time)
            else kw >= AT_ITS_LIMIT * order.setpoint
        )

    def _lags(self, bus: str, before: PlantEstimate, measured: Measurements) -> bool:
        """Whether its grid meters may still show the plant as it was before the last orders."""
        topology = self._topology
        is_old = any(measured.is_old(f"{name}.power", before.time) for name in topology.grids_on[bus])
        has_switched = any(
            measured.time < before.states[name].since + ANSWER_TIME - INSTANT
            for name in topology.converters
            if bus in topology.gives[name] or bus in topology.takes[name]
        )
        return bus in before.unlisted and (is_old or has_switched)

    def _discharge(
        self, name: str, flows: Mapping[str, float], measured: Measurements, last: LastPoll
    ) -> float:
        """A store's last order is a better guide than a reading from before it."""
        order = last.orders.get(name) if last.in_control and name in self._topology.written else None
        if order and order.setpoint is not None and measured.is_old(f"{name}.power", last.time):
            return order.setpoint
        return flows[self._topology.stores[name].bus]


class _FlowBalance:
    """Each unit's kW into each bus. Stores and grids that are not metered make up the balance."""

    def __init__(
        self,
        topology: Topology,
        before: PlantEstimate,
        measured: Measurements,
        step: CurrentStep,
        last: LastPoll,
    ) -> None:
        self._topology, self._measured, self._last = topology, measured, last
        values, flows = measured.values, {}
        for name in topology.converters:
            flows[name] = self._converter(name, before.states[name], step)
        for name in topology.others:
            flows[name] = self._other(name)
        for name, demand in topology.demands.items():
            flows[name] = {demand.bus: -values.get(f"{name}.power", step.values[name]["power"])}
        for name, source in topology.sources.items():
            limit = last.orders[name].setpoint if name in last.orders else None
            offer = min(step.values[name]["power"], inf if limit is None else limit)
            flows[name] = {source.bus: values.get(f"{name}.power", offer)}
        net = dict.fromkeys(topology.buses, 0.0)
        for own in flows.values():
            for bus, kw in own.items():
                net[bus] += kw
        self.flows: dict[str, Mapping[str, float]] = flows
        self.residual = {bus: -self._close(bus, kw) for bus, kw in net.items()}

    def _converter(self, name: str, state: UnitState, step: CurrentStep) -> Mapping[str, float]:
        order, unit = self._last.orders.get(name), self._topology.converters[name]
        if not state.running:
            return {bus: -kw for bus, kw in unit.standby.items()}
        rating, output = step.rating(name, state.mode), self._measured.values.get(f"{name}.output")
        if output is None and self._last.time < state.since + unit.start_kind(state.rested).delay - INSTANT:
            return {}
        if (
            order
            and order.run
            and (output is None or (rating.region and abs(output - order.need) < rating.high / 20))
        ):
            return order.flows
        duty = rating.at(state.output or 0.0 if output is None else output)
        share = max(output, 0.0) / duty.output if output is not None and duty.output else 1.0
        return {bus: kw * share for bus, kw in duty.flows.items()}

    def _other(self, name: str) -> Mapping[str, float]:
        ordered = self._last.orders[name].flows if name in self._last.orders else {}
        power, bus = self._measured.values.get(f"{name}.power"), self._topology.bus_of(name)
        if power is None:
            return ordered
        return {bus: power if ordered.get(bus, 0.0) > 0 or self._topology.is_two_way(name) else -power}

    def _close(self, bus: str, net: float) -> float:
        """Returns what is left over."""
        topology, values, orders = self._topology, self._measured.values, self._last.orders
        grids = [name for name in topology.grids_on[bus] if f"{name}.power" not in values]
        floating = []
        for name in (*topology.stores_on[bus], *topology.grids_on[bus]):
            kw = values.get(f"{name}.power")
            if kw is None and name in topology.stores and (grids or name in topology.written):
                kw = orders[name].setpoint or 0.0 if name in orders else 0.0
            if kw is None:
                floating.append(name)
            else:
                self.flows[name] = {bus: kw}
                net += kw
        for place, name in enumerate(floating):
            kw = self._share(name, -net, floating[place:])
            self.flows[name] = {bus: kw}
            net += kw
        return net

    def _share(self, name: str, wanted: float, sharing: list[str]) -> float:
        stores = self._topology.stores
        if name not in stores:
            may_flow = self._measured.is_connected(name) and (wanted > 0 or self._topology.grids[name].sell)
            return wanted if may_flow else 0.0
        low, high = stores[name].setpoint_range()
        capacity = sum(stores[other].capacity for other in sharing if other in stores)
        return min(max(wanted * stores[name].capacity / capacity, low), high)
