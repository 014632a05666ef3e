"""What reserve the plant can offer in each block of a day, and the lowest price that pays for it.

Each block takes two plans: one finds the most kW that can be held all through it, and one holds them as
cheaply as it can. The price is what that plan costs beyond one that holds none of this reserve all day.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from math import ceil, inf
from typing import Any

import numpy as np

from stoker.controller.market.requests import NO_SHORTFALL, added_cost, added_shortfall, rounded_down
from stoker.controller.market.schedules import day_after
from stoker.controller.model.reserves import OFFERED
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Reserve, held_quantity, reserve_key
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.solve.request import Effort, Planner, PlanRequest
from stoker.controller.timeline import DAY, INSTANT, Bools, Floats, iso_time, local_time, to_seconds

PRICE_DIGITS = 5
MOST_NODES = 200  # of each search: a day takes dozens of them


@dataclass(frozen=True)
class OfferRequest:
    """Asks for tomorrow's offers: of one reserve or of all, and of at most `kw`."""

    id: str | int | None = None
    reserve: str | None = None
    kw: float = inf


@dataclass(frozen=True)
class Offer:
    """`price` is per kW and hour; None where nothing can be held."""

    reserve: str
    direction: str
    start: float
    end: float
    kw: float
    price: float | None

    def as_json(self, zone: str) -> dict[str, Any]:
        span = {"from": iso_time(self.start, zone), "until": iso_time(self.end, zone)}
        return {
            "reserve": self.reserve,
            "direction": self.direction,
            **span,
            "kw": self.kw,
            "price": self.price,
        }


def blocks_of(day: float, length: float, zone: str) -> list[tuple[float, float]]:
    """By the site's clock, so that a block in which the clocks change is an hour shorter or longer."""
    midnight = local_time(day, zone).replace(tzinfo=None)
    clocks = (midnight + timedelta(seconds=length * place) for place in range(round(DAY / length) + 1))
    return list(pairwise(sorted({to_seconds(clock, zone) for clock in clocks})))


@dataclass(frozen=True, eq=False)
class OfferStudy:
    """A job for the market's solver. `day` is a midnight, and the inputs must reach the next one."""

    plant: Plant
    request: OfferRequest
    day: float
    inputs: PlanInputs
    plan: Plan | None = None

    def run(self, planner: Planner) -> list[Offer]:
        reserves = self.plant.market.reserves if self.plant.market else {}
        wanted = (name for name in reserves if self.request.reserve in (None, name))
        return [offer for name in wanted for offer in self._offers(planner, name, reserves[name])]

    def _offers(self, planner: Planner, name: str, reserve: Reserve) -> list[Offer]:
        zone, key, offers = self.plant.zone, reserve_key(name, "kw"), []
        sold = self.inputs.profiles[SITE][key] * ~self._steps(self.day, day_after(self.day, zone))
        without = self._trial(planner, self.plan, {key: sold})
        for start, end in blocks_of(self.day, reserve.block, zone):
            steps = self._steps(start, end)
            most = self._trial(planner, without, {key: sold, reserve_key(name, OFFERED): steps.astype(float)})
            kw, price = min(self._held(most, name, steps), self.request.kw), None
            if kw:
                trial = self._trial(planner, most, {key: sold + kw * steps})
                if added_shortfall(trial, without) > NO_SHORTFALL:  # too few kW for a machine's least load
                    kw = self._held(trial, name, steps)
                    trial = self._trial(planner, trial, {key: sold + kw * steps})
                hours = float(self.inputs.timeline.hours[steps].sum())
                price = _rounded_up(added_cost(self.plant, trial, without) / kw / hours) if kw else None
            offers.append(Offer(name, reserve.direction, start, end, kw, price))
        return offers

    def _steps(self, start: float, end: float) -> Bools:
        timeline = self.inputs.timeline
        return timeline.before(end) & (timeline.ends > start + INSTANT)

    def _held(self, plan: Plan, name: str, steps: Bools) -> float:
        return rounded_down(float(np.min((plan.metered[held_quantity(name)] / plan.timeline.hours)[steps])))

    def _trial(self, planner: Planner, previous: Plan | None, profiles: dict[str, Floats]) -> Plan:
        """A thorough search values stored energy as `previous` did, so that the costs can be compared."""
        site = {**self.inputs.profiles[SITE], **profiles}
        inputs = replace(self.inputs, profiles={**self.inputs.profiles, SITE: site})
        effort = replace(Effort.of(self.plant.control), most_nodes=MOST_NODES)
        return planner.plan(PlanRequest(inputs, previous, thorough=previous is not None, effort=effort))


def _rounded_up(price: float) -> float:
    return float(ceil(price * 10**PRICE_DIGITS - 1e-3) / 10**PRICE_DIGITS) + 0.0
