"""The poll job: read, let the controller decide, write, and tell everyone."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass

from stoker.adapters.persistence import CARRIED, FORECASTS, StatePersistence
from stoker.adapters.throttle import Throttle
from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller, Decision
from stoker.controller.loop.selection.trader import TOPIC as REQUESTS
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import HOUR, MINUTE
from stoker.daemon.annual_pricing import AnnualPricingWorker
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.connections import PlantConnections
from stoker.daemon.events import EventLog
from stoker.daemon.inbox import Command, ForecastUpdate, InboxMessage, Reply, SolverAnswer, refusal
from stoker.daemon.market import MarketPublisher
from stoker.daemon.sim_sync import SIMULATOR_WAIT, SimulatorSync
from stoker.daemon.solvers import Solvers
from stoker.hmi.view import View

log = logging.getLogger(__name__)

# Seconds that a poll gives a part that is usually prompt. One that is late is not waited for again.
DEVICE_WAIT = 0.25
DISK_WAIT = 0.1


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
    annual_pricing: AnnualPricingWorker | None = None

    def __post_init__(self) -> None:
        self._samples = Throttle(self.plant.control.poll / 2)
        self._states, self._saves = Throttle(10.0), Throttle(MINUTE)  # these two in wall time
        self._memories, self._errors = Throttle(10.0), Throttle(HOUR)
        self._memory_is_stale = False
        self._bills = Throttle(MINUTE)
        self.market_publisher = MarketPublisher(
            self.plant, self.controller, self.connections.topics, self.journal
        )
        self.sim_sync = (
            SimulatorSync(self.plant, self.clock, self.connections)
            if isinstance(self.clock, SimulatedClock)
            else None
        )

    def poll(self, messages: list[InboxMessage], alarms: Mapping[str, str | None]) -> View:
        self._follow_clock()
        snapshot = self.connections.snapshot(self.plant.control, self._device_wait)
        now, began, plan = snapshot.time, time.monotonic(), self.controller.plan
        for name, cause in alarms.items():
            self.controller.set_alarm(name, cause)
        replies = [(message, self._open(message, now)) for message in messages]
        decision = self.controller.poll(snapshot)
        self._act(decision, now, began)
        view = self._report(decision, now, plan)
        for message, reply in replies:  # last, so that what was accepted is saved and in force
            if reply and not isinstance(message, SolverAnswer):
                message.reply.set_result(reply)
        self.market_publisher.report(now)
        if self._bills.due(now):
            self.market_publisher.bill(now)
        self._remember(now)
        if self.annual_pricing:
            self.annual_pricing.serve(self.controller, now)
        if self.sim_sync:
            self.sim_sync.let_run(now)
        return view

    def let_go(self) -> bool:
        """Write the safe values, unless the file says otherwise. False if one has not arrived."""
        arrived = self.connections.write_last(self.controller.release())
        self.persistence.keep(CARRIED, self.controller.carried().as_json())
        self.persistence.keep(FORECASTS, self.forecaster.memory())
        self.connections.topics.state(self.controller.state())
        self.market_publisher.close(self.clock.now())
        return arrived

    def close_solvers(self) -> None:
        self.solvers.close()
        if self.annual_pricing:
            self.annual_pricing.close()

    @property
    def _device_wait(self) -> float:
        return SIMULATOR_WAIT if self.sim_sync else min(DEVICE_WAIT, self.plant.control.poll / 2)

    def _follow_clock(self) -> None:
        if step := self.clock.settle():
            log.warning("The clock was set %s by %.1f s", "forward" if step > 0 else "back", abs(step))
            self.controller.clock_stepped(step)

    def _open(self, message: InboxMessage, now: float) -> Reply | None:
        if isinstance(message, Command) and message.topic == REQUESTS:
            self.market_publisher.enquire(message, now)
            return None
        if isinstance(message, Command):
            return self._obey(message, now)
        if isinstance(message, ForecastUpdate):
            return self._take_forecast(message, now)
        self._take_answer(message, now)
        return None

    def _obey(self, command: Command, now: float) -> Reply:
        flags = {"retained": command.retained, "oversized": command.oversized}
        reply = self.controller.command(command.topic, command.payload, now, who=command.who, **flags)
        self.journal.command(command, reply, now)
        return reply

    def _take_forecast(self, offer: ForecastUpdate, now: float) -> Reply | None:
        try:
            self.forecaster.offer(offer.name, offer.series, now)
        except InputError as error:
            log.warning("The forecast of %r is refused: %s", offer.name, error)
            return refusal(offer.topic, str(error))
        self.controller.replan()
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
        if self._saves.due(began, anyway=decision.save):
            self.persistence.keep(
                CARRIED, self.controller.carried().as_json(), DISK_WAIT if decision.save else 0.0
            )
        self.connections.io.write(decision.writes)
        if request := decision.request:
            self.solvers.ask(request, began)
            if self.sim_sync:
                self.sim_sync.asked(request, now)

    def _report(self, decision: Decision, now: float, old_plan: Plan | None) -> View:
        controller, topics = self.controller, self.connections.topics
        moment = controller.moment() if self.plant.connections.web else None
        measured = dict(controller.measured)
        view = View(now, controller.state(), controller.plan, controller.overrides(), measured, moment)
        if view.plan and view.plan is not old_plan:
            topics.plan(view.plan)
            self.journal.plan(view.plan)
        topics.overrides(view.overrides)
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
