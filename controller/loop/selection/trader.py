"""Dealings with the market: declaring tomorrow's exchange, and costing requests for flexibility.

A request is costed by two plans from one situation: the plant's own, and a trial that keeps the promise.
"""

from collections import deque
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

import numpy as np

from stoker.controller.billing.books import Books, Exchange, Promise
from stoker.controller.billing.settlement import declared_at
from stoker.controller.billing.statement import exchange_json
from stoker.controller.loop.operator.commands import Refusal
from stoker.controller.loop.operator.flex_requests import FlexRequest
from stoker.controller.loop.saved_state import Mode
from stoker.controller.loop.selection.triggers import ReplanScheduler
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Flexibility
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.values import format_duration
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, local_day, to_seconds

TOPIC = "request/set"
MOST_WAITING = 8
LONGEST_WAIT = 10 * MINUTE
NO_SHORTFALL = 1e-3  # kWh


@dataclass(eq=False)
class PendingRequest:
    """A request, and its `reply` once there is one."""

    id: str | int | None
    asked: float
    reply: dict[str, Any] | None = None

    def answer(self, accepted: bool, reason: str, **figures: object) -> None:
        self.reply = {"id": self.id, "topic": TOPIC, "accepted": accepted, "reason": reason, **figures}


@dataclass(frozen=True)
class _Trial:
    request: PlanRequest
    without: Plan
    promise: Promise


class Trader:
    """Declares tomorrow's exchange, and costs requests for flexibility."""

    def __init__(self, plant: Plant, books: Books, planning: ReplanScheduler) -> None:
        self._plant, self._books, self._planning = plant, books, planning
        self._grid = plant.market.grid if plant.market else ""
        self._terms = (plant.market.requests if plant.market else None) or Flexibility()
        self._waiting: deque[tuple[PendingRequest, FlexRequest]] = deque()
        self._trial: _Trial | None = None
        self.revision = 0  # grows with each declaration and each promise

    def hear(self, id: str | int | None, offer: FlexRequest | str, now: float) -> PendingRequest:
        enquiry = PendingRequest(id, now)
        try:
            self._check_open()
            if isinstance(offer, str):
                raise Refusal(offer)
            if not self._is_settled(enquiry, offer):
                self._check_window(offer, now)
                self._waiting.append((enquiry, offer))
                self._planning.reconsider()
        except Refusal as refusal:
            enquiry.answer(False, str(refusal))
        return enquiry

    def _check_open(self) -> None:
        if not (self._plant.market and self._plant.market.requests):
            raise Refusal("this plant takes no requests: its file has no market.requests")
        if len(self._waiting) >= MOST_WAITING:
            raise Refusal(f"{MOST_WAITING} requests are already waiting to be costed")

    def _check_window(self, offer: FlexRequest, now: float) -> None:
        control = self._plant.control
        if offer.start < now - INSTANT:
            raise Refusal("its window has already begun")
        if offer.start < now + self._terms.notice - INSTANT:
            raise Refusal(f"the plant needs {format_duration(self._terms.notice)} of notice")
        if offer.end > now + control.horizon + INSTANT:
            raise Refusal(f"it ends beyond the horizon of {format_duration(control.horizon)}")

    def _is_settled(self, enquiry: PendingRequest, offer: FlexRequest) -> bool:
        """By a promise that stands."""
        for promise in self._books.promises:
            window = promise.baseline
            if enquiry.id is not None and promise.id == enquiry.id:
                is_same = offer == FlexRequest(promise.kw, window.start, window.end, promise.price)
                enquiry.answer(
                    is_same, "a duplicate: it was accepted before" if is_same else "a duplicate id"
                )
            elif (
                offer.start < window.end - INSTANT
                and window.start < offer.end - INSTANT
                and not enquiry.reply
            ):
                enquiry.answer(False, "it overlaps a request that was accepted")
        return enquiry.reply is not None

    def keep_up(self, now: float, mode: Mode) -> None:
        """Each poll: forget what is over, give up on what has waited too long, and declare if it is time."""
        market, books = self._plant.market, self._books
        if market is None:
            return
        books.declared = tuple(exchange for exchange in books.declared if exchange.end > now)
        books.promises = tuple(promise for promise in books.promises if promise.baseline.end > now)
        if self._waiting and abs(now - self._waiting[0][0].asked) > max(
            LONGEST_WAIT, self._plant.control.poll
        ):
            self._answer(False, "no plan could be made in time to cost it")
        if market.declared and market.declared.publish_at is not None and mode != "safe":
            self._declare(market.declared.publish_at, now)

    def _declare(self, clock: time, now: float) -> None:
        zone, step, plan = self._plant.zone, self._plant.control.step, self._planning.plan
        due, start, end = (
            to_seconds(datetime.combine(date.fromordinal(local_day(now, zone) + ahead), at), zone)
            for ahead, at in ((0, clock), (1, time(0)), (2, time(0)))
        )
        if plan is None or plan.timeline.start < due - INSTANT or plan.timeline.end < end - INSTANT:
            return
        if declared_at(self._books, start, None) is None:
            values = (round(self._planned(plan, at), 3) + 0.0 for at in np.arange(start, end, step).tolist())
            self._books.declared += (Exchange(start, step, tuple(values)),)
            self.revision += 1

    def _planned(self, plan: Plan, moment: float) -> float:
        (flow,) = plan.units[self._grid].flows.values()
        return float(flow[plan.timeline.index_at(moment)])

    @property
    def is_costing(self) -> bool:
        return bool(self._waiting)

    def interrupt(self) -> None:
        """A newer request for a plan has outdated the trial."""
        self._trial = None

    def trial(self) -> PlanRequest | None:
        """For the oldest request, once the plant's own plan is up to date."""
        plan, inputs = self._planning.plan, self._planning.inputs
        while self._waiting and not self._trial and not self._planning.is_busy:
            enquiry, offer = self._waiting[0]
            if self._is_settled(enquiry, offer):
                self._waiting.popleft()
            elif self._planning.failure or not (plan and inputs and inputs.books):
                self._answer(False, "there is no plan to cost it against")
            elif not plan.timeline.start - INSTANT <= offer.start < offer.end <= plan.timeline.end + INSTANT:
                self._answer(False, "its window is not within the plan")
            else:
                promise = Promise(enquiry.id, self._baseline(offer, plan, inputs), offer.kw, offer.price)
                books = replace(inputs.books, promises=(*self._books.promises, promise))
                request = PlanRequest(
                    replace(inputs, books=books), plan, effort=Effort.of(self._plant.control)
                )
                self._trial = _Trial(request, plan, promise)
                return request
        return None

    def _baseline(self, offer: FlexRequest, plan: Plan, inputs: PlanInputs) -> Exchange:
        """The declared exchange, or where there is none, the plan's."""
        stated, step, values = inputs.profiles[SITE].get("profile"), self._plant.control.step, []
        for moment in np.arange(offer.start, offer.end - INSTANT, step).tolist():
            given = None if stated is None else float(stated[plan.timeline.index_at(moment)])
            declared = declared_at(self._books, moment, given)
            values.append(round(self._planned(plan, moment), 6) if declared is None else declared)
        return Exchange(offer.start, step, tuple(values))

    def awaits(self, request: PlanRequest) -> bool:
        return self._trial is not None and request is self._trial.request

    def fail(self, cause: str) -> None:
        self._answer(False, f"it could not be costed: {cause}")

    def judge(self, plan: Plan, mode: Mode) -> None:
        """`plan` answers the trial."""
        assert self._trial
        without, promise, money = self._trial.without, self._trial.promise, self._plant.site.currency
        kwh = abs(promise.kw) * (promise.baseline.end - promise.baseline.start) / HOUR
        cost = max(plan.objective - without.objective, 0.0) / self._plant.objective.money
        figures = {"cost": round(cost, 4), "payment": round(promise.price * kwh, 4)}
        terms = f"it costs {cost:,.2f} {money} and pays {promise.price * kwh:,.2f}"
        if (missing := _shortfall(plan) - _shortfall(without)) > NO_SHORTFALL:
            self._answer(False, f"the plant cannot deliver it: {missing:,.1f} kWh would be missing")
        elif promise.price * kwh < cost + self._terms.margin * kwh:
            self._answer(False, f"the price is too low: {terms}", **figures)
        elif mode != "auto":
            self._answer(False, f"in {mode} mode nothing can be delivered; {terms}", **figures)
        else:
            self._books.promises += (promise,)
            self.revision += 1
            self._planning.outdate()
            self._answer(True, terms, **figures, baseline=exchange_json(promise.baseline, self._plant.zone))

    def _answer(self, accepted: bool, reason: str, **figures: object) -> None:
        self._waiting.popleft()[0].answer(accepted, reason, **figures)
        self._trial = None


def _shortfall(plan: Plan) -> float:
    return sum(shortfall.kwh for shortfall in plan.shortfalls)
