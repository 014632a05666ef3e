"""When to ask for a plan, which answer to take, and how far to trust the plan in hand."""

from dataclasses import replace

import numpy as np

from stoker.controller.loop.dispatch.proposals import PlanStep
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import INSTANT, MINUTE

FAR_FROM_PLAN = 0.1  # of a store's capacity
LEAST_GAIN = 1e-6
SHORTEST_SEARCH = 5.0
FIRST_ANSWER = 30.0  # seconds, however short the step: the solver has yet to start and build its model


class ReplanScheduler:
    """Decides when to ask for a plan, and holds the plan in use."""

    def __init__(self, topology: Topology, thorough: bool) -> None:
        self._topology, self._control, self._searches = topology, topology.control, thorough
        self._pause = min(MINUTE, self._control.step / 2)  # between plans that are only advisable
        self.plan: Plan | None = None
        self.failure = ""
        self.inputs: PlanInputs | None = None
        self._step: PlanStep | None = None
        self._pending: PlanRequest | None = None
        self._longest_wait = max(self._control.step, 2 * self._control.time_limit + MINUTE)
        self._asked_at = self._sent_at = self._waiting_since = -np.inf
        self._is_outdated = True  # by an event: the plan in hand, and any answer under way
        self._is_advisable = self._may_search = self._reopens = False

    def outdate(self) -> None:
        self._is_outdated, self._pending = True, None

    def advise(self) -> None:
        self._is_advisable = True

    def renew(self) -> None:
        """Ask again as soon as the solver is free."""
        self._asked_at = -np.inf

    def reconsider(self) -> None:
        """The same, with every decision open to change."""
        self._reopens = True
        self.renew()

    def start_over(self) -> None:
        self._waiting_since = -np.inf
        self.outdate()

    @property
    def is_busy(self) -> bool:
        return self._pending is not None and not self._pending.thorough

    def is_due(self, now: float, step_start: float) -> bool:
        """A solve that is under way is left to finish, unless an event has outdated it."""
        if self._is_outdated:
            return True
        if self.is_busy and now - self._sent_at > self._longest_wait:  # its answer has been lost
            self.fail(self._pending, "the solver has not answered")
            return True
        if self.is_busy:
            return False
        if self._asked_at < step_start - INSTANT:
            return True
        return (self._is_advisable or bool(self.failure)) and now - self._asked_at >= self._pause - INSTANT

    def ask(self, inputs: PlanInputs, now: float) -> PlanRequest:
        if self._waiting_since == -np.inf:
            self._waiting_since = now
        previous = self.plan if self.plan and self.plan.timeline.index_at(now) is not None else None
        if previous and self._reopens:
            previous, self._reopens = replace(previous, seed=replace(previous.seed, searched=None)), False
        self._pending = PlanRequest(inputs, previous, effort=Effort.of(self._control), quick=True)
        self._sent_at = now
        self._asked_at, self._is_outdated, self._is_advisable, self._may_search = now, False, False, False
        return self._pending

    def search(self, now: float) -> PlanRequest | None:
        """A full search of the situation of the plan in hand, in half of what is left of the step."""
        if not self._may_search or self.plan is None or self.inputs is None:
            return None
        self._may_search = False
        seconds = min(self._control.time_limit, (float(self.plan.timeline.ends[0]) - now) / 2)
        if seconds < SHORTEST_SEARCH:
            return None
        effort = replace(Effort.of(self._control), time_limit=seconds)
        self._pending = PlanRequest(self.inputs, self.plan, thorough=True, effort=effort)
        return self._pending

    def take(self, request: PlanRequest, plan: Plan) -> bool:
        if request is not self._pending:
            return False
        if flaw := self._flaw(request, plan):
            self.fail(request, flaw)
            return False
        self._pending = None
        if request.thorough and not self._improves(plan, request.inputs):
            return False
        self.plan, self.inputs, self._step, self.failure = plan, request.inputs, None, ""
        self._waiting_since = -np.inf
        self._may_search = self._searches and not request.thorough and plan.status != "optimal"
        return True

    def fail(self, request: PlanRequest | None, cause: str) -> None:
        if request and request is self._pending:
            self._pending = None
            if not request.thorough:
                self.failure, self._waiting_since = cause or "the solver failed", -np.inf

    def _flaw(self, request: PlanRequest, plan: Plan) -> str:
        """Planners check their plans. This only keeps a broken planner from breaking the loop."""
        steps = len(request.inputs.timeline)
        if len(plan.timeline) != steps or not plan.units.keys() >= self._topology.plant.machines.keys():
            return "the solver's answer is for another plant or horizon"
        for unit in plan.units.values():
            columns = [*unit.flows.values(), unit.running, unit.output, unit.mode, unit.soc]
            if any(c is not None and (len(c) != steps or not np.isfinite(c).all()) for c in columns):
                return "the solver's answer holds values that are not numbers"
        return ""

    def _improves(self, plan: Plan, inputs: PlanInputs) -> bool:
        """A start or a stop that has been ordered since cannot be taken back."""
        if self.plan is None or plan.objective >= self.plan.objective - LEAST_GAIN * abs(self.plan.objective):
            return False
        old, new = self.plan.activities(0), plan.activities(0)
        switching = (name for name, unit in self._topology.converters.items() if unit.switches)
        names = (*switching, *self._topology.others)
        return all(old[name].running in (new[name].running, inputs.state[name].running) for name in names)

    def is_waiting(self, now: float) -> bool:
        """Whether an answer is so near that the machines should stay as they are."""
        patience = max(self._control.patience, FIRST_ANSWER if self.plan is None else 0.0)
        return not self.failure and now - self._waiting_since < patience

    def waited(self, now: float) -> float:
        return now - self._waiting_since if self._waiting_since > -np.inf else 0.0

    def step_at(self, now: float) -> PlanStep | None:
        if self.plan is None or self.inputs is None:
            return None
        if self._step and self.is_waiting(now) and self._covers(self._step, now, self._control.step):
            return self._step
        if not (self._step and self._covers(self._step, now, 0.0)):
            index = self.plan.timeline.index_at(now)
            self._step = None if index is None else PlanStep(self._topology, self.plan, self.inputs, index)
        return self._step

    @staticmethod
    def _covers(step: PlanStep, now: float, overrun: float) -> bool:
        edges = step.plan.timeline.edges
        return bool(edges[step.step] - INSTANT <= now < edges[step.step + 1] + overrun - INSTANT)

    def is_fresh(self, now: float) -> bool:
        if self.failure or self._step is None:
            return False
        return self._step.step == 0 and (self.is_waiting(now) or not self.is_busy)

    def has_strayed(self, name: str, soc: float, now: float) -> bool:
        """Whether a store is far from where the plan's first step should have brought it."""
        if self.plan is None or self.inputs is None:
            return False
        start, ends = self.inputs.state[name].soc, self.plan.units[name].soc
        if start is None or ends is None:
            return False
        edges = self.plan.timeline.edges
        share = min((now - edges[0]) / (edges[1] - edges[0]), 1.0)
        return bool(abs(soc - start - share * (ends[0] - start)) > FAR_FROM_PLAN)
