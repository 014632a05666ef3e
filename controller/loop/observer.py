"""The first half of a poll: validate the readings, estimate the plant's state, and supervise its units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from stoker.controller.loop.adaptation.stage import Adaptation
from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.estimation.state_of_charge import SocEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.grid_meters import GridMeterCheck
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.inputs.validation import ReadingValidator
from stoker.controller.loop.last_poll import Dispatch, LastPoll
from stoker.controller.loop.orders import Order
from stoker.controller.loop.safety.output import WriteStatus
from stoker.controller.loop.safety.write_path import Written
from stoker.controller.loop.saved_state import SavedState, SavedStatus
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.supervision.availability import Availability
from stoker.controller.loop.supervision.supervisor import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import Activity
from stoker.controller.timeline import MINUTE

SETTLING = 10.0  # seconds that a start waits to hear how the machines stand


@dataclass(frozen=True, slots=True)
class Observation:
    """What is known of the plant at one poll, before anything is decided."""

    estimate: PlantEstimate
    availability: Availability
    last: LastPoll
    is_due_billing: bool  # time has passed since the last poll, or this is the first


class Observer:
    """Runs the validator, the estimator and the supervisor, and feeds the orders back to them."""

    def __init__(
        self, topology: Topology, saved: SavedState, now: float, resumes: bool, learns: bool
    ) -> None:
        self._topology, self._started_at, self._remembered = topology, now, set(saved.units)
        self.validator = ReadingValidator(topology, now, saved.restrictions)
        self._grid_meters = GridMeterCheck(topology)
        self._levels = SocEstimator(topology, saved.soc_read_at, saved.soc_unmoved, now)
        self._estimator = StateEstimator(topology, self._levels)
        self.adaptation = Adaptation(topology, saved.adaptation, now, learns)
        statuses = {name: status.restored(now) for name, status in saved.watches.items()}
        self.supervisor = Supervisor(topology, statuses, saved.time)
        self.estimate = PlantEstimate(now, topology.plant.initial_state(now) | saved.units)
        self.last = LastPoll(
            now, Dispatch(), resumes=resumes, interrupted=not saved.is_recent(now, topology.control.poll)
        )
        self._measured: Measurements | None = None  # until it is known how the machines stand

    def validate(self, snapshot: Snapshot) -> Measurements:
        return self.validator.update(snapshot, self._grid_meters.distrusted)

    def is_ready(self, measured: Measurements) -> bool:
        """Whether it is known how the machines stand, or is clear that it will not be."""
        return (
            bool(self._measured)
            or self.validator.knows_the_machines
            or measured.time - self._started_at >= SETTLING
        )

    def observe(self, measured: Measurements, step: CurrentStep, status: WriteStatus) -> Observation:
        """`step` is the one that the last poll was in."""
        topology, now, is_first = self._topology, measured.time, not self.estimate.flows
        if self._measured is None:
            self._begin(measured)
        self._measured = measured
        has_gap = status.misses_heartbeat or now - self.last.time > max(3 * topology.control.poll, MINUTE)
        last = replace(
            self.last, interrupted=self.last.interrupted or has_gap, unreachable=status.unreachable
        )
        estimate = self._estimator.update(self.estimate, measured, step, last)
        inlets = self.adaptation.update(estimate, measured, step, last, self.supervisor.statuses)
        availability = self.supervisor.update(estimate, measured, step, last, inlets)
        activities = {
            name: Activity({}, running, measured.values.get(f"{name}.output", estimate.states[name].output))
            for name, running in availability.running.items()
        }
        stops = dict.fromkeys(availability.stopped_at, Activity({}, False))
        estimate = estimate.switched(topology.plant, stops, availability.stopped_at)
        self.estimate = estimate = estimate.switched(topology.plant, activities, {})
        is_due_billing = is_first or now > last.time
        if is_due_billing:
            self._grid_meters.update(measured, estimate.flows)
            self.estimate = replace(estimate, started=())
        # A machine that is found running at the first poll has not been started.
        return Observation(self.estimate if is_first else estimate, availability, last, is_due_billing)

    def note(self, now: float, dispatch: Dispatch, written: Written) -> None:
        """A unit counts as started or stopped from its order on, unless it is only watched."""
        self.last, self.estimate = (
            LastPoll(now, dispatch, written.in_control),
            replace(self.estimate, time=now),
        )
        if (measured := self._measured) is None:
            return
        statuses, followed = self.supervisor.statuses, {}
        for name, points in self._topology.written.items():
            is_told = written.in_control or any(point in written.values for point in points.values())
            if is_told and name in written.orders and not statuses[name].runs_on_its_own:
                followed[name] = written.orders[name]
        unseen = {name: order for name, order in dispatch.orders.items() if not measured.shows_running(name)}
        self._follow(
            {name: order for name, order in (unseen | followed).items() if order.run is not None}, measured
        )

    def reset(self, name: str) -> None:
        self.supervisor.reset(name)
        self.adaptation.retry(name)

    def alarms(self) -> dict[str, str]:
        return self._grid_meters.alarms() | self.adaptation.alarms

    def saved(self) -> dict[str, Any]:
        """Its fields of `SavedState`."""
        states = self.estimate.states
        return {
            "time": self.estimate.time,
            "units": {name: states[name] for name in states if self._measured or name in self._remembered},
            "watches": {name: SavedStatus.of(status) for name, status in self.supervisor.statuses.items()},
            "soc_read_at": dict(self._levels.read_at),
            "soc_unmoved": dict(self._levels.unmoved),
            "restrictions": self.validator.restrictions,
            "adaptation": self.adaptation.saved(),
        }

    def _begin(self, measured: Measurements) -> None:
        """With neither a sensor nor a memory, a machine's registers tell whether it runs."""
        self.last, self.estimate = (
            replace(self.last, time=measured.time),
            replace(self.estimate, time=measured.time),
        )
        orders, held = {}, measured.read_back
        for name in self._topology.converters.keys() - self._remembered:
            if f"{name}.run" in held and not measured.shows_running(name):
                need = held.get(f"{name}.setpoint", self._topology.full_load[name])
                orders[name] = Order(bool(held[f"{name}.run"]), need=need)
        self._follow(orders, measured)

    def _follow(self, orders: Mapping[str, Order], measured: Measurements) -> None:
        states, activities = self.estimate.states, {}
        self.supervisor.note_orders(orders, states, measured, self.estimate.time)
        for name, order in orders.items():
            output = states[name].output if f"{name}.output" in measured.values else order.need
            activities[name] = Activity({}, order.run, output, order.mode)
        self.estimate = self.estimate.switched(self._topology.plant, activities, {})
