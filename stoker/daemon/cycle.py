"""The poll job: read, let the controller decide, write, and tell everyone."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from stoker.adapters.commands import read_command
from stoker.adapters.persistence import CARRIED, FORECASTS, StatePersistence
from stoker.adapters.state_payloads import overrides_json, reply_json, state_json
from stoker.adapters.throttle import Throttle
from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller, Decision
from stoker.controller.loop.snapshot import Quality, Reading
from stoker.controller.market.enquiries import OFFER_TOPIC, REQUEST_TOPIC
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import DAY, HOUR, MINUTE
from stoker.daemon.annual_pricing import AnnualPricingWorker
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.connections import PlantConnections
from stoker.daemon.events import EventLog
from stoker.daemon.inbox import Command, ForecastUpdate, InboxMessage, Reply, SolverAnswer, refusal
from stoker.daemon.market import MarketService
from stoker.daemon.sim_sync import SIMULATOR_WAIT, SimulatorSync
from stoker.daemon.solvers import Solvers
from stoker.hmi.view import View

log = logging.getLogger(__name__)

# Seconds that a poll gives a part that is usually prompt. One that is late is not waited for again.
DEVICE_WAIT = 0.25
DISK_WAIT = 0.1
LAST_TRIES, LAST_READ = 3, 1.0  # at a stop: how often a value is written, and the seconds for its read-back


@dataclass
class Cycle:
    """Lasts as long as one version of the plant file."""

    plant: Plant
    controller: Controller
    forecaster: Forecaster
    clock: Clock
    connections: PlantConnections
    solvers: Solvers
    journal: EventLog
    persistence: StatePersistence
    market: MarketService
    annual_pricing: AnnualPricingWorker | None = None

    def __post_init__(self) -> None:
        self._samples = Throttle(self.plant.control.poll / 2)
        self._states, self._saves = Throttle(10.0), Throttle(MINUTE)  # these two in wall time
        self._memories, self._errors = Throttle(10.0), Throttle(HOUR)
        self._memory_is_stale = self._is_stopped = False
        self._writing = threading.Lock()  # no order may follow the safe values of a stop
        self._saved = self.controller.carried()
        self._replies: list[tuple[Future[Reply], Reply]] = []
        self._forecasts: dict[str, ForecastUpdate] = {}  # the latest of each series
        self._bills = Throttle(MINUTE)
        self.sim_sync = (
            SimulatorSync(self.plant, self.clock, self.connections)
            if isinstance(self.clock, SimulatedClock)
            else None
        )

    def poll(self, take_messages: Callable[[], list[InboxMessage]], alarms: Mapping[str, str | None]) -> View:
        self._follow_clock()
        snapshot = self.connections.snapshot(self.plant.control, self._device_wait)
        now, began, plan = snapshot.time, time.monotonic(), self.controller.plan
        for name, cause in alarms.items():
            self.controller.set_alarm(name, cause)
        for message in take_messages():
            self._handle(message, now)
        self.market.collect()
        decision = self.controller.poll(snapshot)
        self._act(decision, now, began)
        try:
            view = self._report(decision, now, plan)
        finally:
            self._send_replies()  # last, so that what was accepted is saved and in force
        self.market.report(now)
        if self._bills.due(now):
            self.market.bill(now)
        self._remember(now)
        if self.annual_pricing:
            self.annual_pricing.serve(self.controller, now)
        if self.sim_sync:
            self.sim_sync.let_run(now, is_costing=self.controller.market.enquiries.is_costing)
        return view

    def let_go(self, is_polling: bool) -> bool:
        """Writes the safe values, unless the file says otherwise. False if one has not been read back.

        A poll that hangs may still hold the controller. One from the saved state then takes its place.
        """
        with self._writing:
            self._is_stopped = True
        controller = self.controller
        if is_polling:
            controller = Controller(self.plant, Forecaster(self.plant), self.clock.now(), self._saved)
        arrived = self.write_until_held(controller.release())
        if arrived:
            controller.released()
        self.persistence.keep(CARRIED, controller.carried().as_json())
        self.connections.topics.state(state_json(controller))
        if not is_polling:
            self.persistence.keep(FORECASTS, self.forecaster.memory())
            self.market.refuse_the_rest(self.clock.now())
            self._send_replies()
        return arrived

    def write_until_held(self, values: Mapping[str, float]) -> bool:
        """For the last writes on these connections, which no later poll can repeat."""
        for _ in range(LAST_TRIES):
            if not self.connections.write_last(values):
                return False
            readings = self.connections.io.read(LAST_READ) if values else {}
            values = {
                point: value
                for point, value in values.items()
                if self._differs(point, value, readings.get(point))
            }
            if not values:
                return True
        return False

    def _differs(self, point: str, written: float, reading: Reading | None) -> bool:
        if reading is None or reading.value is None:
            return reading is not None and reading.quality is Quality.DIFFERS
        return reading.value != written and not self.plant.points[point].holds(reading.value, written)

    def close_solvers(self) -> None:
        self.solvers.close()
        self.market.close()
        if self.annual_pricing:
            self.annual_pricing.close()

    @property
    def _device_wait(self) -> float:
        return SIMULATOR_WAIT if self.sim_sync else min(DEVICE_WAIT, self.plant.control.poll / 2)

    def _follow_clock(self) -> None:
        if step := self.clock.settle():
            log.warning("The clock was set %s by %.1f s", "forward" if step > 0 else "back", abs(step))
            self.controller.clock_stepped(step)
            for update in self._forecasts.values() if step > DAY else ():  # they seemed to lie years ahead
                self._take_forecast(update, self.clock.now())

    def _handle(self, message: InboxMessage, now: float) -> None:
        """An error in one message costs no other, and its sender is told."""
        try:
            reply = self._open(message, now)
        except Exception as error:
            log.exception("A message could not be handled")
            cause = f"Stoker failed while handling it: {type(error).__name__}: {error}"
            if isinstance(message, SolverAnswer):
                self.controller.plan_failed(message.request, cause)
                return
            reply = refusal(message.topic, cause)
        if reply and not isinstance(message, SolverAnswer):
            self._replies.append((message.reply, reply))

    def _send_replies(self) -> None:
        """Those of a poll that failed before its writes wait for the next one."""
        while self._replies:
            future, reply = self._replies.pop(0)
            self.journal.after_recording(partial(future.set_result, reply))

    def _open(self, message: InboxMessage, now: float) -> Reply | None:
        if isinstance(message, Command) and message.topic in (REQUEST_TOPIC, OFFER_TOPIC):
            self.market.enquire(message, now)
            return None
        if isinstance(message, Command):
            return self._obey(message, now)
        if isinstance(message, ForecastUpdate):
            return self._take_forecast(message, now)
        self._take_answer(message, now)
        return None

    def _obey(self, command: Command, now: float) -> Reply:
        how = command.who, command.retained, command.oversized
        typed = read_command(command.topic, command.payload, now, self.plant.zone, *how)
        reply = reply_json(command.topic, typed, self.controller.command(typed, now))
        self.journal.command(command, reply, now)
        return reply

    def _take_forecast(self, offer: ForecastUpdate, now: float) -> Reply | None:
        try:
            self.controller.offer_forecast(offer.name, offer.series, now)
        except InputError as error:
            log.warning("The forecast of %r is refused: %s", offer.name, error)
            return refusal(offer.topic, str(error))
        self._forecasts[offer.name] = offer
        self._memory_is_stale = True
        return None

    def _take_answer(self, answer: SolverAnswer, now: float) -> None:
        taken = False
        if isinstance(answer.outcome, Plan):
            taken = self.controller.take_plan(answer.request, answer.outcome)
        else:
            self.controller.plan_failed(answer.request, answer.outcome)
        if self.sim_sync:
            self.sim_sync.answered(answer.request)
        self.journal.solve(answer, taken, now)

    def _act(self, decision: Decision, now: float, began: float) -> None:
        with self._writing:
            if self._is_stopped:
                return
            if self._saves.due(began, anyway=decision.save):
                self._saved = self.controller.carried()
                self.persistence.keep(CARRIED, self._saved.as_json(), DISK_WAIT if decision.save else 0.0)
            self.connections.io.write(decision.writes, refresh=decision.is_writing)
        if request := decision.request:
            self.solvers.ask(request, began)
            if self.sim_sync:
                self.sim_sync.asked(request, now)

    def _report(self, decision: Decision, now: float, old_plan: Plan | None) -> View:
        controller, topics = self.controller, self.connections.topics
        moment = controller.moment()
        measured = dict(controller.measured)
        view = View(
            now, state_json(controller), controller.plan, overrides_json(controller), measured, moment
        )
        if view.plan and view.plan is not old_plan:
            topics.plan(view.plan)
            self.journal.plan(view.plan)
        self.journal.observe(view)
        topics.overrides(view.overrides)
        if moment:
            topics.bookings(moment.carried.bookings)
        if self._states.due(time.monotonic(), anyway=decision.changed):
            topics.state(view.state)
        if self._samples.due(now, anyway=decision.changed):
            self.journal.sample(controller, decision, now)
        for raised, alarms in ((False, decision.cleared), (True, decision.raised)):
            for alarm in alarms:
                self.journal.alarm(alarm.name, alarm.cause, alarm.since, now, raised=raised)
        return view

    def _remember(self, now: float) -> None:
        if self._errors.due(now):
            self.journal.forecasts(self.forecaster.errors(), self.forecaster.ages(now), now)
            self._memory_is_stale = True
        if self._memory_is_stale and self._memories.due(time.monotonic()):
            self.persistence.keep(FORECASTS, self.forecaster.memory())
            self._memory_is_stale = False
