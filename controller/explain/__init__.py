"""What each unit is doing and why, in one sentence.

A reason is a fact about the plan in force: a limit that binds, or a comparison at the plan's own marginal
prices. Where none is found, the sentence says no more than is known.
"""

from stoker.controller.explain.converters import explain_converter
from stoker.controller.explain.marginal_prices import MarginalPrices
from stoker.controller.explain.others import explain_other
from stoker.controller.explain.stores import explain_store
from stoker.controller.explain.words import Sentence, Words, doing, is_drained, lasting, way_of
from stoker.controller.loop.operator.wording import limit_of_level
from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import INSTANT


def explain(moment: LoopStatus) -> dict[str, Sentence]:
    """By machine. In shadow mode these describe what Stoker would order."""
    words, market = Words(moment), MarginalPrices.of(moment)
    return {
        name: _overruled(name, moment, words) or _chosen(name, moment, market, words)
        for name in moment.topology.plant.machines
    }


def _overruled(name: str, moment: LoopStatus, words: Words) -> Sentence | None:
    """What outranks the plan, in the order of authority."""
    if not moment.topology.takes_orders(name):
        return None
    if obstacle := moment.obstacles.get(name):
        return Sentence("Out of Stoker's hands", f"it {obstacle}")
    if moment.source == "safe":
        return Sentence("Under its own controls", "Stoker has let go of the plant")
    if name in moment.topology.stores and is_drained(name, moment):
        return Sentence("Empty", "it has nothing left to give")
    if name in moment.carried.overrides and moment.present.values[name].get("available", 1.0):
        return _overridden(name, moment, words)
    return None


def _overridden(name: str, moment: LoopStatus, words: Words) -> Sentence:
    override, order = moment.carried.overrides[name], moment.orders.get(name)
    if (store := moment.topology.stores.get(name)) and override.setpoint:
        limit = limit_of_level(store, moment.levels[name], override.setpoint)
        if limit and way_of(name, moment) * override.setpoint <= 0:
            return Sentence(doing(name, moment), f"it is {limit}, so it cannot follow the override")
    if order is None or None in (order.run, override.run) or order.run == override.run:
        return Sentence(lasting(doing(name, moment), words.until(override.until)), "an operator's override")
    if moment.time < moment.free_at.get(name, moment.time) - INSTANT and not order.run:
        why = "the override waits for its minimum rest"
        return Sentence("Off" + words.until(moment.free_at[name]), why)
    return Sentence(doing(name, moment), "a limit of the plant comes before the override")


def _chosen(name: str, moment: LoopStatus, market: MarginalPrices | None, words: Words) -> Sentence:
    topology = moment.topology
    if topology.takes_orders(name) and name not in topology.sources:
        if market is None:
            cause = f" ({moment.hindrance})" if moment.hindrance else " yet"
            return Sentence(doing(name, moment), f"there is no plan{cause}, so simple rules decide")
        if name in topology.converters:
            return explain_converter(name, moment, market, words)
        if name in topology.stores:
            return explain_store(name, moment, market, words)
    return explain_other(name, moment, market, words)
