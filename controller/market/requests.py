"""Costing a request for flexibility: the plant's own plan against trials that keep the promise."""

from dataclasses import dataclass, field, replace
from math import floor
from typing import Any

import numpy as np

from stoker.controller.billing.books import Books, Exchange, Promise
from stoker.controller.billing.settlement import declared_at
from stoker.controller.billing.statement import exchange_json
from stoker.controller.market.schedules import planned_exchange
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Flexibility
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.solve.request import Effort, Planner, PlanRequest
from stoker.controller.timeline import HOUR, Floats

NO_SHORTFALL = 1e-3  # kWh
BISECTIONS = 6
GRAIN = 0.1  # kW, to which a share is rounded down


@dataclass(frozen=True)
class FlexRequest:
    """`kw` less import from `start` to `end`, or more if it is negative, for `price` per kWh."""

    id: str | int | None
    kw: float
    start: float
    end: float
    price: float

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR


@dataclass(frozen=True)
class Verdict:
    """The promise that is worth making, if there is one, with the reason and the figures of the reply."""

    promise: Promise | None
    reason: str
    figures: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Option:
    promise: Promise
    cost: float
    kwh: float  # that would be delivered
    penalty: float = 0.0

    @property
    def payment(self) -> float:
        return self.promise.price * self.kwh

    def gain(self, margin: float) -> float:
        return self.payment - self.cost - self.penalty - margin * self.kwh


def reopened(plan: Plan) -> Plan:
    """As the start of a re-plan in which every decision is open to change."""
    return replace(plan, seed=replace(plan.seed, searched=None))


def added_shortfall(plan: Plan, without: Plan) -> float:
    return sum(s.kwh for s in plan.shortfalls) - sum(s.kwh for s in without.shortfalls)


def added_cost(plant: Plant, plan: Plan, without: Plan) -> float:
    """With the worth of stored energy."""
    return max(plan.objective - without.objective, 0.0) / (plant.objective.money or 1.0)


@dataclass(frozen=True, eq=False)
class RequestCosting:
    """A job for the market's solver. It touches nothing that the loop uses."""

    plant: Plant
    grid: str
    terms: Flexibility
    request: FlexRequest
    inputs: PlanInputs
    books: Books
    plan: Plan

    def run(self, planner: Planner) -> Verdict:
        request, terms = self.request, self.terms
        without = self._trial(planner, reopened(self.plan))
        baseline = self._baseline(without)
        whole = Promise(request.id, baseline, request.kw, request.price, terms.penalty or 0.0)
        trial = self._trial(planner, without, whole)
        if (missing := added_shortfall(trial, without)) <= NO_SHORTFALL:
            cost = added_cost(self.plant, trial, without)
            return self._verdict(_Option(whole, cost, abs(request.kw) * request.hours))
        edges = baseline.start + baseline.step * np.arange(len(baseline.values) + 1)
        moved = np.array(baseline.values) - planned_exchange(trial, self.grid).mean_over(edges)
        reached = np.nan_to_num(moved * np.sign(request.kw)).clip(0.0, abs(request.kw))
        options = [
            self._share(planner, without, whole, reached) if terms.partial else None,
            self._with_penalty(planner, without, whole, reached) if terms.penalty is not None else None,
        ]
        if best := max(filter(None, options), key=lambda option: option.gain(terms.margin), default=None):
            return self._verdict(best)
        return Verdict(None, f"the plant cannot deliver it: {missing:,.1f} kWh would be missing")

    def _trial(self, planner: Planner, previous: Plan, *promises: Promise) -> Plan:
        inputs = replace(self.inputs, books=replace(self.books, promises=(*self.books.promises, *promises)))
        return planner.plan(PlanRequest(inputs, previous, effort=Effort.of(self.plant.control)))

    def _baseline(self, plan: Plan) -> Exchange:
        """The declared exchange, or where there is none, the plan's."""
        request, stated, values = self.request, self.inputs.profiles[SITE].get("profile"), []
        step, planned = self.plant.control.step, planned_exchange(plan, self.grid).values
        for moment in (
            request.start + step * np.arange(round((request.end - request.start) / step))
        ).tolist():
            place = plan.timeline.index_at(moment) or 0
            declared = declared_at(self.books, moment, None if stated is None else float(stated[place]))
            values.append(round(float(planned[place]), 6) if declared is None else declared)
        return Exchange(request.start, step, tuple(values))

    def _share(self, planner: Planner, without: Plan, whole: Promise, reached: Floats) -> _Option | None:
        """The most kW that can be kept up for the whole window: from the trial's least to its mean."""
        low, high, best = rounded_down(reached.min()), rounded_down(reached.mean()), None
        candidates = [high, low]
        for _ in range(len(candidates) + BISECTIONS):
            kw = candidates.pop(0) if candidates else rounded_down((low + high) / 2)
            if kw <= (abs(best.promise.kw) if best else 0.0):
                continue
            promise = replace(whole, kw=kw if whole.kw > 0 else -kw, asked=whole.kw)
            trial = self._trial(planner, without, promise)
            if added_shortfall(trial, without) <= NO_SHORTFALL:
                low, best = (
                    kw,
                    _Option(promise, added_cost(self.plant, trial, without), kw * self.request.hours),
                )
            else:
                low, high = low if low < kw else 0.0, kw
        return best

    def _with_penalty(
        self, planner: Planner, without: Plan, whole: Promise, reached: Floats
    ) -> _Option | None:
        firm = [rounded_down(kw) for kw in reached.tolist()]
        values = tuple(kw if whole.kw > 0 else -kw for kw in firm)
        promise = replace(whole, firm=replace(whole.baseline, values=values))
        if (
            not any(firm)
            or added_shortfall(trial := self._trial(planner, without, promise), without) > NO_SHORTFALL
        ):
            return None
        kwh = sum(firm) * whole.baseline.step / HOUR
        penalty = whole.penalty * (abs(whole.kw) * self.request.hours - kwh)
        return _Option(promise, added_cost(self.plant, trial, without), kwh, penalty)

    def _verdict(self, option: _Option) -> Verdict:
        promise, asked = option.promise, abs(self.request.kw)
        figures: dict[str, Any] = {"cost": round(option.cost, 4), "payment": round(option.payment, 4)}
        figures |= {"kw": abs(promise.kw), "extent": "whole"}
        terms = f"it costs {option.cost:,.2f} {self.plant.site.currency} and pays {option.payment:,.2f}"
        if promise.firm:
            missing = asked * self.request.hours - option.kwh
            figures |= {"extent": "whole_with_penalty", "penalty": round(option.penalty, 4)}
            terms += f"; {missing:,.1f} kWh cannot be delivered, for a penalty of {option.penalty:,.2f}"
        elif promise.asked is not None:
            figures["extent"] = "share"
            terms = f"the plant can deliver {abs(promise.kw):g} of the {asked:g} kW; for that share {terms}"
        if option.gain(self.terms.margin) < 0:
            return Verdict(None, f"the price is too low: {terms}", figures)
        return Verdict(
            promise, terms, figures | {"baseline": exchange_json(promise.baseline, self.plant.zone)}
        )


def rounded_down(kw: float) -> float:
    return round(floor(kw / GRAIN + 1e-3) * GRAIN, 6)
