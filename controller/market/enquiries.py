"""Requests and calls for offers, from their arrival until the market's solver has costed them."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from stoker.controller.billing.books import Books, open_books
from stoker.controller.billing.settlement import declared_at
from stoker.controller.market.offers import Offer, OfferRequest, OfferStudy
from stoker.controller.market.requests import FlexRequest, RequestCosting, Verdict
from stoker.controller.market.schedules import day_after
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Flexibility
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, iso_time

REQUEST_TOPIC, OFFER_TOPIC = "request/set", "offer/set"
MOST_WAITING = 8
LONGEST_WAIT = {REQUEST_TOPIC: 10 * MINUTE, OFFER_TOPIC: HOUR}

Job = RequestCosting | OfferStudy
Outcome = Verdict | list[Offer] | str  # or the cause of there being none


@dataclass(frozen=True)
class BadMessage:
    """A message that could not be read."""

    id: str | int | None
    topic: str
    reason: str


Message = FlexRequest | OfferRequest | BadMessage


@dataclass(eq=False)
class Enquiry:
    """A message, and its `reply` once there is one."""

    message: Message
    asked: float
    reply: dict[str, Any] | None = None
    job: Job | None = None  # while it is being costed
    outcome: Outcome | None = None

    @property
    def topic(self) -> str:
        if isinstance(self.message, BadMessage):
            return self.message.topic
        return REQUEST_TOPIC if isinstance(self.message, FlexRequest) else OFFER_TOPIC

    def answer(self, accepted: bool, reason: str, **figures: object) -> None:
        self.reply = {
            "id": self.message.id,
            "topic": self.topic,
            "accepted": accepted,
            "reason": reason,
            **figures,
        }


@dataclass(frozen=True)
class LoopState:
    """What the market needs to know of the loop. `plan` is None while there is none that is up to date."""

    mode: str
    plan: Plan | None = None
    inputs: PlanInputs | None = None
    has_failed: bool = False  # so that no plan is to be expected


class Enquiries:
    """One queue for each topic, so that a day's offers never keep a request waiting."""

    def __init__(self, plant: Plant, books: Books) -> None:
        self._plant, self._books, self._market = plant, books, plant.market
        self._terms = (plant.market.requests if plant.market else None) or Flexibility()
        self._queues: dict[str, deque[Enquiry]] = {topic: deque() for topic in LONGEST_WAIT}
        self.offers: dict[str, Any] | None = None  # the payload of the `offer` topic

    def submit(self, message: Message, now: float) -> Enquiry:
        enquiry = Enquiry(message, now)
        if reason := self._objection(enquiry, now):
            enquiry.answer(False, reason)
        elif not self._is_settled(enquiry):
            if isinstance(message, FlexRequest) and (reason := self._flaw_of_the_window(message, now)):
                enquiry.answer(False, reason)
            else:
                self._queues[enquiry.topic].append(enquiry)
        return enquiry

    def _objection(self, enquiry: Enquiry, now: float) -> str:
        market, message = self._market, enquiry.message
        if enquiry.topic == REQUEST_TOPIC and not (market and market.requests):
            return "this plant takes no requests: its file has no market.requests"
        if enquiry.topic == OFFER_TOPIC and not (market and market.reserves):
            return "this plant offers no reserve: its file has no market.reserves"
        if isinstance(message, BadMessage):
            return message.reason
        if len(self._queues[enquiry.topic]) >= MOST_WAITING:
            return f"{MOST_WAITING} requests are already waiting to be costed"
        return ""

    def _flaw_of_the_window(self, request: FlexRequest, now: float) -> str:
        control = self._plant.control
        if request.start < now - INSTANT:
            return "its window has already begun"
        if request.start < now + self._terms.notice - INSTANT:
            return f"the plant needs {format_duration(self._terms.notice)} of notice"
        if request.end > now + control.horizon + INSTANT:
            return f"it ends beyond the horizon of {format_duration(control.horizon)}"
        return ""

    def _is_settled(self, enquiry: Enquiry) -> bool:
        """By a promise that stands."""
        if not isinstance(request := enquiry.message, FlexRequest):
            return False
        for promise in self._books.promises:
            window = promise.baseline
            if request.id is not None and promise.id == request.id:
                kw = promise.kw if promise.asked is None else promise.asked
                if request == FlexRequest(promise.id, kw, window.start, window.end, promise.price):
                    enquiry.answer(True, "a duplicate: it was accepted before", kw=abs(promise.kw))
                else:
                    enquiry.answer(False, "a duplicate id")
                return True
            if request.start < window.end - INSTANT and window.start < request.end - INSTANT:
                enquiry.answer(False, "it overlaps a request that was accepted")
        return enquiry.reply is not None

    def jobs(self, now: float, loop: LoopState) -> list[Job]:
        """What is to be costed next: at most one job for each topic, and each only once."""
        jobs = []
        for topic, queue in self._queues.items():
            while queue:
                enquiry = queue[0]
                self._conclude(enquiry, now, loop)
                is_overdue = abs(now - enquiry.asked) > max(LONGEST_WAIT[topic], self._plant.control.poll)
                if is_overdue and not enquiry.reply:
                    enquiry.answer(False, "no plan could be made in time to cost it")
                elif enquiry.job is None and not enquiry.reply and not self._is_settled(enquiry):
                    enquiry.job = self._job(enquiry, now, loop)
                    jobs += [enquiry.job] if enquiry.job else []
                if not enquiry.reply:
                    break
                queue.popleft()
        return jobs

    def _job(self, enquiry: Enquiry, now: float, loop: LoopState) -> Job | None:
        plant, message, plan, inputs = self._plant, enquiry.message, loop.plan, loop.inputs
        if not (plan and inputs and inputs.books and self._market):
            if loop.has_failed:
                enquiry.answer(False, "there is no plan to cost it against")
            return None
        agreed = {"declared": self._books.declared, "promises": self._books.promises}
        books = replace(open_books(plant, plan.timeline.start, inputs.books), **agreed)  # type: ignore[arg-type]
        if isinstance(message, FlexRequest):
            if plan.timeline.start - INSTANT <= message.start < message.end <= plan.timeline.end + INSTANT:
                return RequestCosting(plant, self._market.grid, self._terms, message, inputs, books, plan)
            enquiry.answer(False, "its window is not within the plan")
        elif isinstance(message, OfferRequest):
            if plan.timeline.end >= (end := day_after(now, plant.zone, 2)) - INSTANT:
                return OfferStudy(
                    plant, message, day_after(now, plant.zone), replace(inputs, books=books), plan
                )
            needed = f"{(end - now) / HOUR:.1f} h"
            enquiry.answer(False, f"tomorrow ends in {needed}, which is beyond control.horizon; ask later")
        return None

    def take(self, job: Job, outcome: Outcome) -> None:
        """The answer to a job, to be judged at the next poll. One that was given up meanwhile is dropped."""
        for queue in self._queues.values():
            if queue and queue[0].job is job:
                queue[0].outcome = outcome

    def _conclude(self, enquiry: Enquiry, now: float, loop: LoopState) -> None:
        job, outcome = enquiry.job, enquiry.outcome
        if job is None or outcome is None:
            return
        if isinstance(outcome, str):
            enquiry.answer(False, f"it could not be costed: {outcome}")
        elif not isinstance(outcome, Verdict):
            self._publish(enquiry, outcome, now)
        elif (
            loop.plan or loop.has_failed or outcome.promise is None
        ):  # or else a plan may bring news of a trip
            self._decide(enquiry, job, outcome, now, loop)
            enquiry.job = enquiry.outcome = None

    @property
    def is_costing(self) -> bool:
        return any(queue[0].job and queue[0].outcome is None for queue in self._queues.values() if queue)

    def _decide(self, enquiry: Enquiry, job: Job, verdict: Verdict, now: float, loop: LoopState) -> None:
        """Without an answer, the request is costed again."""
        promise, figures = verdict.promise, verdict.figures
        if promise is None:
            enquiry.answer(False, verdict.reason, **figures)
        elif loop.mode != "auto":
            figures = {key: value for key, value in figures.items() if key != "baseline"}
            enquiry.answer(
                False, f"in {loop.mode} mode nothing can be delivered; {verdict.reason}", **figures
            )
        elif now > promise.baseline.start + self._plant.control.patience:
            enquiry.answer(False, "its window began before it was costed")
        elif not self._is_outdated(job, verdict, loop):
            self._books.promises += (promise,)
            enquiry.answer(True, verdict.reason, **figures)

    def _is_outdated(self, job: Job, verdict: Verdict, loop: LoopState) -> bool:
        """Whether a machine has tripped, or the schedule has changed, while it was being costed."""
        assert verdict.promise and job.inputs.books
        if loop.inputs is None or _held_units(loop.inputs) != _held_units(job.inputs):
            return True
        window = verdict.promise.baseline
        declared = (
            declared_at(self._books, window.start + n * window.step, None) for n in range(len(window.values))
        )
        return any(kw not in (None, used) for kw, used in zip(declared, window.values, strict=True))

    def _publish(self, enquiry: Enquiry, offers: list[Offer], now: float) -> None:
        zone = self._plant.zone
        listed = [offer.as_json(zone) for offer in offers]
        self.offers = {"time": iso_time(now, zone), "currency": self._plant.site.currency, "offers": listed}
        enquiry.answer(True, "tomorrow's blocks are costed", offers=listed)

    def close(self, reason: str) -> None:
        for queue in self._queues.values():
            while queue:
                queue.popleft().answer(False, reason)


def _held_units(inputs: PlanInputs) -> object:
    return {name: (hold.run, hold.until) for name, hold in inputs.holds.items()}
