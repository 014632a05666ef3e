"""The plant as a party to the market. It runs beside the control loop, and reaches it only through the books.

The loop tells it the signals, the meter and the plan in hand. It writes schedules, promises and call-offs
into the books, which every plan and the dispatcher read. What needs a solver leaves as a `Job`, to be run
elsewhere, so costing never delays a re-plan.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stoker.controller.billing.books import Books
from stoker.controller.billing.ledger import Ledger
from stoker.controller.billing.settlement import REDECLARATION, obligation_at
from stoker.controller.errors import PlanningError
from stoker.controller.market.call_offs import CallOffs, Signal
from stoker.controller.market.enquiries import Enquiries, Job, LoopState, Outcome
from stoker.controller.market.schedules import Scheduler
from stoker.controller.market.shortfalls import DeliveryWatch, foreseen
from stoker.controller.plan import Plan
from stoker.controller.plant.market import held_quantity, reserve_key
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import DAY, MINUTE, Floats, iso_time

PRICES_OVERDUE = 45 * DAY
LOOK_FOR_PRICES = 15 * MINUTE
ROUNDING = 1e-3  # kW

Prices = Callable[[str, Floats], Floats]  # a series' mean between each two edges, or NaN


def run_job(job: Job, planner: Planner) -> Outcome:
    try:
        return job.run(planner)
    except PlanningError as error:
        return str(error)


class MarketParticipant:
    """Makes the site's promises, and keeps them in the books. For a plant with no market it does nothing."""

    def __init__(self, plant: Plant, books: Books, prices: Prices) -> None:
        self._plant, self._books, self._prices, self._market = plant, books, prices, plant.market
        self._ledger, market = Ledger(plant, books), plant.market
        self.enquiries = Enquiries(plant, books)
        self._call_offs = CallOffs(plant, market, books) if market and market.points else None
        self._scheduler = (
            Scheduler(plant, market, market.declared, books) if market and market.declared else None
        )
        self._looked_at = -np.inf
        self._jobs: list[Job] = []
        self.reserves: dict[str, Any] = {}  # the payload of the `reserves` topic, in kW
        self._delivery = DeliveryWatch(market) if market else None
        self._judged: Plan | None = None
        self._foreseen: dict[str, str] = {}  # these three are alarms
        self._unassured: dict[str, str] = {}
        self._of_call_offs: dict[str, str] = {}
        if self._call_offs is None:  # the plant file no longer has what was called
            books.call_offs, books.call_baseline, books.available = (), None, None

    def hear(
        self,
        now: float,
        signals: Mapping[str, Signal],
        terms: Mapping[str, float],
        plan: Plan | None,
        exchange: float,
    ) -> None:
        """Before the loop decides, so that a call-off is followed in the poll that brings it."""
        if self._call_offs and self._delivery and self._market:
            self._call_offs.follow(now, signals, terms, plan, exchange)
            duty = obligation_at(self._market, self._books, now, terms.get("profile"))
            self._of_call_offs = self._call_offs.alarms | self._delivery.alarms(now, duty, exchange)

    def keep_up(self, now: float, loop: LoopState) -> float:
        """Each poll: forget what is over, declare, cost and settle. Returns the money billed."""
        books, market, money = self._books, self._market, 0.0
        if market is None:
            return money
        books.promises = tuple(promise for promise in books.promises if promise.baseline.end > now)
        if self._scheduler and market.declared:
            self._scheduler.forget(now)
            if loop.plan and loop.inputs and loop.mode != "safe":
                self._scheduler.declare(now, loop.plan)
                kwh = self._scheduler.redeclare(now, loop.plan, loop.inputs)
                if money := kwh * (market.declared.redeclare.cost if market.declared.redeclare else 0.0):
                    self._ledger.enter((market.grid, REDECLARATION), money)
        self._jobs += self.enquiries.jobs(now, loop)
        if books.unsettled and (abs(now - self._looked_at) >= LOOK_FOR_PRICES or len(books.unsettled) == 1):
            self._looked_at = now
            money += self._ledger.settle_imbalance(now, self._imbalance_prices)
        return money

    def look_for_prices(self) -> None:
        """A series has news, which may be the price that an interval is waiting for."""
        self._looked_at = -np.inf

    def _imbalance_prices(self, edges: Floats) -> Floats:
        terms = self._market.declared.imbalance if self._market and self._market.declared else None
        if terms is None or terms.price.series is None:
            return np.full(len(edges) - 1, terms.price.offset if terms else np.nan)
        return self._prices(terms.price.series, edges) * terms.price.scale + terms.price.offset

    def report_available(
        self, now: float, terms: Mapping[str, float], loop: LoopState, headroom: Mapping[str, float]
    ) -> None:
        """What is paid for: the reserve that the plan in force holds, or without one the `headroom` found."""
        market, plan = self._market, loop.plan
        if market is None:
            return
        if plan is not self._judged:
            self._judged = plan
            self._foreseen = foreseen(market, plan, loop.inputs) if plan and loop.inputs else {}
        step, available, self._unassured = plan.timeline.index_at(now) if plan else None, {}, {}
        for name in market.reserves:
            sold, held = terms[reserve_key(name, "kw")], headroom.get(name, 0.0)
            if plan and step is not None and loop.mode == "auto" and held_quantity(name) in plan.metered:
                held = float(plan.metered[held_quantity(name)][step] / plan.timeline.hours[step])
            elif held < sold - ROUNDING and loop.mode != "shadow":
                cause = f"the reserve {name} is not held in full, as no plan is in control of the plant"
                self._unassured[f"reserve:{name}"] = cause
            available[name] = sold if held >= sold - ROUNDING else max(held, 0.0)
        self._books.available = available if market.reserves else None
        called = {call.name: abs(call.kw) for call in self._books.call_offs}
        self.reserves = {
            name: {
                "direction": reserve.direction,
                "sold": round(terms[reserve_key(name, "kw")], 1),
                "available": round(available[name], 1),
                "called": round(called.get(name, 0.0), 1),
            }
            for name, reserve in market.reserves.items()
        }

    def alarms(self, now: float) -> dict[str, str]:
        """Each one's cause, by its name."""
        alarms = self._foreseen | self._unassured | self._of_call_offs
        if self._scheduler and (cause := self._scheduler.missed_gate(now)):
            alarms["declaration"] = cause
        if self._books.unsettled and now - (oldest := self._books.unsettled[0][0]) > PRICES_OVERDUE:
            alarms["imbalance prices"] = (
                f"the imbalance price of {iso_time(oldest, self._plant.zone)} has not come"
            )
        return alarms

    @property
    def obligations(self) -> object:
        """When this changes, the plan in hand is out of date."""
        return self._books.promises[-1:], [call.name for call in self._books.call_offs]

    @property
    def revision(self) -> object:
        """When this changes, the books must be saved before anything is published."""
        return self._books.versions[-1:], self.obligations

    def take_jobs(self) -> list[Job]:
        """What is to be solved. Give each outcome to `enquiries.take`."""
        jobs, self._jobs = self._jobs, []
        return jobs
