"""What the plant is doing: measured where it is measured, and following the orders where it is not."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from stoker.controller.loop.estimation.state_of_charge import SocEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.orders import Order
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.supervision.deviation import source_excess, store_error
from stoker.controller.loop.supervision.units import ANSWER_TIME, ExpectedResponse, Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import Activity
from stoker.controller.timeline import INSTANT


class StateEstimator:
    """Estimates each unit's state and flows from the readings and the orders."""

    def __init__(
        self, topology: Topology, measurements: Measurements, supervisor: Supervisor, carried: SavedState
    ) -> None:
        self._topology, self._measurements, self._supervisor = topology, measurements, supervisor
        self.time = carried.time
        self.states = topology.plant.initial_state(carried.time) | carried.units
        self.levels = SocEstimator(topology, measurements, carried)
        self.orders: Mapping[str, Order] = {}
        self.expected: Mapping[str, ExpectedResponse] = {}
        self.flows: dict[str, Mapping[str, float]] = {}  # machine → bus → kW, as last seen
        self.residual: dict[str, float] = {}  # kW that a bus gets beyond what those flows account for
        self.unlisted: dict[str, float] = {}  # the same beside a grid, as of when its meter last kept up
        self.started: list[str] = []  # since the meter last looked

    def observe(self, now: float, present: CurrentStep, engaged: bool, resumes: bool) -> None:
        """`present` is still the step that has just passed. Who `resumes` may have left a start under way."""
        self._find_flows(present)
        for bus, grids in self._topology.grids_on.items():
            if grids and not self._lags(bus, now):
                self.unlisted[bus] = self.residual[bus]
        for name in self._topology.converters:
            commanded = (engaged or resumes) and name in self._topology.written
            state = self.states[name]
            self._pass(name, Activity(self.flows[name], state.running, state.output, state.mode), now)
            running = self._supervisor.observe(
                name, self.states[name], now, commanded, self.expected.get(name)
            )
            self._switch(name, running, 0, self._measurements.values.get(f"{name}.output", state.output), now)
        for name in self._topology.stores:
            discharge = self._discharge(name, engaged)
            soc = self.levels.follow(name, self.states[name].soc, discharge, self.time, now)
            self._pass(name, Activity(self.flows[name], soc=soc), now)
            error = (
                store_error(self._topology, self._measurements, self.orders, name, soc) if engaged else 0.0
            )
            self._supervisor.observe_store(name, error, now)
        for name in self._topology.sources:
            excess = (
                source_excess(self._topology, self._measurements, self.orders, name, present)
                if engaged
                else 0.0
            )
            self._supervisor.observe_source(name, excess, now)
        for name in (*self._topology.grids, *self._topology.sources, *self._topology.demands):
            self._pass(name, Activity(self.flows[name]), now)
        for name in self._topology.others:
            self._observe_other(name, now)
        self.time = now

    def _lags(self, bus: str, now: float) -> bool:
        """Whether its grid meters may still show the plant as it was before the last orders."""
        topology = self._topology
        is_old = any(self._measurements.is_old(f"{name}.power", self.time) for name in topology.grids_on[bus])
        has_switched = any(
            now < self.states[name].since + ANSWER_TIME - INSTANT
            for name in topology.converters
            if bus in topology.gives[name] or bus in topology.takes[name]
        )
        return bus in self.unlisted and (is_old or has_switched)

    def _discharge(self, name: str, engaged: bool) -> float:
        """A store's last order is a better guide than a reading from before it."""
        order = self.orders.get(name) if engaged and name in self._topology.written else None
        if order and order.setpoint is not None and self._measurements.is_old(f"{name}.power", self.time):
            return order.setpoint
        return self.flows[name][self._topology.stores[name].bus]

    def take_orders(self, orders: Mapping[str, Order], now: float, engaged: bool) -> None:
        """A machine counts as started or stopped from its order on, unless we only watch it."""
        self.orders = orders
        for name, order in orders.items():
            if order.run is None or not self._follows_orders(name, engaged):
                continue
            if name in self._topology.converters:
                self._supervisor.ordered(
                    name, order.run, now, is_switch=order.run != self.states[name].running
                )
            is_measured = f"{name}.output" in self._measurements.values
            self._switch(
                name, order.run, order.mode, self.states[name].output if is_measured else order.need, now
            )

    def assume(self, name: str, running: bool, output: float | None, now: float) -> None:
        """For want of a measurement."""
        if name in self._topology.converters:
            self._supervisor.ordered(name, running, now)
        self._switch(name, running, 0, output, now)

    def _follows_orders(self, name: str, engaged: bool) -> bool:
        if name in self._supervisor.in_hand or name in self._supervisor.runaway:
            return self._supervisor.seen_running(name) is None
        is_seen = (
            f"{name}.running" in self._measurements.values or f"{name}.output" in self._measurements.values
        )
        return (engaged and name in self._topology.written) or not is_seen

    def shift(self, seconds: float) -> None:
        self.time += seconds
        self.states = {
            name: replace(state, since=state.since + seconds) for name, state in self.states.items()
        }
        self.levels.shift(seconds)

    def _pass(self, name: str, activity: Activity, now: float) -> None:
        unit = self._topology.plant.machines[name]
        self.states[name] = unit.advance(self.states[name], activity, self.time, now, self._topology.zone)

    def _switch(self, name: str, running: bool, mode: int, output: float | None, now: float) -> None:
        state = self.states[name]
        if running == state.running and (not running or (mode in (0, state.mode) and output == state.output)):
            return
        if running and not state.running:
            self.started.append(name)
        unit = self._topology.plant.machines[name]
        self.states[name] = unit.advance(
            state, Activity({}, running, output, mode), now, now, self._topology.zone
        )

    def _observe_other(self, name: str, now: float) -> None:
        state, seen = self.states[name], self._measurements.values.get(f"{name}.running")
        self._pass(name, Activity(self.flows[name], state.running, state.output), now)
        if seen is not None and now - state.since >= ANSWER_TIME:
            self._switch(name, bool(seen), 0, state.output, now)

    def _find_flows(self, present: CurrentStep) -> None:
        topology, values, flows = self._topology, self._measurements.values, self.flows
        for name in topology.converters:
            flows[name] = self._converter_flows(name, present)
        for name in topology.others:
            flows[name] = self._other_flows(name)
        for name, demand in topology.demands.items():
            flows[name] = {demand.bus: -values.get(f"{name}.power", present.values[name]["power"])}
        for name, source in topology.sources.items():
            limit = self.orders[name].setpoint if name in self.orders else None
            offer = min(present.values[name]["power"], inf if limit is None else limit)
            flows[name] = {source.bus: values.get(f"{name}.power", offer)}
        net = dict.fromkeys(topology.buses, 0.0)
        for name in (*topology.converters, *topology.others, *topology.demands, *topology.sources):
            for bus, kw in flows[name].items():
                net[bus] += kw
        self.residual = {bus: -self._close_balance(bus, kw) for bus, kw in net.items()}

    def _converter_flows(self, name: str, present: CurrentStep) -> Mapping[str, float]:
        state, order, unit = self.states[name], self.orders.get(name), self._topology.converters[name]
        if not state.running:
            return {bus: -kw for bus, kw in unit.standby.items()}
        rating, output = present.rating(name, state.mode), self._measurements.values.get(f"{name}.output")
        if output is None and self.time < state.since + unit.start_kind(state.rested).delay - INSTANT:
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

    def _other_flows(self, name: str) -> Mapping[str, float]:
        ordered = self.orders[name].flows if name in self.orders else {}
        power = self._measurements.values.get(f"{name}.power")
        if power is None:
            return ordered
        bus = next(self._topology.plant.machines[name].bus_keys())[1]
        return {bus: power if ordered.get(bus, 0.0) > 0 else -power}

    def _close_balance(self, bus: str, net: float) -> float:
        """Stores and grids that are not metered make up the balance. Returns what is left over."""
        topology, values = self._topology, self._measurements.values
        grids = [name for name in topology.grids_on[bus] if f"{name}.power" not in values]
        floating = []
        for name in (*topology.stores_on[bus], *topology.grids_on[bus]):
            kw = values.get(f"{name}.power")
            if kw is None and name in topology.stores and (grids or name in topology.written):
                kw = self.orders[name].setpoint or 0.0 if name in self.orders else 0.0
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
            is_connected = self._measurements.latest.get(f"{name}.connected", 1.0)
            return wanted if is_connected and (wanted > 0 or self._topology.grids[name].sell) else 0.0
        low, high = stores[name].setpoint_range()
        return min(
            max(wanted * stores[name].capacity / sum(stores[other].capacity for other in sharing), low), high
        )
