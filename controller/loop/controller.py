"""The control loop. The daemon, the demo and the backtest all drive this one object.

Snapshot → validate → estimate → supervise → select → dispatch → interlock → output
"""

import logging
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from stoker.controller.billing.books import open_books
from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.adaptation.stage import Adaptation
from stoker.controller.loop.alarm_conditions import AlarmConditions
from stoker.controller.loop.alarms import Alarms
from stoker.controller.loop.cost_accumulator import CostAccumulator
from stoker.controller.loop.dispatch.caps import caps_for
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.dispatch.unit_limits import UnitLimits
from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.estimation.state_of_charge import SocEstimator
from stoker.controller.loop.inputs.forecast_check import objection_to_forecast
from stoker.controller.loop.inputs.grid_meters import GridMeterCheck
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.inputs.validation import ReadingValidator
from stoker.controller.loop.last_poll import Dispatch, LastPoll
from stoker.controller.loop.operator.commands import OperatorCommand, Verdict
from stoker.controller.loop.operator.overrides import OperatorCommands
from stoker.controller.loop.orders import Order
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.restore import fitted, places_of, shifted
from stoker.controller.loop.rules.policies import Rules
from stoker.controller.loop.safety.output import WriteStatus
from stoker.controller.loop.safety.write_path import Restrictions, WritePath, Written
from stoker.controller.loop.saved_state import Alarm, Mode, Override, SavedState, SavedStatus
from stoker.controller.loop.selection.fallback import ControlSource, Fallback, Selection
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.supervision.supervisor import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.market.participant import MarketParticipant
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import Activity
from stoker.controller.plant.wiring import is_written
from stoker.controller.series import Series
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import DAY, MINUTE
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest

log = logging.getLogger(__name__)

SETTLING = 10.0  # seconds that a start waits to hear how the machines stand
JITTER = 1.0  # seconds: a smaller step of the clock is ignored
CLOCK_WAS_UNSET = 31 * DAY  # a longer step forward
INTERLOCK_ALARM = 10 * MINUTE  # after the last write that it blocked
ANOTHER_CONTROLLER = (
    "another controller is writing the heartbeat, so this one writes nothing until that stops"
)


@dataclass(frozen=True, slots=True)
class Decision:
    """The result of one poll: writes, alarms and requests for the solver."""

    time: float
    mode: Mode
    source: ControlSource
    orders: Mapping[str, Order] = field(default_factory=dict)  # in shadow mode, what would be ordered
    writes: Mapping[str, float] = field(default_factory=dict)  # to be sent now, in this order
    request: PlanRequest | None = None  # outdates the one before
    changed: bool = False  # the state payload, but for its time and cost
    save: bool = False  # the saved state, before the writes are sent
    raised: tuple[Alarm, ...] = ()
    cleared: tuple[Alarm, ...] = ()
    is_writing: bool = False  # Stoker has the plant's points: with orders, or with safe values


class Controller:
    """Runs the stages of a poll in turn. It is not thread-safe.

    With `rules` it never asks for a plan. If `strict`, an error of its own is raised and not handled.
    """

    def __init__(
        self,
        plant: Plant,
        forecaster: Forecaster,
        now: float,
        carried: SavedState | None = None,
        *,
        rules: Rules | None = None,
        data_end: float = inf,
        thorough: bool = False,
        strict: bool = False,
    ) -> None:
        self.topology, self._forecaster, self._strict = Topology(plant), forecaster, strict
        saved = fitted(carried, plant) if carried else SavedState(now, plant.control.mode, plant.control.mode)
        saved = shifted(saved, now - saved.time) if saved.time > now else saved
        self._places, self._entered = places_of(plant), dict(saved.books.entered) if saved.books else {}
        self.books = open_books(plant, now, saved.books)
        self._fallback = Fallback(self.topology, forecaster, self.books, rules, data_end, thorough)
        self._costs = CostAccumulator(self.topology, saved.spending, self.books)
        self._alarms, self._conditions = Alarms(plant, saved, now), AlarmConditions()
        self._learns = rules is None
        self._start_from(saved, now)
        self.decision = Decision(now, self.mode, "safe" if self.mode == "safe" else "rules")

    def _start_from(self, saved: SavedState, now: float) -> None:
        """Builds the stages that keep times, each from its own part of the saved state."""
        topology, control = self.topology, self.topology.control
        is_recent = now - saved.time <= MINUTE + 4 * control.poll  # the state is saved each minute
        was_in_control = (
            saved.mode == "auto" and bool(saved.units) if saved.in_control is None else saved.in_control
        )
        self._validator = ReadingValidator(topology, now, saved.restrictions)
        self._grid_meters, self._levels = (
            GridMeterCheck(topology),
            SocEstimator(topology, saved.soc_read_at, saved.soc_unmoved, now),
        )
        self._estimator = StateEstimator(topology, self._levels)
        statuses = {name: status.restored(now) for name, status in saved.watches.items()}
        self._supervisor = Supervisor(topology, statuses, saved.time)
        self.adaptation = Adaptation(topology, saved.adaptation, now, self._learns)
        self._operator = OperatorCommands(topology, saved, now)
        self._dispatcher = RealTimeDispatcher(topology, self.books, self._fallback.rules.unusable)
        holds_orders = saved.releasing or (was_in_control and control.mode != "shadow")
        resumes = is_recent and (was_in_control or saved.releasing)
        self._write_path = WritePath(topology, saved.interlock, holds_orders, saved.heartbeat, resumes)
        self._estimate = PlantEstimate(now, topology.plant.initial_state(now) | saved.units)
        self._last = LastPoll(now, Dispatch(), resumes=self.mode == "auto", interrupted=not is_recent)
        self._snapshot, self._caps, self._remembered = Snapshot(now), saved.caps, set(saved.units)
        self._selection: Selection | None = None
        self._started_at, self._is_settled, self._in_control = (
            now,
            False,
            was_in_control and self.mode == "auto",
        )
        self._shown: object = None
        self._saved: object = None

    def poll(self, snapshot: Snapshot) -> Decision:
        if snapshot.time < self._last.time - JITTER:
            self.clock_stepped(snapshot.time - self._last.time)
        self._snapshot = snapshot = replace(snapshot, time=max(snapshot.time, self._last.time))
        now, status = snapshot.time, self._write_path.check(snapshot)
        self._operator.expire(now)
        try:
            measured = self._validator.update(snapshot, self._grid_meters.distrusted)
            self._snapshot = snapshot.without(measured.rejected)
            if not self._settle(measured):
                self.decision = Decision(now, self.mode, self.decision.source, self.decision.orders)
                return self.decision
            selection, dispatch = self._decide(measured, status)
            causes = self._conditions.of_the_plant(selection.poll, dispatch) | self._fallback.alarms(
                selection
            )
        except Exception as error:
            if self._strict:
                raise
            if "controller" not in self._alarms.standing:
                log.exception("The loop failed, so the plant is handed back to its own controls")
            selection, dispatch = None, Dispatch()
            causes = {name: alarm.cause for name, alarm in self._alarms.standing.items() if ":" in name}
            causes["controller"] = (
                f"Stoker failed and has let go of the plant: {type(error).__name__}: {error}"
            )
        self.decision = self._act(selection, dispatch, causes, status, snapshot)
        return self.decision

    def _settle(self, measured: Measurements) -> bool:
        """Nothing is written until it is known how the machines stand, or it is clear that it will not be."""
        now = measured.time
        if self._is_settled or not (self._validator.knows_the_machines or now - self._started_at >= SETTLING):
            return self._is_settled
        self._is_settled, self._last, self._estimate = (
            True,
            replace(self._last, time=now),
            replace(self._estimate, time=now),
        )
        registers = {  # with neither a sensor nor a memory, its registers tell whether a machine runs
            name: Order(
                bool(run), need=measured.read_back.get(f"{name}.setpoint", self.topology.full_load[name])
            )
            for name in self.topology.converters.keys() - self._remembered
            if (run := measured.read_back.get(f"{name}.run")) is not None and not _is_seen(name, measured)
        }
        self._follow(registers, measured)
        return True

    def _decide(self, measured: Measurements, status: WriteStatus) -> tuple[Selection, Dispatch]:
        now, topology, is_first = measured.time, self.topology, not self._estimate.flows
        is_interrupted = status.misses_heartbeat or now - self._last.time > max(
            3 * topology.control.poll, MINUTE
        )
        last = replace(
            self._last, interrupted=self._last.interrupted or is_interrupted, unreachable=status.unreachable
        )
        step = self._fallback.step(now)
        estimate = self._estimator.update(self._estimate, measured, step, last)
        inlets = self.adaptation.update(estimate, measured, step, last, self._supervisor.statuses)
        availability = self._supervisor.update(estimate, measured, step, last, inlets)
        self._fallback.calibrate(self.adaptation.profiles(estimate, availability))
        activities = {
            name: Activity({}, running, measured.values.get(f"{name}.output", estimate.states[name].output))
            for name, running in availability.running.items()
        }
        estimate = estimate.switched(topology.plant, activities, availability.stopped_at)
        if now > last.time or is_first:
            self._costs.count(replace(estimate, started=()) if is_first else estimate, measured, step, last)
            self._grid_meters.update(measured, estimate.flows)
            estimate = replace(estimate, started=())
        self._estimate, overrides = estimate, (dict(self._operator.overrides), dict(self._operator.bookings))
        poll = PollInputs(topology, now, step, measured, estimate, availability, last, self.mode, *overrides)
        self._selection = selection = self._fallback.select(poll)
        self._caps = caps_for(selection.poll, self.books)
        proposal, poll, fallback = selection.proposal, selection.poll, self._fallback
        dispatch = self._dispatcher.dispatch(proposal, poll, selection.may_switch) if proposal else Dispatch()
        billed = fallback.market.after_dispatch(
            poll, fallback.planning, selection.hindrance, proposal, dispatch
        )
        self._costs.add(billed)
        return selection, self.adaptation.with_setpoints(dispatch, poll.step)

    def _act(
        self,
        selection: Selection | None,
        dispatch: Dispatch,
        causes: dict[str, str],
        status: WriteStatus,
        heard: Snapshot,
    ) -> Decision:
        """Writes the orders, or hands the plant back. There is no `selection` after an error."""
        now, path, source = self._snapshot.time, self._write_path, selection.source if selection else "safe"
        causes |= {
            f"write:{point}": f"{point} does not take its value: {why}" for point, why in status.stuck.items()
        }
        causes |= (
            {"heartbeat": ANOTHER_CONTROLLER} if self.mode != "shadow" and path.hears_another(now) else {}
        )
        causes |= self._grid_meters.alarms() | self.adaptation.alarms
        points = {
            "alarm": float(self._alarms.calls_for_attention(self._conditions.reported(now) | causes, heard))
        }
        resets = {f"{name}.reset": 1.0 for name in self._operator.resets if self.mode == "auto"}
        self._operator.resets.clear()
        if self.mode == "auto" and source != "safe" and path.may_write(now):
            written = path.control(
                dispatch.orders, self._last.orders, resets | points, self._restrictions(), self._snapshot
            )
        else:
            written = path.hand_back(
                points if self.mode != "shadow" else {}, self._restrictions(), self._snapshot
            )
        for name, cause in written.blocked.items():
            alarm = f"the interlock has blocked an order to {name}: {cause}"
            self._conditions.report(f"interlock:{name}", alarm, now + INTERLOCK_ALARM)
        raised, cleared = self._alarms.update(
            self._conditions.reported(now) | causes | self.adaptation.advisories, heard
        )
        orders = written.orders if written.in_control or source == "safe" else dispatch.orders
        self._feed_back(written, replace(dispatch, orders=orders))
        changed, save = self._note_changes(source, orders)
        request, changed = selection.request if selection else None, changed or bool(raised or cleared)
        return Decision(
            now,
            self.mode,
            source,
            orders,
            written.values,
            request,
            changed,
            save,
            raised,
            cleared,
            written.is_sent,
        )

    def _restrictions(self) -> Restrictions:
        """From what the stages last knew, so that they hold whichever of them has failed."""
        statuses, step = self._supervisor.statuses, self._selection.poll.step if self._selection else None
        kept_off = {name for name, override in self._operator.overrides.items() if override.is_off}
        kept_off |= {
            name for name, unit in statuses.items() if unit.faulted or unit.locked_out or unit.in_hand
        }
        out_of_service = {name for name, unit in statuses.items() if not unit.is_in_service}
        out_of_service |= {
            name for name in self.topology.converters if step and not step.values[name]["available"]
        }
        out_of_service |= set(self._fallback.rules.unusable)
        return Restrictions(self.mode, kept_off, out_of_service, self._caps, self._validator.restrictions)

    def _feed_back(self, written: Written, dispatch: Dispatch) -> None:
        """A unit counts as started or stopped from its order on, unless it is only watched."""
        now, self._in_control = self._snapshot.time, written.in_control
        self._last, self._estimate = (
            LastPoll(now, dispatch, written.in_control),
            replace(self._estimate, time=now),
        )
        if self._selection is None:
            return
        measured, statuses, followed = self._selection.poll.measured, self._supervisor.statuses, {}
        is_told = written.in_control or bool(written.values)
        for name, order in ({**dispatch.orders, **written.orders} if is_told else dispatch.orders).items():
            is_obeyed = is_told and name in self.topology.written and not statuses[name].runs_on_its_own
            if order.run is not None and (is_obeyed or not _is_seen(name, measured)):
                followed[name] = order
        self._follow(followed, measured)

    def _follow(self, orders: Mapping[str, Order], measured: Measurements) -> None:
        states = self._estimate.states
        self._supervisor.note_orders(orders, states, measured, self._estimate.time)
        activities = {
            name: Activity(
                {},
                order.run,
                states[name].output if f"{name}.output" in measured.values else order.need,
                order.mode,
            )
            for name, order in orders.items()
        }
        self._estimate = self._estimate.switched(self.topology.plant, activities, {})

    def _note_changes(self, source: ControlSource, orders: Mapping[str, Order]) -> tuple[bool, bool]:
        """Whether the published state has changed, and whether something has that a crash must not lose."""
        shown = self.mode, source, [(o.run, o.mode, round(o.setpoint or 0.0, 1)) for o in orders.values()]
        states, converters = self._estimate.states, self.topology.converters
        saved = (
            self._operator.revision,
            self.market.revision,
            (self._in_control, self._write_path.holds_orders),
            [(status.failures, status.locked_out) for status in self._supervisor.statuses.values()],
            [f"{value:.1e}" for value in self._validator.restrictions.values()],  # a limit, to two digits
            [
                state.running
                for name, state in states.items()
                if name not in converters or converters[name].switches
            ],
        )
        changes = (shown, saved) != (self._shown, self._saved), saved != self._saved
        self._shown, self._saved = shown, saved
        return changes

    def release(self) -> Mapping[str, float]:
        """What to write when the daemon stops. Until `released` is called, the next start writes it again."""
        if self.topology.control.on_stop == "hold" and self._in_control:
            return {}
        self._write_path.insist()
        written = self._write_path.hand_back({}, self._restrictions(), self._snapshot)
        self._feed_back(written, Dispatch(written.orders if written.is_sent else {}))
        return written.values

    def released(self) -> None:
        """The values of `release` have been read back."""
        self._write_path.confirm()

    def hand_over(self, plant: Plant) -> Mapping[str, float]:
        """The safe values of the points that a changed plant file no longer writes."""
        kept = {plant.place_of(point) for point in filter(is_written, plant.points)}
        dropped = [
            point for point in self.topology.plant.points if self.topology.plant.place_of(point) not in kept
        ]
        if not self._write_path.holds_orders:
            return {}
        return self._write_path.hand_back({}, self._restrictions(), self._snapshot, dropped).values

    def carried(self, into: Plant | None = None) -> SavedState:
        """The state to save. A reload `into` shadow mode leaves the hand-back to the next controller."""
        operator, path = self._operator, self._write_path
        states = self._estimate.states
        stays_in_control = self._in_control and not (into and into.control.mode == "shadow")
        return SavedState(
            time=self._estimate.time,
            mode=operator.mode,
            file_mode=self.topology.control.mode,
            mode_since=operator.mode_since,
            types={name: unit.type for name, unit in self.topology.plant.machines.items()},
            units={name: states[name] for name in states if self._is_settled or name in self._remembered},
            watches={name: SavedStatus.of(status) for name, status in self._supervisor.statuses.items()},
            soc_read_at=dict(self._levels.read_at),
            overrides=dict(operator.overrides),
            receipts=tuple(operator.receipts),
            alarms_since={alarm.name: alarm.since for alarm in self.alarms},
            alarms=self._alarms.listed,
            shelved=dict(self._alarms.shelved),
            bookings=dict(operator.bookings),
            spending=replace(self._costs.spending),
            books=deepcopy(self.books),
            places=self._places,
            restrictions=self._validator.restrictions,
            soc_unmoved=dict(self._levels.unmoved),
            caps=self._caps,
            adaptation=self.adaptation.saved(),
            interlock=path.memory,
            heartbeat=path.beat,
            in_control=stays_in_control,
            releasing=path.holds_orders and not stays_in_control,
        )

    def clock_stepped(self, seconds: float) -> None:
        """The clock has jumped. Minimum times, rests and overrides keep their true length."""
        if abs(seconds) <= JITTER:
            return
        saved = shifted(self.carried(), seconds)
        if seconds > CLOCK_WAS_UNSET:  # the file's totals went into a period that never was
            self.books.reopen(self.topology.plant, saved.time, self._entered)
        self._fallback.clock_stepped(seconds)
        self._alarms.shift(seconds)
        self._start_from(saved, saved.time)

    def command(self, command: OperatorCommand, now: float) -> Verdict:
        """It takes effect at the next poll."""
        verdict = self._operator.command(command, now, self._supervisor.statuses, self._caveat, self._alarms)
        for name in self._operator.resets:
            self._supervisor.reset(name)
            self.adaptation.retry(name)
        return verdict

    def _caveat(self, name: str, override: Override) -> str:
        if self._selection is None:
            return ""
        poll = replace(self._selection.poll, estimate=self._estimate, time=override.since)
        return UnitLimits(poll).caveat(name, override)

    def offer_forecast(self, name: str, series: Series, now: float) -> None:
        """Raises `InputError` for one that cannot be right.

        The old forecast then stays, and an alarm stands.
        """
        cause = objection_to_forecast(self.topology, name, series)
        alarm = cause and f"a forecast of {name} was refused, and the old one stays: {cause}"
        self._conditions.report(f"forecast refused:{name}", alarm or None, now + DAY)
        if cause:
            raise InputError(cause)
        self._forecaster.offer(name, series, now)
        self.replan()

    def replan(self) -> None:
        """The forecaster has news."""
        self._fallback.refresh()

    def take_plan(self, request: PlanRequest, plan: Plan) -> bool:
        """False if an event has outdated the request, or a thorough search found nothing better."""
        return self._fallback.planning.take(request, plan)

    def plan_failed(self, request: PlanRequest, cause: str) -> None:
        self._fallback.planning.fail(request, cause)

    def trajectory_request(self, now: float) -> TrajectoryRequest | None:
        """For new prices of the yearly rules, when they are due. Each must be answered, however late."""
        return self._fallback.annual_targets.request(now, self._estimate.states)

    def take_trajectory(self, request: TrajectoryRequest, answer: Trajectory | str) -> None:
        """`answer` may be the cause of there being no trajectory."""
        is_first = self.trajectory is None
        self._fallback.annual_targets.take(request, answer)
        if is_first and self.trajectory:
            self._fallback.planning.renew()

    def set_alarm(self, name: str, cause: str | None) -> None:
        """For trouble outside the loop. None clears it."""
        self._conditions.report(name, cause)

    def moment(self) -> LoopStatus | None:
        """None until the loop has heard how the machines stand."""
        if self._selection is None:
            return None
        poll, planning = (
            replace(self._selection.poll, estimate=self._estimate, last=self._last),
            self._fallback.planning,
        )
        hindrance = self._selection.hindrance or planning.failure
        return LoopStatus.of(
            poll, self.carried(), self.decision.source, planning.plan, planning.inputs, hindrance
        )

    def yearly(self) -> dict[str, Any]:
        """How each yearly rule stands."""
        return self._fallback.annual_targets.standing(self.decision.time)

    @property
    def mode(self) -> Mode:
        return self._operator.mode

    @property
    def overrides(self) -> Mapping[str, Override]:
        return self._operator.overrides

    @property
    def plan(self) -> Plan | None:
        return self._fallback.planning.plan

    @property
    def market(self) -> MarketParticipant:
        return self._fallback.market.participant

    @property
    def trajectory(self) -> Trajectory | None:
        return self._fallback.annual_targets.trajectory

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(self._alarms.standing.values())

    @property
    def shelved(self) -> Mapping[str, float]:
        return self._alarms.shelved

    @property
    def measured(self) -> Mapping[str, float]:
        return self._selection.poll.measured.values if self._selection else {}

    @property
    def cost(self) -> float:
        return self._costs.spending.total

    @property
    def cost_today(self) -> float:
        return self._costs.spending.today


def _is_seen(name: str, measured: Measurements) -> bool:
    return f"{name}.running" in measured.values or f"{name}.output" in measured.values
