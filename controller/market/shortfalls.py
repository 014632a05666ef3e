"""Alarms for promises that a plan cannot keep, and for call-offs that the meter does not show."""

import numpy as np

from stoker.controller.billing.settlement import Obligation
from stoker.controller.model.market import UNDELIVERED
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Market, held_quantity, reserve_key
from stoker.controller.plant.quantities import SITE
from stoker.controller.timeline import INSTANT, MINUTE, local_time

WORTH_AN_ALARM = 0.01  # of the reserve
DELIVERY_TOLERANCE = 0.1  # of what is called
LEAST_PATIENCE = 5 * MINUTE


def foreseen(market: Market, plan: Plan, inputs: PlanInputs) -> dict[str, str]:
    """Each alarm's cause, by its name."""
    alarms, timeline = {}, plan.timeline
    for name in (name for name in market.reserves if held_quantity(name) in plan.metered):
        sold = inputs.profiles[SITE][reserve_key(name, "kw")]
        missing = sold - plan.metered[held_quantity(name)] / timeline.hours
        if len(short := np.flatnonzero(missing > WORTH_AN_ALARM * sold + 1e-3)):
            first = local_time(float(timeline.starts[short[0]]), timeline.zone)
            alarms[f"reserve:{name}"] = (
                f"the reserve {name} cannot be held in full from {first:%a %H:%M}: "
                f"up to {missing.max():,.0f} kW are missing"
            )
    if (kwh := sum(short.kwh for short in plan.shortfalls if short.cause == UNDELIVERED)) >= 0.1:
        alarms["request"] = f"an accepted request cannot be delivered in full: {kwh:,.1f} kWh are missing"
    return alarms


class DeliveryWatch:
    """Compares the meter with what is called, once the plant has had its response time."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._behind_since: float | None = None

    def alarms(self, now: float, duty: Obligation, exchange: float) -> dict[str, str]:
        target = duty.call_target
        missing = 0.0 if target is None else (exchange - target) * np.sign(duty.called)
        if missing <= max(DELIVERY_TOLERANCE * abs(duty.called), 1.0):
            self._behind_since = None
            return {}
        self._behind_since = now if self._behind_since is None else min(self._behind_since, now)
        responses = (terms.response for name, terms in self._market.reserves.items() if name in duty.calls)
        if now - self._behind_since < max([LEAST_PATIENCE, *responses]) - INSTANT:
            return {}
        return {
            "delivery": f"{missing:,.0f} of the {abs(duty.called):,.0f} kW that are called are not delivered"
        }
