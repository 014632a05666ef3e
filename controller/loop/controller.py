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
from stoker.controller.loop.inputs.forecast_check import objection_to_forecast
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import Dispatch
from stoker.controller.loop.observer import Observer
from stoker.controller.loop.operator.commands import OperatorCommand, Verdict
from stoker.controller.loop.operator.overrides import OperatorCommands
from stoker.controller.loop.orders import Order
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.restore import fitted, places_of, shifted
from stoker.controller.loop.rules.policies import Rules
from stoker.controller.loop.safety.output import WriteStatus
from stoker.controller.loop.safety.write_path import Restrictions, WritePath, Written
from stoker.controller.loop.saved_state import Alarm, Mode, Override, SavedState
from stoker.controller.loop.selection.fallback import ControlSource, Fallback, Selection
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.market.participant import MarketParticipant
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written
from stoker.controller.series import Series
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import DAY, MINUTE
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest

log = logging.getLogger(__name__)

JITTER = 1.0  # seconds: a smaller step of the clock is ignored
CLOCK_WAS_UNSET = 31 * DAY  # a longer step forward
INTERLOCK_ALARM = 10 * MINUTE  # after the last write that it blocked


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
        self._operator = OperatorCommands(topology, saved, now)
        self._observer = Observer(topology, saved, now, resumes=self.mode == "auto", learns=self._learns)
        self._dispatcher = RealTimeDispatcher(topology, self.books, self._fallback.rules.unusable)
        holds_orders = saved.releasing or (saved.was_in_control and control.mode != "shadow")
        resumes = saved.is_recent(now, control.poll) and (saved.was_in_control or saved.releasing)
        self._write_path = WritePath(topology, saved.interlock, holds_orders, saved.heartbeat, resumes)
        self._in_control = saved.was_in_control and self.mode == "auto"
        self._believed, self._caps = Snapshot(now), saved.caps
        self._selection: Selection | None = None
        self._shown: object = None
        self._saved: object = None

    def poll(self, snapshot: Snapshot) -> Decision:
        if snapshot.time < self._observer.last.time - JITTER:
            self.clock_stepped(snapshot.time - self._observer.last.time)
        self._believed = snapshot = replace(snapshot, time=max(snapshot.time, self._observer.last.time))
        now, status = snapshot.time, self._write_path.check(snapshot)
        self._operator.expire(now)
        try:
            measured = self._observer.validate(snapshot)
            self._believed = snapshot.without(measured.rejected)
            if not self._observer.is_ready(measured):  # nothing is written yet
                self.decision = Decision(now, self.mode, self.decision.source, self.decision.orders)
                return self.decision
            selection, dispatch = self._decide(measured, status)
            causes = self._conditions.of_the_plant(selection.poll, dispatch)
            causes |= self._fallback.alarms(selection) | self._observer.alarms()
        except Exception as error:
            if self._strict:
                raise
            selection, dispatch, causes = None, Dispatch(), self._causes_after(error)
        causes |= self._write_path.alarms(status, now, self.mode)
        self.decision = self._act(selection, dispatch, causes, snapshot)
        return self.decision

    def _decide(self, measured: Measurements, status: WriteStatus) -> tuple[Selection, Dispatch]:
        fallback, operator, step = self._fallback, self._operator, self._fallback.step(measured.time)
        seen = self._observer.observe(measured, step, status)
        if seen.is_due_billing:
            self._costs.count(seen.estimate, measured, step, seen.last)
        fallback.calibrate(self.adaptation.profiles(seen.estimate, seen.availability))
        known = measured, seen.estimate, seen.availability, seen.last
        commanded = self.mode, dict(operator.overrides), dict(operator.bookings)
        self._selection = selection = fallback.select(
            PollInputs(self.topology, measured.time, step, *known, *commanded)
        )
        poll, proposal = selection.poll, selection.proposal
        self._caps = caps_for(poll, self.books)
        dispatch = self._dispatcher.dispatch(proposal, poll, selection.may_switch) if proposal else Dispatch()
        settled = fallback.market.after_dispatch(
            poll, fallback.planning, selection.hindrance, proposal, dispatch
        )
        self._costs.add(settled)
        return selection, self.adaptation.with_setpoints(dispatch, poll.step)

    def _causes_after(self, error: Exception) -> dict[str, str]:
        """The alarms of units and points stand, since nothing has shown them to be over."""
        if "controller" not in self._alarms.standing:
            log.exception("The loop failed, so the plant is handed back to its own controls")
        causes = {name: alarm.cause for name, alarm in self._alarms.standing.items() if ":" in name}
        cause = f"Stoker failed and has let go of the plant: {type(error).__name__}: {error}"
        return causes | {"controller": cause}

    def _act(
        self, selection: Selection | None, dispatch: Dispatch, causes: dict[str, str], heard: Snapshot
    ) -> Decision:
        """Writes the orders, or hands the plant back. There is no `selection` after an error."""
        now, source = heard.time, selection.source if selection else "safe"
        alarm = self._alarms.calls_for_attention(self._conditions.reported(now) | causes, heard)
        written = self._write(dispatch.orders if source != "safe" else None, alarm)
        for name, cause in written.blocked.items():
            text = f"the interlock has blocked an order to {name}: {cause}"
            self._conditions.report(f"interlock:{name}", text, now + INTERLOCK_ALARM)
        causes = self._conditions.reported(now) | causes | self.adaptation.advisories
        raised, cleared = self._alarms.update(causes, heard)
        orders = written.orders if written.in_control or source == "safe" else dispatch.orders
        self._in_control = written.in_control
        self._observer.note(now, replace(dispatch, orders=orders), written)
        changed, save = self._note_changes(source, orders)
        request, changed = selection.request if selection else None, changed or bool(raised or cleared)
        news = changed, save, raised, cleared
        return Decision(now, self.mode, source, orders, written.values, request, *news, written.is_sent)

    def _write(self, orders: Mapping[str, Order] | None, alarm: bool) -> Written:
        path, restrictions, snapshot = self._write_path, self._restrictions(), self._believed
        resets = {f"{name}.reset": 1.0 for name in self._operator.resets}
        self._operator.resets.clear()
        points = {"alarm": float(alarm)}
        if orders is not None and self.mode == "auto" and path.may_write(snapshot.time):
            return path.control(orders, self._observer.last.orders, resets | points, restrictions, snapshot)
        return path.hand_back(points, restrictions, snapshot)

    def _restrictions(self) -> Restrictions:
        """From what the stages last knew, so that they hold whichever of them has failed."""
        statuses, values = (
            self._observer.supervisor.statuses,
            self._selection.poll.step.values if self._selection else {},
        )
        kept_off = {name for name, override in self._operator.overrides.items() if override.is_off}
        kept_off |= {name for name, s in statuses.items() if s.faulted or s.locked_out or s.in_hand}
        out_of_service = {name for name, status in statuses.items() if not status.is_in_service}
        out_of_service |= {name for name, own in values.items() if not own.get("available", 1.0)}
        out_of_service |= set(self._fallback.rules.unusable)
        limits = self._observer.validator.restrictions
        return Restrictions(self.mode, kept_off, out_of_service, self._caps, limits)

    def _note_changes(self, source: ControlSource, orders: Mapping[str, Order]) -> tuple[bool, bool]:
        """Whether the published state has changed, and whether something has that a crash must not lose."""
        observer, converters = self._observer, self.topology.converters
        shown = self.mode, source, [(o.run, o.mode, round(o.setpoint or 0.0, 1)) for o in orders.values()]
        states = observer.estimate.states.items()
        saved = (
            (self._operator.revision, self.market.revision, self._in_control, self._write_path.holds_orders),
            [(status.failures, status.locked_out) for status in observer.supervisor.statuses.values()],
            [f"{value:.1e}" for value in observer.validator.restrictions.values()],  # a limit, to two digits
            [state.running for name, state in states if name not in converters or converters[name].switches],
        )
        changes = (shown, saved) != (self._shown, self._saved), saved != self._saved
        self._shown, self._saved = shown, saved
        return changes

    def release(self) -> Mapping[str, float]:
        """What to write when the daemon stops. Until `released` is called, the next start writes it again."""
        if self.topology.control.on_stop == "hold" and self._in_control:
            return {}
        self._write_path.insist()
        written = self._write_path.hand_back({}, self._restrictions(), self._believed)
        self._in_control = False
        self._observer.note(self._believed.time, Dispatch(written.orders if written.is_sent else {}), written)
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
        return self._write_path.hand_back({}, self._restrictions(), self._believed, dropped).values

    def carried(self, into: Plant | None = None) -> SavedState:
        """The state to save. A reload `into` shadow mode leaves the hand-back to the next controller."""
        operator, path = self._operator, self._write_path
        stays_in_control = self._in_control and not (into and into.control.mode == "shadow")
        return SavedState(
            **self._observer.saved(),
            mode=operator.mode,
            file_mode=self.topology.control.mode,
            mode_since=operator.mode_since,
            types={name: unit.type for name, unit in self.topology.plant.machines.items()},
            overrides=dict(operator.overrides),
            receipts=tuple(operator.receipts),
            alarms_since={alarm.name: alarm.since for alarm in self.alarms},
            alarms=self._alarms.listed,
            shelved=dict(self._alarms.shelved),
            bookings=dict(operator.bookings),
            spending=replace(self._costs.spending),
            books=deepcopy(self.books),
            places=self._places,
            caps=self._caps,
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
        statuses = self._observer.supervisor.statuses
        verdict = self._operator.command(command, now, statuses, self._caveat, self._alarms)
        for name in self._operator.resets:
            self._observer.reset(name)
        while self._operator.learning:
            action = self._operator.learning.pop(0)
            self.adaptation.command(action.unit, action.word)
        return verdict

    def _caveat(self, name: str, override: Override) -> str:
        if self._selection is None:
            return ""
        poll = replace(self._selection.poll, estimate=self._observer.estimate, time=override.since)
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
        return self._fallback.annual_targets.request(now, self._observer.estimate.states)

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
            replace(self._selection.poll, estimate=self._observer.estimate, last=self._observer.last),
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
    def adaptation(self) -> Adaptation:
        return self._observer.adaptation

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
