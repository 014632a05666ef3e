"""Turns a proposal into orders. Whoever proposed it, the limits and the order of authority hold here."""

from collections.abc import Mapping
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.loop.dispatch.balancing import MOVING, SWITCHING, Balancer, is_open
from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargins
from stoker.controller.loop.dispatch.curtailment import Curtailer
from stoker.controller.loop.dispatch.exchange_limiter import ExchangeLimiter
from stoker.controller.loop.dispatch.expected_response import expect
from stoker.controller.loop.dispatch.proposals import Proposal
from stoker.controller.loop.dispatch.storage import share_among_stores
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import Authority, UnitDispatch
from stoker.controller.loop.dispatch.unit_limits import UnitLimits
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingPoint
from stoker.controller.plant.state import Activity
from stoker.controller.timeline import MINUTE

LATCH = 10 * MINUTE
WARM_UP = 2 * MINUTE  # beyond its delay, before a started machine is counted on unseen
LAGGING = 0.05  # of full load


class RealTimeDispatcher:
    """Turns a proposal into orders that keep the limits and balance the buses."""

    def __init__(
        self,
        topology: Topology,
        measurements: Measurements,
        supervisor: Supervisor,
        estimator: StateEstimator,
        books: Books,
    ) -> None:
        self._topology, self._measurements, self._supervisor, self._estimator = (
            topology,
            measurements,
            supervisor,
            estimator,
        )
        self.unit_limits, self.margins = (
            UnitLimits(topology, supervisor, estimator),
            BusMargins(topology, measurements, supervisor, estimator),
        )
        self.latches: dict[str, tuple[bool, float]] = {}  # machine → running, until
        self.gaps: dict[str, float] = {}  # bus → kW that nothing could make up
        self.interventions = 0  # starts and stops that no one had proposed
        self._curtailer, self.exchange_limiter = Curtailer(topology), ExchangeLimiter(topology, books)

    def orders(
        self,
        proposal: Proposal,
        now: float,
        present: CurrentStep,
        overrides: Mapping[str, Override],
        may_switch: bool,
    ) -> dict[str, Order]:
        trial = self._trial(now, present, overrides)
        orders = self.others(proposal, now, overrides)
        for order in orders.values():
            trial.add(order.flows)
        balancer = Balancer(self._topology, trial, lambda: proposal.merit(present), proposal.upcoming)
        proposal.apply(trial, balancer, present, now)
        proposed = {name: machine.duty for name, machine in trial.machines.items()}
        balancer.balance(may_switch)
        self.gaps = {bus: margin.gap for bus, margin in trial.buses.items() if is_open(margin)}
        with self.exchange_limiter.kept(trial, balancer, proposal, now):
            self._cover_laggards(trial, balancer, now)
            self._estimator.expected = {
                n: expect(self._topology, trial, d, self._measurements.values)
                for n, d in trial.machines.items()
                if d.running
            }
            needs = {name: machine.duty for name, machine in trial.machines.items()}
            for margin in trial.buses.values():
                orders |= share_among_stores(margin, overrides)
        self._add_headroom(trial, balancer)
        for name, machine in trial.machines.items():
            if name not in self._topology.written:  # no cap to raise, so `state` shows what is needed of it
                machine.duty = needs[name]
            orders[name] = self._converter(machine, proposed[name], needs[name], overrides.get(name))
            self._latch(machine, proposed[name], now)
        for margin in trial.buses.values():
            orders |= self._curtailer.orders(margin, present)
        return orders

    def _trial(self, now: float, present: CurrentStep, overrides: Mapping[str, Override]) -> TrialDispatch:
        trial = TrialDispatch(self.margins.of_buses(present), {})
        for name in self._topology.converters:
            machine = trial.machines[name] = self.unit_limits.machine(name, now, present, overrides.get(name))
            if name in self.latches and now < self.latches[name][1] and name not in overrides:
                machine.latched = self.latches[name][0]
                machine.duty = machine.allowed(machine.idle)
            is_on_its_own = name in self._supervisor.in_hand or name in self._supervisor.runaway
            trial.add(self._estimator.flows[name] if is_on_its_own else machine.duty.flows)
        for name, override in overrides.items():
            self._hold(trial, name, override.setpoint or 0.0)
        return trial

    def _hold(self, trial: TrialDispatch, name: str, kw: float) -> None:
        """An override of a store or a source."""
        for margin in trial.buses.values():
            for store in (store for store in margin.stores if store.name == name):
                store.wanted = kw
                margin.pin(store, kw)
            for source in (source for source in margin.sources if source.name == name):
                source.ceiling = min(kw, source.ceiling)
                trial.limit(margin, source, kw)

    def others(self, proposal: Proposal, now: float, overrides: Mapping[str, Override]) -> dict[str, Order]:
        """The kinds that the loop knows only by the hooks of `Unit`."""
        return {name: self._other(name, proposal, now, overrides.get(name)) for name in self._topology.others}

    def _other(self, name: str, proposal: Proposal, now: float, override: Override | None) -> Order:
        topology, state = self._topology, self._estimator.states[name]
        unit = topology.plant.machines[name]
        wanted = (
            proposal.activity(name) or unit.unplanned(state, now, topology.zone) or self._safe_activity(name)
        )
        run, setpoint = wanted.running, wanted.output
        if override:
            run, setpoint = override.run, setpoint if override.setpoint is None else override.setpoint
        if (override and override.is_off) or self._measurements.latest.get(f"{name}.fault"):
            run, setpoint = False, 0.0
        elif run is not None:
            run = unit.permitted(state, run, now, topology.control.step, topology.zone)
        if setpoint and (span := unit.setpoint_range()):
            setpoint = min(max(setpoint, span[0]), span[1])
        flows = {} if run is False else wanted.flows
        # After a long poll a reading tells of the phase that was, and not of the one to come.
        is_measured = f"{name}.power" in self._measurements.values and topology.control.poll <= LOOK_AHEAD
        if run and state.running and (is_measured or not wanted.running):
            flows = self._estimator.flows[name]
        tolerates = NOTHING_ELSE if override or run not in (None, state.running) or run is False else ANYTHING
        return Order(
            run, setpoint if unit.setpoint_range() else None, wanted.mode, flows, setpoint or 0.0, tolerates
        )

    def _safe_activity(self, name: str) -> Activity:
        run, setpoint = (self._topology.plant.points.get(f"{name}.{key}") for key in ("run", "setpoint"))
        return Activity({}, bool(run.safe) if run else None, setpoint.safe if setpoint else None)

    def _cover_laggards(self, trial: TrialDispatch, balancer: Balancer, now: float) -> None:
        """Make before break: until a machine delivers, the ones that it relieves stay on."""
        if self._topology.control.poll > LOOK_AHEAD:
            return
        shares = {
            name: share for name, machine in trial.machines.items() if (share := self._missing(machine, now))
        }
        if not shares:
            return
        for name, share in shares.items():
            trial.add({bus: kw for bus, kw in trial.machines[name].duty.flows.items() if kw > 0}, -share)
        is_overdue = any(
            self._estimator.states[name].running and not self._is_warming(name, now) for name in shares
        )
        helpers = [
            name
            for name, machine in trial.machines.items()
            if name not in shares and (is_overdue or machine.mode_before or not machine.switches)
        ]
        for margin in trial.buses.values():
            if margin.gap < 0:
                balancer.close(margin, SWITCHING, helpers)

    def _missing(self, machine: UnitDispatch, now: float) -> float:
        """The share of its duty that a machine cannot be counted on for."""
        name, output = machine.name, machine.duty.output
        if not machine.running or output <= 0 or name not in self._topology.written:
            return 0.0
        measured, before = self._measurements.values.get(f"{name}.output"), self._estimator.orders.get(name)
        is_warming = machine.switches and self._is_warming(name, now)
        if not is_warming and machine.on_thermostat and name not in self._supervisor.weak:
            return 0.0
        if measured is None:
            return float(is_warming or self._supervisor.seen_running(name) is False)
        asked = before.need if before and before.run else output
        return (
            max(1 - max(measured, 0.0) / output, 0.0)
            if measured < asked - LAGGING * machine.rating.high
            else 0.0
        )

    def _is_warming(self, name: str, now: float) -> bool:
        state = self._estimator.states[name]
        delay = self._topology.converters[name].start_kind(state.rested).delay
        return not state.running or now < state.since + delay + WARM_UP

    def _add_headroom(self, trial: TrialDispatch, balancer: Balancer) -> None:
        """A setpoint may be a cap on a thermostat. It must not be what keeps a building cold."""
        share = self._topology.control.headroom
        for margin in trial.buses.values():
            if not (share and margin.thermal):
                continue
            extra = share * margin.load + max(margin.forecast - margin.load, 0.0)
            if not margin.metered and margin.give <= share * margin.load:
                extra = max([extra, *(d.rating.most.get(margin.name, 0.0) for d in trial.machines.values())])
            margin.net -= extra
            if margin.gap < 0:
                gives = self._topology.gives
                balancer.close(
                    margin,
                    MOVING,
                    [name for name in self._topology.on_thermostat if margin.name in gives[name]],
                )
            margin.net += extra

    def _converter(
        self,
        machine: UnitDispatch,
        proposed: OperatingPoint,
        need: OperatingPoint,
        override: Override | None,
    ) -> Order:
        output, expected = machine.duty.output, self._estimator.expected.get(machine.name)
        tolerates = ANYTHING
        if need.output > proposed.output or (expected and expected.is_missed and machine.on_thermostat):
            tolerates = need.output, inf
        elif need.output < proposed.output:
            tolerates = -inf, output
        is_switched = machine.mode_before != machine.duty.mode and bool(machine.switches or override)
        if is_switched or machine.to_move > Authority.PLAN or (machine.switches and not machine.running):
            tolerates = NOTHING_ELSE
        if machine.running or (machine.duty.mode and override):
            return Order(True, output, machine.duty.mode, need.flows, need.output, tolerates)
        return Order(False, 0.0, 0, machine.off.flows, 0.0, tolerates)

    def _latch(self, machine: UnitDispatch, proposed: OperatingPoint, now: float) -> None:
        if (
            machine.switches
            and machine.running != bool(proposed.mode)
            and machine.running != bool(machine.mode_before)
        ):
            self.latches[machine.name] = machine.running, now + LATCH
            self.interventions += 1
        elif machine.to_run == Authority.NEVER or machine.latched != machine.running:
            self.latches.pop(machine.name, None)

    def shift(self, seconds: float) -> None:
        self.latches = {name: (running, until + seconds) for name, (running, until) in self.latches.items()}
