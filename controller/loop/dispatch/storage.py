"""How the stores on a bus share what the machines leave over, from poll to poll."""

from collections.abc import Container
from math import inf

from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.orders import NOTHING_ELSE, Order

DUST = 1e-3


def share_among_stores(margin: BusMargin, overridden: Container[str]) -> dict[str, Order]:
    """A commanded store holds its setpoint, so from here on it is no longer a buffer."""
    free = sorted((store for store in margin.stores if not store.pinned), key=lambda store: store.commanded)
    for store in free:
        store.flow = min(max(store.wanted or 0.0, -store.take), store.give)
    intended = _intended(
        margin, sum(store.flow for store in free), is_planned=any(s.wanted is not None for s in free)
    )
    total = min(max(intended, -margin.net - margin.imports), -margin.net + margin.exports)
    rest = total - sum(store.flow for store in free)
    for store in free:
        flow = min(max(store.flow + rest, -store.take), store.give)
        rest, store.flow = rest - (flow - store.flow), flow
    orders = {}
    for store in margin.stores:
        low = store.flow if total > intended + DUST else -store.take
        high = store.flow if total < intended - DUST else store.give + store.reserve
        tolerates = NOTHING_ELSE if store.name in overridden else (low, high)
        orders[store.name] = Order(
            None, store.flow + 0.0, 0, {margin.name: store.flow}, store.flow, tolerates
        )
    for store in free:
        if store.commanded:
            margin.pin(store, store.flow)
    return orders


def _intended(margin: BusMargin, planned: float, is_planned: bool) -> float:
    """The stores' discharge. They take up a forecast's error wherever the plan meant the grid to rest."""
    balance, bought = -margin.net, margin.planned_import
    if not is_planned or not margin.imports:
        return balance
    if bought is None or abs(planned) < DUST:
        return planned
    is_resting = abs(bought) < DUST
    if planned > 0 and bought > -DUST:
        return min(max(balance, 0.0), inf if is_resting else planned)
    if planned < 0 and bought < DUST:
        return max(min(balance, 0.0), -inf if is_resting else planned)
    return planned
