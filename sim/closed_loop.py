"""The controller and the simulator, joined without sockets or a wall clock."""

import logging
from time import perf_counter

from stoker.adapters.market_messages import read_message
from stoker.controller.errors import PlanningError
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller, Decision
from stoker.controller.loop.snapshot import Quality, Reading, Snapshot
from stoker.controller.market.enquiries import REQUEST_TOPIC, Enquiry
from stoker.controller.market.participant import run_job
from stoker.controller.plant.wiring import is_written
from stoker.controller.solve.request import Planner, PlanRequest
from stoker.controller.timeline import iso_time
from stoker.controller.year.pricing import AnnualPricer
from stoker.sim.simulator import Simulator

log = logging.getLogger(__name__)

MOST_TOLD = 5  # failed plans; the rest are only counted


class ClosedLoop:
    """Polls a controller against the simulator. A plan takes `latency` simulated seconds to come back."""

    def __init__(
        self,
        simulator: Simulator,
        controller: Controller,
        sight: Foresight,
        planner: Planner | None,
        latency: float = 0.0,
    ) -> None:
        self.simulator, self.controller, self._sight, self._planner = simulator, controller, sight, planner
        self._latency, self._deciding = latency, 0.0  # the latter in real seconds, for the last request
        self._asked: tuple[PlanRequest, float] | None = None  # the request being solved, and when it is done
        self.replan_seconds: list[float] = []
        self.failures: list[str] = []
        self._write_errors: dict[str, str] = {}
        self._enquiries: list[Enquiry] = []  # the scenario's requests

    def poll(self) -> Decision:
        """Read, decide and write; and plan, if the controller asks for it."""
        self._sight.reveal(self.simulator.now)
        snapshot, market = self._snapshot(), self.controller.market
        for payload in self.simulator.faults.take_messages(snapshot.time):
            message = read_message(REQUEST_TOPIC, payload, self.simulator.plant, snapshot.time)
            self._enquiries.append(market.enquiries.submit(message, snapshot.time))
        while True:
            if self._asked and self._asked[1] <= snapshot.time:
                (request, _), self._asked = self._asked, None
                self._plan(request, perf_counter() - self._deciding)
            began = perf_counter()
            decision, self._deciding = self._decide(snapshot), perf_counter() - began
            if decision.request:
                self._asked = decision.request, snapshot.time + self._latency
            for job in (jobs := market.take_jobs()):
                assert self._planner is not None, "without a plan there is nothing to cost"
                market.enquiries.take(job, run_job(job, self._planner))
            if not jobs and (self._latency or not decision.request):
                break
        if operator := self.simulator.utility.market:
            operator.hear(self.controller.books, [each.reply for each in self._enquiries if each.reply])
        return decision

    def update_trajectory(self, pricer: AnnualPricer) -> None:
        """Work out new prices for the yearly rules, if they are due."""
        if request := self.controller.trajectory_request(self.simulator.now):
            try:
                self.controller.take_trajectory(request, pricer.trajectory(request))
            except PlanningError as error:
                self.controller.take_trajectory(request, str(error))

    def _snapshot(self) -> Snapshot:
        simulator, now = self.simulator, self.simulator.now
        values = simulator.read() | simulator.plc.values
        readings = {
            point: Reading(values[point], now)
            if point in values and simulator.answers_in_time(point)
            else Reading(None, now, "no reply", Quality.NO_CONTACT)
            for point in simulator.plant.points
            if point in values or not is_written(point)
        }
        return Snapshot(now, readings, dict(self._write_errors))

    def _decide(self, snapshot: Snapshot) -> Decision:
        decision = self.controller.poll(snapshot)
        for point, value in decision.writes.items():
            self.simulator.write(point, value)
            if self.simulator.answers_in_time(point):
                self._write_errors.pop(point, None)
            else:
                self._write_errors[point] = "no reply"
        return decision

    def _plan(self, request: PlanRequest, began: float) -> None:
        assert self._planner is not None, "rules ask for no plan"
        try:
            plan = self._planner.plan(request)
        except PlanningError as error:
            self.failures.append(str(error))
            if len(self.failures) <= MOST_TOLD:
                when = iso_time(self.simulator.now, self.simulator.plant.zone)
                log.warning("No plan at %s: %s", when, error)
            self.controller.plan_failed(request, str(error))
        else:
            self.replan_seconds.append(perf_counter() - began)
            self.controller.take_plan(request, plan)
