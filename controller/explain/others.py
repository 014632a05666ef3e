"""Grids, sources, demands, and the kinds that the loop knows only by their hooks."""

import numpy as np

from stoker.controller.explain.marginal_prices import SAME_PRICE, SLIVER, MarginalPrices
from stoker.controller.explain.words import NOTICEABLE, Sentence, Words, doing, is_running, kw, trickle
from stoker.controller.loop.status import LoopStatus

AT_LIMIT = 0.98


def explain_other(name: str, moment: LoopStatus, market: MarginalPrices | None, words: Words) -> Sentence:
    topology = moment.topology
    if name in topology.grids:
        return _grid(name, moment, words)
    if name in topology.sources:
        return _source(name, moment, market, words)
    if name in topology.demands:
        return _demand(name, moment, market, words)
    return _movable(name, moment, market, words)


def _grid(name: str, moment: LoopStatus, words: Words) -> Sentence:
    bus, values = moment.topology.grids[name].bus, moment.present.values[name]
    flow = moment.flows[name][bus]
    if not moment.measured.get(f"{name}.connected", 1.0):
        return Sentence("Disconnected", "the site runs as an island")
    if abs(flow) <= trickle(bus, moment):
        return Sentence("Idle", f"next to no {bus} is bought or sold")
    verb, price, way = ("Buying", "buy", "import") if flow > 0 else ("Selling", "sell", "export")
    what = f"{verb} at {words.price(values[price])}"
    imposed = moment.measured.get(f"{name}.{way}_limit", np.inf)
    if abs(flow) >= AT_LIMIT * (limit := min(imposed, values[f"max_{way}"])):
        whose = "the network operator's" if imposed < values[f"max_{way}"] else "its"
        return Sentence(what, f"it is at {whose} {way} limit, {kw(limit)}")
    if flow < 0:
        return Sentence(what, f"the site has more {bus} than it uses")
    topology = moment.topology
    is_made = topology.sources_on[bus] or any(bus in buses for buses in topology.gives.values())
    return Sentence(
        what, f"the site uses more {bus} than it makes" if is_made else f"it supplies the {bus} in use"
    )


def _source(name: str, moment: LoopStatus, market: MarginalPrices | None, words: Words) -> Sentence:
    bus, offer, order = moment.topology.sources[name].bus, moment.offers[name], moment.orders.get(name)
    if offer <= NOTICEABLE:
        return Sentence("Idle", "nothing is on offer")
    if order is None or order.setpoint is None or order.setpoint >= offer - NOTICEABLE:
        return Sentence("Giving all that is on offer", "it costs nothing to run")
    if market and market.price(bus) < -SAME_PRICE:
        return Sentence(
            doing(name, moment), f"{bus} is worth less than nothing ({words.price(market.price(bus))})"
        )
    return Sentence(doing(name, moment), f"{kw(offer)} are on offer, and the plant has no use for more")


def _demand(name: str, moment: LoopStatus, market: MarginalPrices | None, words: Words) -> Sentence:
    demand, plan = moment.topology.demands[name], moment.plan
    if market and (missing := market.value(name, "power") + market.flow(name, demand.bus)) > NOTICEABLE:
        if demand.unserved_cost is not None:
            return Sentence(
                f"{kw(missing)} shed", f"that costs {words.price(demand.unserved_cost)}, and serving it more"
            )
        return Sentence(f"{kw(missing)} short", f"the plant cannot give enough {demand.bus}")
    short = sum(each.kwh for each in plan.shortfalls if each.what == name) if market and plan else 0.0
    if short > SLIVER:
        return Sentence("Served for now", f"the plan falls {short:,.0f} kWh short later")
    known = "the load is measured" if moment.is_measured(name) else "with no reading, its forecast stands in"
    return Sentence("Served in full by the plan" if market else "No plan covers it", known)


def _movable(name: str, moment: LoopStatus, market: MarginalPrices | None, words: Words) -> Sentence:
    running = market.plan.units[name].running if market else None
    if market is None or running is None:
        return Sentence(doing(name, moment), "it follows its own controls")
    if running[market.step] != is_running(name, moment):
        return Sentence(doing(name, moment), "its own times and limits come before the plan")
    bus, change = (
        next(moment.topology.plant.machines[name].bus_keys())[1],
        market.next_where(running != running[market.step]),
    )
    what = doing(name, moment) + words.until(change.start if change else None)
    if change:
        now, then = market.price(bus), change.price(bus)
        if running[market.step] and now < then - SAME_PRICE:
            return Sentence(what, f"{bus} is cheaper now than then ({words.against(now, then)})")
        if not running[market.step] and then < now - SAME_PRICE:
            return Sentence(what, f"{bus} is cheaper then than now ({words.against(then, now)})")
    return Sentence(what, "the plan found no cheaper time within its rules")
