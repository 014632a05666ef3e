"""The poll job: read, let the controller decide, write, and tell everyone."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from controller.errors import InputError
from controller.forecast.forecaster import Forecaster
from controller.loop.controller import Controller, Decision
from controller.loop.moment import Moment
from controller.loop.trader import TOPIC as REQUESTS
from controller.plan import Plan
from controller.plant.plant import Plant
from controller.timeline import HOUR, MINUTE
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.dealings import Dealings
from stoker.daemon.inbox import Answer, Command, Letter, Offer, Reply, refusal
from stoker.daemon.journal import Journal
from stoker.daemon.keeper import CARRIED, FORECASTS, Keeper
from stoker.daemon.navigation import Navigation
from stoker.daemon.pacer import SIMULATOR_WAIT, Pacer
from stoker.daemon.solvers import Solvers
from stoker.daemon.wires import Wires

log = logging.getLogger(__name__)

# Seconds that a poll gives a part that is usually prompt. One that is late is not waited for again.
DEVICE_WAIT = 0.25
DISK_WAIT = 0.1


@dataclass(frozen=True)
class View:
    """The daemon after one poll, for any thread to read."""

    time: float
    state: Mapping[str, Any]  # the payload of the `state` topic
    plan: Plan | None
    overrides: Mapping[str, Any]
    measured: Mapping[str, float]
    moment: Moment | None  # only if there is a page


class Rhythm:
    """Says yes once in each `interval`, and at once when the clock has gone back."""

    def __init__(self, interval: float) -> None:
        self._interval, self._last = interval, -inf

    def due(self, now: float, anyway: bool = False) -> bool:
        due = anyway or not 0 <= now - self._last < self._interval
        self._last = now if due else self._last
        return due


@dataclass
class Cycle:
    """Lasts as long as one version of the plant file."""

    plant: Plant
    controller: Controller
    forecaster: Forecaster
    clock: Clock
    wires: Wires
    solvers: Solvers
    journal: Journal
    keeper: Keeper
    navigation: Navigation | None = None

    def __post_init__(self) -> None:
        self._samples = Rhythm(self.plant.control.poll / 2)
        self._states, self._saves = Rhythm(10.0), Rhythm(MINUTE)  # these two in wall time
        self._memories, self._errors = Rhythm(10.0), Rhythm(HOUR)
        self._memory_is_stale = False
        self._bills = Rhythm(MINUTE)
        self.dealings = Dealings(self.plant, self.controller, self.wires.topics, self.journal)
        self.pacer = (
            Pacer(self.plant, self.clock, self.wires) if isinstance(self.clock, SimulatedClock) else None
        )

    def poll(self, letters: list[Letter], alarms: Mapping[str, str | None]) -> View:
        self._follow_clock()
        snapshot = self.wires.snapshot(self.plant.control, self._device_wait)
        now, began, plan = snapshot.time, time.monotonic(), self.controller.plan
        for name, cause in alarms.items():
            self.controller.set_alarm(name, cause)
        replies = [(letter, self._open(letter, now)) for letter in letters]
        decision = self.controller.poll(snapshot)
        self._act(decision, now, began)
        view = self._report(decision, now, plan)
        for letter, reply in replies:  # last, so that what was accepted is saved and in force
            if reply and not isinstance(letter, Answer):
                letter.reply.set_result(reply)
        self.dealings.report(now)
        if self._bills.due(now):
            self.dealings.bill(now)
        self._remember(now)
        if self.navigation:
            self.navigation.serve(self.controller, now)
        if self.pacer:
            self.pacer.let_run(now)
        return view

    def let_go(self) -> bool:
        """Write the safe values, unless the file says otherwise. False if one has not arrived."""
        arrived = self.wires.write_last(self.controller.release())
        self.keeper.keep(CARRIED, self.controller.carried().as_json())
        self.keeper.keep(FORECASTS, self.forecaster.memory())
        self.wires.topics.state(self.controller.state())
        self.dealings.close(self.clock.now())
        return arrived

    def close_solvers(self) -> None:
        self.solvers.close()
        if self.navigation:
            self.navigation.close()

    @property
    def _device_wait(self) -> float:
        return SIMULATOR_WAIT if self.pacer else min(DEVICE_WAIT, self.plant.control.poll / 2)

    def _follow_clock(self) -> None:
        if step := self.clock.settle():
            log.warning("The clock was set %s by %.1f s", "forward" if step > 0 else "back", abs(step))
            self.controller.clock_stepped(step)

    def _open(self, letter: Letter, now: float) -> Reply | None:
        if isinstance(letter, Command) and letter.topic == REQUESTS:
            self.dealings.enquire(letter, now)
            return None
        if isinstance(letter, Command):
            return self._obey(letter, now)
        if isinstance(letter, Offer):
            return self._take_forecast(letter, now)
        self._take_answer(letter, now)
        return None

    def _obey(self, command: Command, now: float) -> Reply:
        flags = {"retained": command.retained, "oversized": command.oversized}
        reply = self.controller.command(command.topic, command.payload, now, who=command.who, **flags)
        self.journal.command(command, reply, now)
        return reply

    def _take_forecast(self, offer: Offer, now: float) -> Reply | None:
        try:
            self.forecaster.offer(offer.name, offer.series, now)
        except InputError as error:
            log.warning("The forecast of %r is refused: %s", offer.name, error)
            return refusal(offer.topic, str(error))
        self.controller.replan()
        self._memory_is_stale = True
        return None

    def _take_answer(self, answer: Answer, now: float) -> None:
        taken = False
        if isinstance(answer.outcome, Plan):
            taken = self.controller.take_plan(answer.request, answer.outcome)
        else:
            self.controller.plan_failed(answer.request, answer.outcome)
        if self.pacer:
            self.pacer.answered(answer.request)
        self.journal.solve(answer, taken, now)

    def _act(self, decision: Decision, now: float, began: float) -> None:
        if self._saves.due(began, anyway=decision.save):
            self.keeper.keep(
                CARRIED, self.controller.carried().as_json(), DISK_WAIT if decision.save else 0.0
            )
        self.wires.io.write(decision.writes)
        if request := decision.request:
            self.solvers.ask(request, began)
            if self.pacer:
                self.pacer.asked(request, now)

    def _report(self, decision: Decision, now: float, old_plan: Plan | None) -> View:
        controller, topics = self.controller, self.wires.topics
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
            self.keeper.keep(FORECASTS, self.forecaster.memory())
            self._memory_is_stale = False
