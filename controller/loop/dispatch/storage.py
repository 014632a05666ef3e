"""How the stores on a bus share what the machines leave over, from poll to poll."""

from collections.abc import Container, Sequence

from stoker.controller.loop.dispatch.bus_margins import BusMargin, StoreMargin
from stoker.controller.loop.orders import NOTHING_ELSE, Order

DUST = 1e-3


def share_among_stores(margin: BusMargin, overridden: Container[str]) -> dict[str, Order]:
    """A commanded store holds its setpoint, so from here on it is no longer a buffer."""
    free = sorted((store for store in margin.stores if not store.pinned), key=lambda store: store.commanded)
    for store in free:
        store.flow = min(max(store.wanted or 0.0, -store.take), store.give)
    intended = _intended(margin, free)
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
            margin.store_room += store.take + store.flow
            margin.pin(store, store.flow)
    return orders


def _intended(margin: BusMargin, free: Sequence[StoreMargin]) -> float:
    """The stores' discharge. They take up a forecast's error wherever that is cheaper than the grid."""
    wanted = [store.wanted for store in free if store.wanted is not None]
    if not wanted or not margin.imports:
        return -margin.net
    extra = margin.response.extra_discharge(-margin.net) if margin.response else 0.0
    if abs(extra) < DUST:
        return sum(store.flow for store in free)
    return min(
        max(sum(wanted) + extra, -sum(store.take for store in free)), sum(store.give for store in free)
    )
