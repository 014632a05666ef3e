"""The loop: freeze, decide, write. The daemon, the demo and the backtest all drive this one object."""

import logging
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from controller.billing.books import open_books
from controller.billing.statement import bill_json
from controller.forecast.forecaster import Forecaster
from controller.loop import commands
from controller.loop.alarms import Alarm, Alarms
from controller.loop.carried import Carried, Mode
from controller.loop.concerns import Concerns
from controller.loop.desk import Desk
from controller.loop.guard import Guard
from controller.loop.ladder import Ladder, Source
from controller.loop.layout import Layout
from controller.loop.letting_go import as_orders, given_up, safe_values
from controller.loop.meter import Meter
from controller.loop.moment import Moment
from controller.loop.orders import Order
from controller.loop.rules import Rules
from controller.loop.senses import Senses
from controller.loop.snapshot import Snapshot
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.loop.trader import Enquiry
from controller.loop.writer import Writer
from controller.plan import Plan
from controller.plant.plant import Plant
from controller.solve.request import PlanRequest
from controller.timeline import MINUTE, iso_time
from controller.year.course import Course, CourseRequest

log = logging.getLogger(__name__)

SETTLING = 10.0  # seconds that a start waits to hear how the machines stand


@dataclass(frozen=True, slots=True)
class Decision:
    time: float
    mode: Mode
    source: Source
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
        carried: Carried | None = None,
        *,
        rules: Rules | None = None,
        data_end: float = inf,
        thorough: bool = False,
        strict: bool = False,
    ) -> None:
        layout = self._layout = Layout(plant)
        kept = Carried.fitted(carried, plant, now)
        self._strict, self._started_at, self._is_settled = strict, now, False
        self._senses = Senses(layout, kept.time)
        self._supervisor = Supervisor(layout, self._senses, kept.watches)
        self._tracker = Tracker(layout, self._senses, self._supervisor, kept)
        self.books = open_books(plant, now, kept.books)
        self._guard = Guard(layout, self._senses, self._supervisor, self._tracker, self.books)
        self._desk = Desk(layout, self._supervisor, kept)
        self._ladder = Ladder(
            layout,
            forecaster,
            self._senses,
            self._supervisor,
            self._tracker,
            self._guard,
            rules,
            data_end,
            thorough,
            self.books,
        )
        self._meter = Meter(layout, self._senses, self._tracker, kept.spending, self.books)
        self._writer, self._alarms = Writer(layout), Alarms(kept.alarms_since)
        self._concerns = Concerns(layout, self._senses, self._supervisor, self._tracker)
        self._remembered = set(kept.units)
        self._last = Decision(now, self.mode, "safe" if self.mode == "safe" else "rules")
        self._shown: object = None
        self._saved: object = None
        if kept.time > now:
            self.clock_stepped(now - kept.time)
            self._started_at = now

    def poll(self, snapshot: Snapshot) -> Decision:
        now = snapshot.time
        if now < self._tracker.time:
            self.clock_stepped(now - self._tracker.time)
        self._senses.update(now, snapshot.readings)
        self._writer.check(snapshot)
        self._desk.expire(now)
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
        if self._is_settled or not (self._senses.knows_the_machines or waited >= SETTLING):
            return self._is_settled
        self._is_settled, self._tracker.time = True, now
        for name, points in self._layout.written.items():
            if name in self._layout.converters and name not in self._remembered:
                readings = (snapshot.readings.get(points.get(key, "")) for key in ("run", "setpoint"))
                run, setpoint = (reading.value if reading else None for reading in readings)
                if run is not None and self._supervisor.seen_running(name) is None:
                    self._tracker.assume(name, bool(run), setpoint, now)
        return True

    def _decide(self, now: float) -> tuple[Source, dict[str, Order], PlanRequest | None]:
        tracker, engaged = self._tracker, self._writer.in_control
        past, seconds = self._ladder.present or self._ladder.look_ahead(now), now - tracker.time
        is_first = not tracker.flows
        if seconds > max(3 * self._layout.control.poll, MINUTE) or self._writer.misses_heartbeat:
            self._supervisor.lose_sight()  # the plant's own controls may have taken over meanwhile
        tracker.observe(now, past, engaged, resumes=is_first and self.mode == "auto")
        if is_first:
            tracker.started.clear()  # found running, not started
        if seconds > 0 or is_first:
            self._meter.count(past, seconds)
            self._guard.leeway.time_passes(seconds, engaged)
            self._ladder.teach_forecaster(now)
        self._guard.leeway.unreachable = self._writer.unreachable
        return self._ladder.climb(now, self._desk, engaged)

    def _give_up(self, error: Exception) -> Source:
        if "controller" not in self._concerns.outside:
            log.exception("The loop failed, so the plant is handed back to its own controls")
        self.set_alarm(
            "controller", f"Stoker failed and has let go of the plant: {type(error).__name__}: {error}"
        )
        return "safe"

    def _carry_out(
        self, now: float, source: Source, orders: dict[str, Order], request: PlanRequest | None
    ) -> Decision:
        """The one write path ends here."""
        causes = self._concerns.causes(now, self._ladder, self._guard.gaps, self._writer.stuck)
        if self._writer.in_control:
            causes |= self._concerns.of_overrides(now, self._desk.overrides)
        raised, cleared = self._alarms.update(now, causes)
        if now - self._started_at > 5 * MINUTE:
            self._alarms.forget_earlier()
        writes: Mapping[str, float] = {}
        if source == "safe":
            values = self._safe_values(now, orders)
            orders = as_orders(self._layout, values)
            if self.mode != "shadow":
                writes = self._writer.let_go(now, values, bool(causes))
        if self.mode == "shadow":
            writes = self._leave(now)
        elif source != "safe":
            writes = self._writer.control(now, orders, bool(causes))
        self._tracker.take_orders(orders, now, self._writer.in_control)
        self._tracker.time = now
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
        desk, watches = self._desk, self._supervisor.watches
        since = desk.mode_since if desk.mode == "safe" else -inf
        off = {
            name for name, override in desk.overrides.items() if override.is_off and override.since >= since
        }
        off |= {name for name, watch in watches.items() if watch.faulted or watch.locked_out}
        caps = {name: order.setpoint for name, order in guarded.items() if order.setpoint is not None}
        return safe_values(self._layout, off, caps)

    def _leave(self, now: float, insist: bool = False) -> dict[str, float]:
        """The safe values, once, if the plant still holds orders of ours."""
        writes = {}
        if self._writer.has_written or insist:
            locked_out = [name for name, watch in self._supervisor.watches.items() if watch.locked_out]
            writes = self._writer.let_go(now, safe_values(self._layout, locked_out, {}), None)
            self._tracker.take_orders(as_orders(self._layout, writes), now, engaged=True)
        self._writer.forget()
        return writes

    def _note_changes(self, source: Source, orders: Mapping[str, Order]) -> tuple[bool, bool]:
        shown = (
            self.mode,
            source,
            [(order.run, order.mode, round(order.setpoint or 0.0, 1)) for order in orders.values()],
        )
        states = self._tracker.states
        switched = [states[name].running for name, unit in self._layout.converters.items() if unit.switches]
        saved = (
            self._desk.revision,
            self._ladder.trader.revision,
            self._supervisor.revision,
            switched,
            [states[n].running for n in self._layout.others],
        )
        changes = shown != self._shown, saved != self._saved
        self._shown, self._saved = shown, saved
        return changes

    def take_plan(self, request: PlanRequest, plan: Plan) -> bool:
        """False if an event has outdated the request, or a thorough search found nothing better."""
        if self._ladder.trader.awaits(request):
            self._ladder.trader.judge(plan, self.mode)
            return False
        return self._ladder.planning.take(request, plan)

    def plan_failed(self, request: PlanRequest, cause: str) -> None:
        if self._ladder.trader.awaits(request):
            self._ladder.trader.fail(cause)
        self._ladder.planning.fail(request, cause)

    def course_request(self, now: float) -> CourseRequest | None:
        """For new prices of the yearly rules, when they are due. Each must be answered, however late."""
        return self._ladder.helm.request(now)

    def take_course(self, request: CourseRequest, answer: Course | str) -> None:
        """`answer` may be the cause of there being no course."""
        is_first = self.course is None
        self._ladder.helm.take(request, answer)
        if is_first and self.course:
            self._ladder.planning.renew()

    def replan(self) -> None:
        """The forecaster has news."""
        self._ladder.refresh()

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
        leeway, present = self._guard.leeway, self._ladder.present
        return self._desk.command(
            topic,
            payload,
            now,
            objection,
            who,
            lambda name, override: leeway.caveat(name, override, now, present),
        )

    def enquire(
        self, payload: bytes, now: float, *, retained: bool = False, oversized: bool = False
    ) -> Enquiry:
        """A request for flexibility. Unless it is refused outright, its reply comes with later plans."""
        objection = commands.objection_to(payload, retained, oversized)
        return self._ladder.trader.hear(payload, now, objection)

    def set_alarm(self, name: str, cause: str | None) -> None:
        """For trouble outside the loop. None clears it."""
        if cause is None:
            self._concerns.outside.pop(name, None)
        else:
            self._concerns.outside[name] = cause

    def clock_stepped(self, seconds: float) -> None:
        """The clock has jumped. Minimum times, ages and overrides keep their true length."""
        self._started_at += seconds
        parts = (
            self._senses,
            self._supervisor,
            self._tracker,
            self._guard,
            self._desk,
            self._writer,
            self._concerns,
        )
        for part in parts:
            part.shift(seconds)
        self._ladder.shift(seconds)

    def release(self) -> dict[str, float]:
        """What to write when the daemon stops."""
        if self._layout.control.on_stop == "hold" and self.mode == "auto":
            return {}
        return self._leave(self._tracker.time, insist=self.mode != "shadow")

    def hand_over(self, plant: Plant) -> dict[str, float]:
        """What to write before a changed plant file takes over."""
        values = safe_values(self._layout, (), {}) if self._writer.has_written else {}
        return given_up(self._layout.plant, plant, values)

    def carried(self) -> Carried:
        desk, tracker = self._desk, self._tracker
        return Carried(
            time=tracker.time,
            mode=desk.mode,
            file_mode=self._layout.control.mode,
            mode_since=desk.mode_since,
            types={name: unit.type for name, unit in self._layout.plant.machines.items()},
            units={
                name: state
                for name, state in tracker.states.items()
                if self._is_settled or name in self._remembered
            },
            watches={name: replace(watch) for name, watch in self._supervisor.watches.items()},
            soc_read_at=dict(tracker.levels.read_at),
            overrides=dict(desk.overrides),
            receipts=tuple(desk.receipts),
            alarms_since={alarm.name: alarm.since for alarm in self.alarms},
            spending=replace(self._meter.spending),
            books=deepcopy(self.books),
        )

    def moment(self) -> Moment | None:
        parts = self._senses, self._supervisor, self._tracker, self._guard, self._ladder
        return Moment.of(self._layout, self.carried(), self._last.source, parts)

    def state(self) -> dict[str, Any]:
        """The payload of the `state` topic."""
        last, layout = self._last, self._layout
        orders = {
            name: last.orders.get(name, Order())
            for name in layout.plant.machines
            if layout.takes_orders(name)
        }
        return {
            "time": iso_time(last.time, layout.zone),
            "mode": last.mode,
            "source": last.source,
            "setpoints": {name: order.as_json() for name, order in orders.items()},
            "alarms": [alarm.as_json(layout.zone) for alarm in self.alarms],
            "cost_today": round(self.cost_today, 2),
            **({"yearly": self.yearly()} if layout.plant.yearly.rules else {}),
        }

    def bill(self) -> dict[str, Any]:
        """The payload of the `bill` topic."""
        return bill_json(self._layout.plant, self.books)

    def yearly(self) -> dict[str, Any]:
        """How each yearly rule stands."""
        return self._ladder.helm.standing(self._last.time)

    def overrides(self) -> dict[str, dict[str, Any]]:
        """The payload of `override/UNIT`, for each override in force."""
        return self._desk.as_json()

    @property
    def mode(self) -> Mode:
        return self._desk.mode

    @property
    def plan(self) -> Plan | None:
        return self._ladder.planning.plan

    @property
    def course(self) -> Course | None:
        return self._ladder.helm.course

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(self._alarms.standing.values())

    @property
    def measured(self) -> Mapping[str, float]:
        return self._senses.values

    @property
    def cost(self) -> float:
        return self._meter.spending.total

    @property
    def cost_today(self) -> float:
        return self._meter.spending.today
