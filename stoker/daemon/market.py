"""The bill and the market, as the outside world hears of them, and the market's own solver processes."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from queue import SimpleQueue

from stoker.adapters.market_messages import read_message
from stoker.adapters.schedule_files import archive
from stoker.adapters.state_payloads import live_bill_json
from stoker.adapters.worker import Worker
from stoker.controller.billing.books import Declaration, Exchange
from stoker.controller.billing.statement import declaration_json, promise_json
from stoker.controller.loop.controller import Controller
from stoker.controller.market.enquiries import Enquiry, Job, Outcome
from stoker.controller.market.participant import run_job
from stoker.controller.market.schedules import whole_version
from stoker.controller.plant.plant import Plant
from stoker.daemon.events import EventLog
from stoker.daemon.inbox import Command
from stoker.daemon.mqtt_api import MqttApi
from stoker.daemon.solvers import PlanSolver, SolverFactory

log = logging.getLogger(__name__)

RETRY = 10.0  # seconds between attempts on a full disk


class _CostingWorker:
    """A thread and a solver process of low priority. The process starts with the first job."""

    def __init__(self, make: Callable[[], PlanSolver], outcomes: SimpleQueue[tuple[Job, Outcome]]) -> None:
        self._solver, self._outcomes = make(), outcomes
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        self._worker = Worker("market", self._run)
        self._worker.start()

    def ask(self, job: Job) -> None:
        self._jobs.put(job)
        self._worker.wake()

    def close(self) -> None:
        self._worker.stop()
        self._solver.close()
        self._worker.stop(timeout=2.0)

    def _run(self) -> None:
        while not self._jobs.empty():
            job = self._jobs.get()
            try:
                self._outcomes.put((job, run_job(job, self._solver)))
            except Exception as error:
                log.exception("The market's solver failed")
                self._outcomes.put((job, f"{type(error).__name__}: {error}"))


class _ScheduleArchive:
    """Writes each version of a schedule as CSV, from a thread of its own."""

    def __init__(self, folder: Path, zone: str) -> None:
        self._folder, self._zone = folder, zone
        self._unwritten: dict[Declaration, Exchange] = {}
        self.problem: str | None = None
        self._worker = Worker("schedules", self._write, rest=RETRY)
        self._worker.start()

    def keep(self, version: Declaration, schedule: Exchange) -> None:
        self._unwritten[version] = schedule
        self._worker.wake()

    def close(self) -> None:
        self._worker.finish(2.0)

    def _write(self) -> None:
        if versions := dict(self._unwritten):
            try:
                archive(self._folder, versions, self._zone)
            except OSError as error:
                self.problem = f"a declared schedule cannot be written to {self._folder}: {error.strerror}"
            else:
                self.problem = None
                for version in versions:
                    del self._unwritten[version]


class MarketService:
    """Takes the market's messages, has them costed, and publishes the bill and what was promised.

    Only the poll job calls it, and no method but `close` waits for anything.
    """

    def __init__(
        self,
        plant: Plant,
        controller: Controller,
        topics: MqttApi,
        journal: EventLog,
        factory: SolverFactory,
        state: Path,
    ) -> None:
        self._plant, self._controller, self._topics, self._journal = plant, controller, topics, journal
        self._make_solver = partial(factory, plant, background=True)
        self._workers: dict[type, _CostingWorker] = {}  # one for each kind of job: offers take long
        self._outcomes: SimpleQueue[tuple[Job, Outcome]] = SimpleQueue()
        declares = plant.market and plant.market.declared and plant.market.declared.publish_at is not None
        self._archive = _ScheduleArchive(state, plant.zone) if declares else None
        self._open: list[tuple[Command, Enquiry]] = []
        self._published: dict[str, object] = {}
        self._versions: tuple[Declaration, ...] | None = None

    def enquire(self, command: Command, now: float) -> None:
        flags = {"retained": command.retained, "oversized": command.oversized}
        message = read_message(command.topic, command.payload, self._plant, now, **flags)
        self._open.append((command, self._controller.market.enquiries.submit(message, now)))

    def collect(self) -> None:
        """Before a poll: hand over what has been costed."""
        while not self._outcomes.empty():
            self._controller.market.enquiries.take(*self._outcomes.get())
        if self._archive:
            self._controller.set_alarm("schedule files", self._archive.problem)

    def report(self, now: float) -> None:
        """After the state is saved, so that nothing is promised that a restart could forget."""
        market, books, zone = self._controller.market, self._controller.books, self._plant.zone
        for job in market.take_jobs():
            if type(job) not in self._workers:
                self._workers[type(job)] = _CostingWorker(self._make_solver, self._outcomes)
            self._workers[type(job)].ask(job)
        if self._plant.market:
            self._publish_schedules(now)
            self._retain(
                "request",
                books.promises,
                lambda: {"accepted": [promise_json(p, zone) for p in books.promises]},
            )
            for topic, payload in (("reserves", market.reserves), ("offer", market.enquiries.offers)):
                if payload:
                    self._retain(topic, payload, payload.copy)
        self._reply(now)

    def _publish_schedules(self, now: float) -> None:
        books = self._controller.books
        if books.versions is not self._versions:
            known = {(version.day, version.version) for version in self._versions or ()}
            for version in (v for v in books.versions if (v.day, v.version) not in known):
                if self._archive:
                    self._archive.keep(version, whole_version(books, version))
                if self._versions is not None:  # those from before a restart have been published
                    self._topics.of_the_market("declared/versions", self._declaration(version), retain=False)
            self._versions = books.versions
        days = [schedule.start for schedule in books.declared]
        today = next((schedule.start for schedule in books.declared if schedule.at(now) is not None), None)
        for topic, day in (("declared", max(days, default=None)), ("declared/today", today)):
            latest = next((version for version in reversed(books.versions) if version.day == day), None)
            self._retain(topic, latest, partial(self._declaration, latest))

    def _declaration(self, version: Declaration | None) -> dict[str, object] | None:
        books = self._controller.books
        return declaration_json(version, whole_version(books, version), self._plant.zone) if version else None

    def _retain(self, topic: str, source: object, payload: Callable[[], dict[str, object] | None]) -> None:
        """Publishes the payload whenever what it is made from has changed."""
        if topic not in self._published or self._published[topic] != source:
            self._published[topic] = source
            self._topics.of_the_market(topic, payload())

    def _reply(self, now: float) -> None:
        for command, enquiry in self._open:
            if enquiry.reply:
                self._journal.command(command, enquiry.reply, now)
                command.reply.set_result(enquiry.reply)
        self._open = [(command, enquiry) for command, enquiry in self._open if not enquiry.reply]

    def bill(self, now: float) -> None:
        bill = live_bill_json(self._controller)
        self._topics.bill(bill)
        self._journal.bill(bill, now)

    def refuse_the_rest(self, now: float) -> None:
        self._controller.market.enquiries.close(
            "Stoker stopped or read its plant file again before it was costed"
        )
        self._reply(now)

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()
        if self._archive:
            self._archive.close()
