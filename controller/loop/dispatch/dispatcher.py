"""Turns a proposal into orders. Whoever proposed it, the limits and the order of authority hold here."""

from collections.abc import Collection
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.loop.dispatch.balancing import MOVING, SWITCHING, Balancer, is_open
from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargins
from stoker.controller.loop.dispatch.curtailment import Curtailer
from stoker.controller.loop.dispatch.exchange_limiter import ExchangeLimiter
from stoker.controller.loop.dispatch.expected_response import expect
from stoker.controller.loop.dispatch.other_kinds import moved_others, propose_others
from stoker.controller.loop.dispatch.proposals import Proposal
from stoker.controller.loop.dispatch.storage import share_among_stores
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.dispatch.unit_limits import RampBases, UnitLimits
from stoker.controller.loop.last_poll import Dispatch
from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Authority, ExpectedResponse, Order
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingPoint
from stoker.controller.timeline import MINUTE

LATCH = 10 * MINUTE
WARM_UP = 2 * MINUTE  # beyond its delay, before a started machine is counted on unseen
LAGGING = 0.05  # of full load


class RealTimeDispatcher:
    """Turns a proposal into orders that keep the limits and balance the buses."""

    _poll: PollInputs

    def __init__(self, topology: Topology, books: Books, unusable: Collection[str] = ()) -> None:
        self._topology, self._unusable = topology, unusable
        self._curtailer, self._exchange_limiter = Curtailer(topology), ExchangeLimiter(topology, books)
        self._latches: dict[str, tuple[bool, float]] = {}  # machine → running, until
        self._ramps = RampBases()

    def dispatch(self, proposal: Proposal, poll: PollInputs, may_switch: bool = True) -> Dispatch:
        self._poll, self._ramps, margins = poll, self._ramps.at(poll), BusMargins(poll)
        step, trial = poll.step, self._trial_dispatch(margins, may_switch)
        orders = propose_others(poll, proposal, margins, trial)
        balancer = Balancer(self._topology, trial, lambda: proposal.merit(step), proposal.upcoming)
        proposal.apply(trial, balancer, step, poll.time)
        proposed = {name: machine.duty for name, machine in trial.machines.items()}
        balancer.balance(may_switch)
        imbalance = {bus: margin.gap for bus, margin in trial.buses.items() if is_open(margin)}
        with self._exchange_limiter.kept(trial, balancer, proposal, poll):
            self._cover_laggards(trial, balancer, poll.time)
            running = (machine for machine in trial.machines.values() if machine.running)
            expected = {m.name: expect(self._topology, trial, m, poll.measured.values) for m in running}
            needs = {name: machine.duty for name, machine in trial.machines.items()}
            for margin in trial.buses.values():
                orders |= share_among_stores(margin, poll.overrides) | moved_others(poll, margin, orders)
        self._add_headroom(trial, balancer)
        needs_plan = self._exchange_limiter.is_left
        for name, machine in trial.machines.items():
            if name not in self._topology.written:  # no cap to raise, so `state` shows what is needed of it
                machine.duty = needs[name]
            orders[name] = self._converter(machine, proposed[name], needs[name], expected.get(name))
            needs_plan |= self._latch(machine, proposed[name], poll.time)
        for margin in trial.buses.values():
            orders |= self._curtailer.orders(margin, step)
        return Dispatch(orders, imbalance, needs_plan, self._exchange_limiter.headroom)

    def _trial_dispatch(self, margins: BusMargins, may_switch: bool) -> TrialDispatch:
        poll, limits = self._poll, UnitLimits(self._poll, self._ramps, self._unusable)
        trial = TrialDispatch(margins.of_buses(), {}, poll.estimate.states)
        for name in self._topology.converters:
            machine = trial.machines[name] = limits.machine(name, poll.overrides.get(name))
            if name in self._latches and poll.time < self._latches[name][1] and name not in poll.overrides:
                machine.latched = self._latches[name][0]
            elif not may_switch and machine.switches and name not in poll.overrides:
                machine.latched = bool(machine.mode_before)  # the plan that is on its way decides
            if machine.latched is not None:
                machine.duty = machine.allowed(machine.idle)
            is_on_its_own = poll.availability.statuses[name].runs_on_its_own
            trial.add(poll.estimate.flows[name] if is_on_its_own else machine.duty.flows)
        for name, override in poll.overrides.items():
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
            self._poll.estimate.states[name].running and not self._is_warming(name, now) for name in shares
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
        measured, before = self._poll.measured.values.get(f"{name}.output"), self._poll.last.orders.get(name)
        is_warming = machine.switches and self._is_warming(name, now)
        if not is_warming and machine.on_thermostat and name not in self._poll.availability.underperforming:
            return 0.0
        if measured is None:
            return float(is_warming or self._poll.availability.seen[name] is False)
        asked = before.need if before and before.run else output
        return (
            max(1 - max(measured, 0.0) / output, 0.0)
            if measured < asked - LAGGING * machine.rating.high
            else 0.0
        )

    def _is_warming(self, name: str, now: float) -> bool:
        state = self._poll.estimate.states[name]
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
        expected: ExpectedResponse | None,
    ) -> Order:
        output, override = machine.duty.output, self._poll.overrides.get(machine.name)
        tolerates = ANYTHING
        if need.output > proposed.output or (expected and expected.is_missed and machine.on_thermostat):
            tolerates = need.output, inf
        elif need.output < proposed.output:
            tolerates = -inf, output
        is_switched = machine.mode_before != machine.duty.mode and bool(machine.switches or override)
        if is_switched or machine.to_move > Authority.PLAN or (machine.switches and not machine.running):
            tolerates = NOTHING_ELSE
        if machine.running or (machine.duty.mode and override):
            return Order(
                True, output, machine.duty.mode, need.flows, need.output, tolerates, machine.to_run, expected
            )
        return Order(False, 0.0, 0, machine.off.flows, 0.0, tolerates, machine.to_stop)

    def _latch(self, machine: UnitDispatch, proposed: OperatingPoint, now: float) -> bool:
        """Whether it was started or stopped against the proposal. The plan may not undo that for a while."""
        if machine.switches and machine.running not in (bool(proposed.mode), bool(machine.mode_before)):
            self._latches[machine.name] = machine.running, now + LATCH
            return True
        if machine.to_run == Authority.NEVER or machine.latched != machine.running:
            self._latches.pop(machine.name, None)
        return False
