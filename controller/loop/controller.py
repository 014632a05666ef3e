"""The loop: freeze, decide, write. The daemon, the demo and the backtest all drive this one object."""

import logging
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from stoker.controller.billing.books import open_books
from stoker.controller.billing.statement import bill_json
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.alarm_conditions import AlarmConditions
from stoker.controller.loop.alarms import Alarm, Alarms
from stoker.controller.loop.cost_accumulator import CostAccumulator
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.operator import commands
from stoker.controller.loop.operator.overrides import OperatorCommands
from stoker.controller.loop.orders import Order
from stoker.controller.loop.rules.policies import Rules
from stoker.controller.loop.safety.handback import as_orders, given_up, safe_values
from stoker.controller.loop.safety.output import OutputStage
from stoker.controller.loop.saved_state import Mode, SavedState
from stoker.controller.loop.selection.fallback import ControlSource, Fallback
from stoker.controller.loop.selection.trader import PendingRequest
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import MINUTE, iso_time
from stoker.controller.year.trajectory import Trajectory, TrajectoryRequest

log = logging.getLogger(__name__)

SETTLING = 10.0  # seconds that a start waits to hear how the machines stand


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
    save: bool = False  # the carried state, before the writes are sent
    raised: tuple[Alarm, ...] = ()
    cleared: tuple[Alarm, ...] = ()


class Controller:
    """Not thread-safe. With `rules` it never asks for a plan; if `strict`, an error of its own is raised."""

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
        topology = self._topology = Topology(plant)
        kept = SavedState.fitted(carried, plant, now)
        self._strict, self._started_at, self._is_settled = strict, now, False
        self._measurements = Measurements(topology, kept.time)
        self._supervisor = Supervisor(topology, self._measurements, kept.watches)
        self._estimator = StateEstimator(topology, self._measurements, self._supervisor, kept)
        self.books = open_books(plant, now, kept.books)
        self._dispatcher = RealTimeDispatcher(
            topology, self._measurements, self._supervisor, self._estimator, self.books
        )
        self._operator = OperatorCommands(topology, self._supervisor, kept)
        self._fallback = Fallback(
            topology,
            forecaster,
            self._measurements,
            self._supervisor,
            self._estimator,
            self._dispatcher,
            rules,
            data_end,
            thorough,
            self.books,
        )
        self._meter = CostAccumulator(
            topology, self._measurements, self._estimator, kept.spending, self.books
        )
        self._writer, self._alarms = OutputStage(topology), Alarms(kept.alarms_since)
        self._alarm_conditions = AlarmConditions(
            topology, self._measurements, self._supervisor, self._estimator
        )
        self._remembered = set(kept.units)
        self._last = Decision(now, self.mode, "safe" if self.mode == "safe" else "rules")
        self._shown: object = None
        self._saved: object = None
        if kept.time > now:
            self.clock_stepped(now - kept.time)
            self._started_at = now

    def poll(self, snapshot: Snapshot) -> Decision:
        now = snapshot.time
        if now < self._estimator.time:
            self.clock_stepped(now - self._estimator.time)
        self._measurements.update(now, snapshot.readings)
        self._writer.check(snapshot)
        self._operator.expire(now)
        if not self._settle(snapshot):
            self._last = replace(self._last, time=now, mode=self.mode)
            return self._last
        try:
            source, orders, request = self._decide(now)
            self.set_alarm("controller", None)
        except Exception as error:
            if self._strict:
                raise
            source, orders, request = self._give_up(error), {}, None
        self._last = self._carry_out(now, source, orders, request)
        return self._last

    def _settle(self, snapshot: Snapshot) -> bool:
        """Nothing is written until it is known how the machines stand, or it is clear that it will not be."""
        now, waited = snapshot.time, snapshot.time - self._started_at
        if self._is_settled or not (self._measurements.knows_the_machines or waited >= SETTLING):
            return self._is_settled
        self._is_settled, self._estimator.time = True, now
        for name, points in self._topology.written.items():
            if name in self._topology.converters and name not in self._remembered:
                readings = (snapshot.readings.get(points.get(key, "")) for key in ("run", "setpoint"))
                run, setpoint = (reading.value if reading else None for reading in readings)
                if run is not None and self._supervisor.seen_running(name) is None:
                    self._estimator.assume(name, bool(run), setpoint, now)
        return True

    def _decide(self, now: float) -> tuple[ControlSource, dict[str, Order], PlanRequest | None]:
        estimator, engaged = self._estimator, self._writer.in_control
        past, seconds = self._fallback.present or self._fallback.look_ahead(now), now - estimator.time
        is_first = not estimator.flows
        if seconds > max(3 * self._topology.control.poll, MINUTE) or self._writer.misses_heartbeat:
            self._supervisor.lose_sight()  # the plant's own controls may have taken over meanwhile
        estimator.observe(now, past, engaged, resumes=is_first and self.mode == "auto")
        if is_first:
            estimator.started.clear()  # found running, not started
        if seconds > 0 or is_first:
            self._meter.count(past, seconds)
            self._dispatcher.unit_limits.time_passes(seconds, engaged)
            self._fallback.teach_forecaster(now)
        self._dispatcher.unit_limits.unreachable = self._writer.unreachable
        return self._fallback.select(now, self._operator, engaged)

    def _give_up(self, error: Exception) -> ControlSource:
        if "controller" not in self._alarm_conditions.outside:
            log.exception("The loop failed, so the plant is handed back to its own controls")
        self.set_alarm(
            "controller", f"Stoker failed and has let go of the plant: {type(error).__name__}: {error}"
        )
        return "safe"

    def _carry_out(
        self, now: float, source: ControlSource, orders: dict[str, Order], request: PlanRequest | None
    ) -> Decision:
        """The one write path ends here."""
        causes = self._alarm_conditions.causes(now, self._fallback, self._dispatcher.gaps, self._writer.stuck)
        if self._writer.in_control:
            causes |= self._alarm_conditions.of_overrides(now, self._operator.overrides)
        raised, cleared = self._alarms.update(now, causes)
        if now - self._started_at > 5 * MINUTE:
            self._alarms.forget_earlier()
        writes: Mapping[str, float] = {}
        if source == "safe":
            values = self._safe_values(now, orders)
            orders = as_orders(self._topology, values)
            if self.mode != "shadow":
                writes = self._writer.let_go(now, values, bool(causes))
        if self.mode == "shadow":
            writes = self._leave(now)
        elif source != "safe":
            writes = self._writer.control(now, orders, bool(causes))
        self._estimator.take_orders(orders, now, self._writer.in_control)
        self._estimator.time = now
        changed, save = self._note_changes(source, orders)
        return Decision(
            now,
            self.mode,
            source,
            orders,
            writes,
            request,
            changed or bool(raised or cleared),
            save,
            raised,
            cleared,
        )

    def _safe_values(self, now: float, guarded: Mapping[str, Order]) -> dict[str, float]:
        """Faults, lockouts and the network operator outrank safe mode, and so does an off given during it."""
        operator, watches = self._operator, self._supervisor.watches
        since = operator.mode_since if operator.mode == "safe" else -inf
        off = {
            name
            for name, override in operator.overrides.items()
            if override.is_off and override.since >= since
        }
        off |= {name for name, watch in watches.items() if watch.faulted or watch.locked_out}
        caps = {name: order.setpoint for name, order in guarded.items() if order.setpoint is not None}
        return safe_values(self._topology, off, caps)

    def _leave(self, now: float, insist: bool = False) -> dict[str, float]:
        """The safe values, once, if the plant still holds orders of ours."""
        writes = {}
        if self._writer.has_written or insist:
            locked_out = [name for name, watch in self._supervisor.watches.items() if watch.locked_out]
            writes = self._writer.let_go(now, safe_values(self._topology, locked_out, {}), None)
            self._estimator.take_orders(as_orders(self._topology, writes), now, engaged=True)
        self._writer.forget()
        return writes

    def _note_changes(self, source: ControlSource, orders: Mapping[str, Order]) -> tuple[bool, bool]:
        shown = (
            self.mode,
            source,
            [(order.run, order.mode, round(order.setpoint or 0.0, 1)) for order in orders.values()],
        )
        states = self._estimator.states
        switched = [states[name].running for name, unit in self._topology.converters.items() if unit.switches]
        saved = (
            self._operator.revision,
            self._fallback.trader.revision,
            self._supervisor.revision,
            switched,
            [states[n].running for n in self._topology.others],
        )
        changes = shown != self._shown, saved != self._saved
        self._shown, self._saved = shown, saved
        return changes

    def take_plan(self, request: PlanRequest, plan: Plan) -> bool:
        """False if an event has outdated the request, or a thorough search found nothing better."""
        if self._fallback.trader.awaits(request):
            self._fallback.trader.judge(plan, self.mode)
            return False
        return self._fallback.planning.take(request, plan)

    def plan_failed(self, request: PlanRequest, cause: str) -> None:
        if self._fallback.trader.awaits(request):
            self._fallback.trader.fail(cause)
        self._fallback.planning.fail(request, cause)

    def trajectory_request(self, now: float) -> TrajectoryRequest | None:
        """For new prices of the yearly rules, when they are due. Each must be answered, however late."""
        return self._fallback.annual_targets.request(now)

    def take_trajectory(self, request: TrajectoryRequest, answer: Trajectory | str) -> None:
        """`answer` may be the cause of there being no course."""
        is_first = self.trajectory is None
        self._fallback.annual_targets.take(request, answer)
        if is_first and self.trajectory:
            self._fallback.planning.renew()

    def replan(self) -> None:
        """The forecaster has news."""
        self._fallback.refresh()

    def command(
        self,
        topic: str,
        payload: bytes,
        now: float,
        *,
        retained: bool = False,
        oversized: bool = False,
        who: str = "mqtt",
    ) -> dict[str, Any]:
        """The reply. `topic` is `mode/set` or `override/UNIT/set`. It takes effect at the next poll."""
        objection = commands.objection_to(payload, retained, oversized)
        unit_limits, present = self._dispatcher.unit_limits, self._fallback.present
        return self._operator.command(
            topic,
            payload,
            now,
            objection,
            who,
            lambda name, override: unit_limits.caveat(name, override, now, present),
        )

    def enquire(
        self, payload: bytes, now: float, *, retained: bool = False, oversized: bool = False
    ) -> PendingRequest:
        """A request for flexibility. Unless it is refused outright, its reply comes with later plans."""
        objection = commands.objection_to(payload, retained, oversized)
        return self._fallback.trader.hear(payload, now, objection)

    def set_alarm(self, name: str, cause: str | None) -> None:
        """For trouble outside the loop. None clears it."""
        if cause is None:
            self._alarm_conditions.outside.pop(name, None)
        else:
            self._alarm_conditions.outside[name] = cause

    def clock_stepped(self, seconds: float) -> None:
        """The clock has jumped. Minimum times, ages and overrides keep their true length."""
        self._started_at += seconds
        parts = (
            self._measurements,
            self._supervisor,
            self._estimator,
            self._dispatcher,
            self._operator,
            self._writer,
            self._alarm_conditions,
        )
        for part in parts:
            part.shift(seconds)
        self._fallback.shift(seconds)

    def release(self) -> dict[str, float]:
        """What to write when the daemon stops."""
        if self._topology.control.on_stop == "hold" and self.mode == "auto":
            return {}
        return self._leave(self._estimator.time, insist=self.mode != "shadow")

    def hand_over(self, plant: Plant) -> dict[str, float]:
        """What to write before a changed plant file takes over."""
        values = safe_values(self._topology, (), {}) if self._writer.has_written else {}
        return given_up(self._topology.plant, plant, values)

    def carried(self) -> SavedState:
        operator, estimator = self._operator, self._estimator
        return SavedState(
            time=estimator.time,
            mode=operator.mode,
            file_mode=self._topology.control.mode,
            mode_since=operator.mode_since,
            types={name: unit.type for name, unit in self._topology.plant.machines.items()},
            units={
                name: state
                for name, state in estimator.states.items()
                if self._is_settled or name in self._remembered
            },
            watches={name: replace(watch) for name, watch in self._supervisor.watches.items()},
            soc_read_at=dict(estimator.levels.read_at),
            overrides=dict(operator.overrides),
            receipts=tuple(operator.receipts),
            alarms_since={alarm.name: alarm.since for alarm in self.alarms},
            spending=replace(self._meter.spending),
            books=deepcopy(self.books),
        )

    def moment(self) -> LoopStatus | None:
        parts = self._measurements, self._supervisor, self._estimator, self._dispatcher, self._fallback
        return LoopStatus.of(self._topology, self.carried(), self._last.source, parts)

    def state(self) -> dict[str, Any]:
        """The payload of the `state` topic."""
        last, topology = self._last, self._topology
        orders = {
            name: last.orders.get(name, Order())
            for name in topology.plant.machines
            if topology.takes_orders(name)
        }
        return {
            "time": iso_time(last.time, topology.zone),
            "mode": last.mode,
            "source": last.source,
            "setpoints": {name: order.as_json() for name, order in orders.items()},
            "alarms": [alarm.as_json(topology.zone) for alarm in self.alarms],
            "cost_today": round(self.cost_today, 2),
            **({"yearly": self.yearly()} if topology.plant.yearly.rules else {}),
        }

    def bill(self) -> dict[str, Any]:
        """The payload of the `bill` topic."""
        return bill_json(self._topology.plant, self.books)

    def yearly(self) -> dict[str, Any]:
        """How each yearly rule stands."""
        return self._fallback.annual_targets.standing(self._last.time)

    def overrides(self) -> dict[str, dict[str, Any]]:
        """The payload of `override/UNIT`, for each override in force."""
        return self._operator.as_json()

    @property
    def mode(self) -> Mode:
        return self._operator.mode

    @property
    def plan(self) -> Plan | None:
        return self._fallback.planning.plan

    @property
    def trajectory(self) -> Trajectory | None:
        return self._fallback.annual_targets.trajectory

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(self._alarms.standing.values())

    @property
    def measured(self) -> Mapping[str, float]:
        return self._measurements.values

    @property
    def cost(self) -> float:
        return self._meter.spending.total

    @property
    def cost_today(self) -> float:
        return self._meter.spending.today
