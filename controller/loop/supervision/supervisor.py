"""Turns the readings and the orders into events for each unit's state machine."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import LastPoll
from stoker.controller.loop.orders import Order
from stoker.controller.loop.supervision.availability import NONE_HOT, Availability, HotInlets
from stoker.controller.loop.supervision.deviation import (
    TOLERANCE,
    converter_deviates,
    source_excess,
    unit_error,
)
from stoker.controller.loop.supervision.run_feedback import IDLE_SHARE, RunFeedback
from stoker.controller.loop.supervision.state_machine import HELD_OFF, Event, State, UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import LONG_AGO, UnitState
from stoker.controller.timeline import DAY, HOUR, INSTANT, MINUTE

PROVEN_AFTER = HOUR  # of good running; then earlier failures no longer count
SAME_TRIP = 2 * MINUTE  # a fault that returns this soon is the same failure
ANSWER_TIME = MINUTE  # for a source to show that it has obeyed
SHORTEST_PAUSE = 5 * MINUTE
HOT_INLET = "waits for its inlet water to cool"  # the cause of a rest that is no failure
NO_DEMAND = "gives nothing, and its load reads nothing: either there is no demand, or it did not start"
LONGEST_UNSEEN = 2 * HOUR  # a stop that nobody saw is dated at most this long after the last reading


class Supervisor:
    """Detects units that do not follow their orders, and takes them out of service."""

    def __init__(self, topology: Topology, statuses: Mapping[str, UnitStatus], seen_at: float) -> None:
        self._topology, self._control, self._feedback = topology, topology.control, RunFeedback(topology)
        names = (*topology.converters, *topology.stores, *topology.sources, *topology.others)
        self._statuses = {name: statuses.get(name, UnitStatus()) for name in names}
        self._seen_at = dict.fromkeys(topology.converters, seen_at)
        self._watched: set[str] = set()  # seen under Stoker's orders at the last poll
        self._late: set[str] = set()  # seen not to have obeyed their last start or stop yet
        self._deviating: dict[str, tuple[float, float]] = {}  # since when, and from what output
        self._underperforming: set[str] = set()
        self._over_limit: set[str] = set()
        self._now, self._inlets = seen_at, NONE_HOT
        self._stopped_on_inlet: set[str] = set()

    @property
    def statuses(self) -> Mapping[str, UnitStatus]:
        return dict(self._statuses)

    def update(
        self,
        estimate: PlantEstimate,
        measured: Measurements,
        step: CurrentStep,
        last: LastPoll,
        inlets: HotInlets = NONE_HOT,
    ) -> Availability:
        topology, now = self._topology, measured.time
        self._inlets, self._stopped_on_inlet = inlets, set()
        self._now, running, seen = now, {}, {}
        stopped_at: dict[str, float] = {}
        for name in self._statuses:
            is_commanded = (last.in_control or last.resumes) and name in topology.written
            if name in inlets.must_stop and is_commanded:
                self._pause(name)
            if self._statuses[name].cause == NO_DEMAND:
                self._look_for_demand(name, measured)
            self._follow_contacts(name, measured, is_commanded)
            state, order = estimate.states[name], last.orders.get(name)
            if name in topology.converters:
                running[name], seen[name] = self._converter(name, state, measured, last, is_commanded)
                if seen[name] is not None:
                    stopped_at |= self._unseen_stop(
                        name, state, running[name], last.interrupted or not is_commanded
                    )
                    self._seen_at[name] = now
            elif name in topology.sources:
                self._source(
                    name, source_excess(name, order, measured, step) if is_commanded and order else 0.0
                )
            else:
                is_judged = is_commanded and order
                self._unit(
                    name, unit_error(topology, name, state, last.orders, measured) if is_judged else 0.0
                )
        flagged = frozenset(self._underperforming), frozenset(self._over_limit)
        return Availability(
            self.statuses,
            running,
            seen,
            stopped_at,
            *flagged,
            self._alarms(),
            frozenset(self._stopped_on_inlet),
        )

    def _unseen_stop(self, name: str, state: UnitState, running: bool, was_local: bool) -> dict[str, float]:
        """When a machine has stopped, or may have, while nobody saw it."""
        unit, seen_at = self._topology.converters[name], self._seen_at[name]
        unseen = self._now - seen_at
        if not state.running or unseen <= 3 * self._control.poll:
            return {}
        if not running:
            return {name: seen_at + LONGEST_UNSEEN} if unseen > LONGEST_UNSEEN else {}
        # Its own controls had time to stop it and start it again, so this counts as a new run.
        may_have_restarted = (
            was_local and 0 < unit.min_down < unseen and name not in self._topology.on_thermostat
        )
        return {name: seen_at} if may_have_restarted else {}

    def note_orders(
        self, orders: Mapping[str, Order], states: Mapping[str, UnitState], measured: Measurements, now: float
    ) -> None:
        """Takes the orders that the machines are expected to follow from now on."""
        self._now = now
        for name in orders.keys() & self._topology.converters.keys():
            run, status = bool(orders[name].run), self._statuses[name]
            if run and status.stop_ordered_at != LONG_AGO:
                self._set(name, stop_ordered_at=LONG_AGO)
            elif not run and states[name].running and status.stop_ordered_at == LONG_AGO:
                self._set(name, stop_ordered_at=self._now)
            if run != status.is_ordered_on:
                self._fire(name, Event.START_ORDERED if run else Event.STOP_ORDERED)
                self._feedback.note_order(name, run, measured)
                self._late.discard(name)

    def reset(self, name: str) -> None:
        """Forgets the unit's failures. It is back in service at the next poll."""
        self._set(name, failures=0, locked_out=False, rests_until=LONG_AGO)

    def _set(self, name: str, **changes: object) -> None:
        self._statuses[name] = replace(self._statuses[name], **changes)  # type: ignore[arg-type]

    def _fire(self, name: str, event: Event) -> None:
        status = self._statuses[name].after(event, self._now)
        if status is not self._statuses[name]:
            self._statuses[name] = status.restricted(self._now)

    def _fail(self, name: str, event: Event, cause: str) -> None:
        status, now = self._statuses[name], self._now
        failures = status.failures + (event is not Event.FAULT_SET or now - status.failed_at >= SAME_TRIP)
        rests_until = LONG_AGO if event is Event.FAULT_SET else now + self._control.retry_after
        self._set(name, failures=failures, failed_at=now, cause=cause, rests_until=rests_until)
        self._set(name, locked_out=failures > self._control.retries, stop_ordered_at=now)
        self._fire(name, event)
        self._stops_deviating(name)

    def _rest_unproven(self, name: str) -> None:
        """Its rest lets another machine try. It counts no failure, or a holiday would lock them all out."""
        now = self._now
        self._set(name, failed_at=now, cause=NO_DEMAND, rests_until=now + self._control.retry_after)
        self._set(name, stop_ordered_at=now)
        self._fire(name, Event.DEVIATED)
        self._stops_deviating(name)

    def _look_for_demand(self, name: str, measured: Measurements) -> None:
        """A load that shows while the machine rests was there all along, so the failure counts after all."""
        topology, status = self._topology, self._statuses[name]
        demands = (demand for bus in topology.gives[name] for demand in topology.demands_on[bus])
        load = sum(measured.values.get(f"{demand}.power", 0.0) for demand in demands)
        if status.state is State.RETRY_WAIT and load > IDLE_SHARE * topology.full_load[name]:
            failures = status.failures + 1
            self._set(
                name, failures=failures, locked_out=failures > self._control.retries, cause="did not start"
            )

    def _pause(self, name: str) -> None:
        """A rest for a hot inlet. It counts as no failure, and raises no alarm."""
        status, now = self._statuses[name], self._now
        if status.is_in_service or (status.state is State.RETRY_WAIT and not status.is_resting(now)):
            self._set(name, cause=HOT_INLET, rests_until=now + max(self._control.retry_after, SHORTEST_PAUSE))
            self._set(name, stop_ordered_at=now if status.is_ordered_on else status.stop_ordered_at)
            self._fire(name, Event.REST_BEGUN)
            self._stops_deviating(name)

    def _follow_contacts(self, name: str, measured: Measurements, is_commanded: bool) -> None:
        status, standing = self._statuses[name], measured.restrictions
        faulted, in_hand = bool(standing.get(f"{name}.fault")), not standing.get(f"{name}.available", 1.0)
        if (faulted, in_hand) != (status.faulted, status.in_hand):
            # A faulted unit says itself when it is ready again, so it needs no rest.
            self._set(
                name,
                faulted=faulted,
                in_hand=in_hand,
                rests_until=LONG_AGO if faulted else status.rests_until,
            )
            if faulted and status.is_ordered_on and is_commanded and name in self._inlets.trip:
                self._stopped_on_inlet.add(name)
            elif faulted and status.is_ordered_on and is_commanded and name in self._topology.converters:
                self._fail(name, Event.FAULT_SET, "tripped")
        if status.failures and not status.locked_out and self._now - status.failed_at > DAY:
            self._set(name, failures=0)
        if faulted or in_hand or status.failures or not status.is_in_service:
            self._statuses[name] = self._statuses[name].restricted(self._now)

    def _converter(
        self, name: str, state: UnitState, measured: Measurements, last: LastPoll, is_commanded: bool
    ) -> tuple[bool, bool | None]:
        """Whether it counts as running from now on, and what its sensors show."""
        status = self._statuses[name]
        is_ours, was_watched = (
            is_commanded and not status.in_hand,
            name in self._watched and not last.interrupted,
        )
        seen = self._feedback.read(name, status.state, measured, is_ours and was_watched)
        (self._watched.add if seen is not None and is_ours else self._watched.discard)(name)
        if not is_ours and status.stop_ordered_at != LONG_AGO:
            self._set(name, stop_ordered_at=LONG_AGO)
        is_under_way, is_fresh = (
            self._is_under_way(name, state),
            self._feedback.is_fresh(name, measured, last.time),
        )
        if seen is None and state.running and self._resumes_blind(name, measured, last):
            self._set(
                name, rests_until=self._now, failed_at=self._now, cause="may have been stopped by its PLC"
            )
            self._fire(name, Event.REST_BEGUN)
            return False, None
        if seen is None:
            running = state.running and not status.faulted
            if not is_under_way and status.state is not State.RUNAWAY:
                self._fire(name, Event.FOUND_RUNNING if running else Event.FOUND_STOPPED)
            return running, None
        # A PLC stops its machines when the heartbeat is lost, so a start does not outlast a gap in it.
        is_aborted = last.interrupted and status.state is State.STARTING and not seen and is_fresh
        if not is_ours or not (was_watched or is_under_way) or is_aborted:
            self._fire(name, Event.FOUND_RUNNING if seen else Event.FOUND_STOPPED)
            self._stops_deviating(name)
            return seen, seen
        order = last.orders.get(name)
        running = self._follow_sensors(name, seen, is_under_way, order, measured)
        if running and order and self._statuses[name].is_ordered_on:
            running = self._follow_setpoint(name, state, order, measured.values.get(f"{name}.output"), seen)
        else:
            self._stops_deviating(name)
        if seen and self._statuses[name].failed_at == self._now:  # its rest counts from when it has stopped
            self._late.add(name)
            self._set(name, obeyed_at=self._now)
        return running, seen

    def _resumes_blind(self, name: str, measured: Measurements, last: LastPoll) -> bool:
        """Whether the heartbeat is about to return to an engine whose sensors are lost.

        Its old order would restart it.
        """
        is_lost = f"{name}.running" in measured.lost or f"{name}.output" in measured.lost
        is_back = last.interrupted and last.in_control and "heartbeat" in measured.read_back
        return is_lost and is_back and name not in self._topology.on_thermostat

    def _is_under_way(self, name: str, state: UnitState) -> bool:
        """Whether a start or a stop still has time to show."""
        status, allowed = self._statuses[name], self._control.start_timeout
        if status.state is State.STARTING:
            allowed += self._topology.converters[name].start_kind(state.rested).delay
        elif status.state is not State.STOPPING and status.state not in HELD_OFF:
            return False
        return self._now - status.entered_at < allowed - INSTANT

    def _follow_sensors(
        self, name: str, seen: bool, is_under_way: bool, order: Order | None, measured: Measurements
    ) -> bool:
        status, on_thermostat = self._statuses[name], name in self._topology.on_thermostat
        wanted = status.is_ordered_on
        if seen == wanted:
            if self._feedback.is_fresh(name, measured, status.entered_at) or status.state is State.RUNAWAY:
                if name in self._late:
                    self._late.discard(name)
                    self._set(name, obeyed_at=self._now)
                self._fire(name, Event.SEEN_RUNNING if seen else Event.SEEN_STOPPED)
            return seen
        if wanted and on_thermostat:
            return True  # its thermostat may be resting it
        if wanted and order and order.run and order.need <= 2 * IDLE_SHARE * self._topology.full_load[name]:
            self._set(name, state=State.STARTING, entered_at=self._now)  # too little is asked of it to show
            return True
        if is_under_way:
            if self._now > status.entered_at:
                self._late.add(name)
                self._set(name, obeyed_at=self._now)
            return wanted
        self._disobeys(name, status.state)
        return seen

    def _disobeys(self, name: str, state: State) -> None:
        inlets = self._inlets
        has_run = (
            state is State.RUNNING or self._control.poll > self._control.start_timeout
        )  # between two polls
        if state in (State.RUNNING, State.STARTING) and has_run and name in inlets.own_stop:
            self._stopped_on_inlet.add(name)
            self._pause(name)
        elif state is State.STARTING and name in inlets.no_start:
            self._pause(name)
        elif state is State.RUNNING:
            self._fail(name, Event.SEEN_STOPPED, "stopped by itself")
        elif state is State.STARTING:
            self._fail(name, Event.TIMED_OUT, "did not start")
        elif name in self._topology.on_thermostat:
            self._fire(name, Event.FOUND_RUNNING)  # its thermostat has stepped in
        else:
            self._fire(name, Event.SEEN_RUNNING if state is State.STOPPED else Event.TIMED_OUT)

    def _follow_setpoint(
        self, name: str, state: UnitState, order: Order, output: float | None, seen: bool
    ) -> bool:
        """False if the machine has failed.

        A boiler that gives some heat is never stopped for giving too little.
        """
        unit, status, now = self._topology.converters[name], self._statuses[name], self._now
        is_ready = now >= state.since + unit.start_kind(state.rested).delay
        if not (is_ready and converter_deviates(self._topology, name, order, output, seen)):
            self._stops_deviating(name)
            if status.failures and now - max(state.since, status.failed_at) >= PROVEN_AFTER:
                self._set(name, failures=0)
            return True
        kw = output or 0.0
        since, start = self._deviating.setdefault(name, (now, kw))
        if abs(kw - start) > TOLERANCE / 2 * self._topology.full_load[name]:
            self._deviating[name] = now, kw  # slow, but on its way
        elif name in self._topology.on_thermostat:
            self._underperforming.update([name] if now > since else [])
            if not seen and now - since >= self._control.start_timeout - INSTANT:
                if order.expected and order.expected.load_is_assumed:
                    self._rest_unproven(name)
                else:
                    self._fail(name, Event.DEVIATED, "did not start")
        elif now - since >= self._control.follow_timeout - INSTANT:
            self._underperforming.add(name)
            is_harmless = kw < order.need or (order.expected is not None and order.expected.has_room)
            if not is_harmless or now >= max(state.since, status.obeyed_at) + unit.min_up - INSTANT:
                self._fail(name, Event.DEVIATED, f"gave {kw:.0f} kW when set to {order.need:.0f} kW")
        return self._statuses[name].is_ordered_on

    def _stops_deviating(self, name: str) -> None:
        self._deviating.pop(name, None)
        self._underperforming.discard(name)

    def _deviating_for(self, name: str, error: float) -> float:
        """Seconds; below 0 while it does as it is told."""
        if error > TOLERANCE:
            return self._now - self._deviating.setdefault(name, (self._now, 0.0))[0]
        self._deviating.pop(name, None)
        return -inf

    def _unit(self, name: str, error: float) -> None:
        """A store, or a kind that reports its own deviation."""
        self._fire(name, Event.FOUND_RUNNING)
        seconds = self._deviating_for(name, error if self._statuses[name].is_in_service else 0.0)
        if seconds >= self._control.follow_timeout - INSTANT:
            point = self._topology.plant.points.get(f"{name}.setpoint")
            may_expire = point is not None and not any(target.refresh for target in point.targets)
            cure = " (if it drops an order that is not repeated, set 'refresh')" * may_expire
            self._fail(name, Event.DEVIATED, f"did not follow its setpoint{cure}")

    def _source(self, name: str, excess: float) -> None:
        seconds, status = self._deviating_for(name, excess), self._statuses[name]
        if seconds < 0:
            self._over_limit.discard(name)
            self._fire(name, Event.FOUND_RUNNING)
        elif not status.is_in_service:
            self._over_limit.add(name)
            if seconds >= ANSWER_TIME - INSTANT:
                self._fire(name, Event.TIMED_OUT)
        elif seconds >= self._control.follow_timeout - INSTANT:
            self._fire(name, Event.FOUND_RUNNING)
            self._fail(name, Event.DEVIATED, "did not keep to its limit")
        elif seconds >= ANSWER_TIME - INSTANT:
            self._over_limit.add(name)

    def _alarms(self) -> dict[str, str]:
        causes = {}
        for name, status in self._statuses.items():
            if status.faulted:
                causes[f"fault:{name}"] = f"{name} reports a fault"
            if status.locked_out:
                causes[f"lockout:{name}"] = f"{name} {status.cause}; it stays off until an operator resets it"
            elif status.is_resting(self._now) and status.cause != HOT_INLET:
                causes[f"failure:{name}"] = f"{name} {status.cause}; it will be tried again"
            if status.state is State.RUNAWAY:
                causes[f"runaway:{name}"] = f"{name} was told to stop, and still runs"
        for name in self._underperforming:
            if self._now - self._deviating[name][0] >= self._control.follow_timeout:
                causes[f"setpoint:{name}"] = (
                    f"{name} does not follow its setpoint; other machines make up for it"
                )
        return causes
