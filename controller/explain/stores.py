"""Why a tank or a battery charges, discharges or waits."""

from collections.abc import Iterator

import numpy as np

from stoker.controller.explain.marginal_prices import SAME_PRICE, MarginalPrices
from stoker.controller.explain.words import Sentence, Words, doing, trickle, way_of
from stoker.controller.loop.status import LoopStatus

NEAR = 0.005  # of the capacity
WORTH_SAYING = 50 * SAME_PRICE  # a smaller difference only makes up for standing losses


def explain_store(name: str, moment: LoopStatus, market: MarginalPrices, words: Words) -> Sentence:
    least = trickle(moment.topology.stores[name].bus, moment)
    reasons, way = _Why(name, market, words, least), way_of(name, moment)
    if way != reasons.ways[market.step]:
        return Sentence(doing(name, moment), "it evens out the difference between the plan and the plant")
    why = (reasons.idle, reasons.discharging, reasons.charging)[way]()
    return Sentence(doing(name, moment) + words.until(market.change_of(reasons.ways)), next(why))


class _Why:
    """Each method yields the reasons that hold, the weightiest first."""

    def __init__(self, name: str, market: MarginalPrices, words: Words, least: float) -> None:
        self._name, self._market, self._words = name, market, words
        self._store = market.topology.stores[name]
        self._bus, self._level = self._store.bus, market.level(name)
        flows = market.plan.units[name].flows[self._bus]
        self.ways = np.sign(flows) * (np.abs(flows) > least)
        self._use, self._refill = market.next_where(self.ways > 0), market.next_where(self.ways < 0)

    def charging(self) -> Iterator[str]:
        if self._level < self._store.min_soc - NEAR:
            yield f"it is below its lowest level, {self._store.min_soc:.0%}"
        yield from self._target()
        yield from self._worth_more()
        if self._use:
            yield f"it takes spare {self._bus}, for use from {self._words.clock(self._use.start)}"
        yield f"it takes spare {self._bus}, for after the plan's end"

    def discharging(self) -> Iterator[str]:
        if self._level > self._store.max_soc + NEAR:
            yield f"it is above its highest level, {self._store.max_soc:.0%}"
        now, refill = self._market.price(self._bus), self._refill
        if refill and now > refill.price(self._bus) + WORTH_SAYING:
            when, prices = self._words.clock(refill.start), self._words.against(now, refill.price(self._bus))
            yield f"{self._bus} is worth more now than at {when}, when it is refilled ({prices})"
        yield f"it gives stored {self._bus} in place of making or buying more"

    def idle(self) -> Iterator[str]:
        store, use, refill = self._store, self._use, self._refill
        if self._level <= max(store.min_soc, store.reserve_soc or 0.0) + NEAR:
            yield f"it is at its lowest level, and {'is refilled later' if refill else 'not worth refilling'}"
        yield from self._target()
        if use and (refill is None or use.step < refill.step):
            yield from self._worth_more()
            yield f"its {self._bus} is kept for later"
        if refill:
            now, then = self._market.price(self._bus), refill.price(self._bus)
            if then < now - WORTH_SAYING:
                yield f"it waits to charge when {self._bus} is cheaper ({self._words.against(then, now)})"
            yield "the plan charges it later"
        yield "the plan finds no gain in using it"

    def _worth_more(self) -> Iterator[str]:
        now, use = self._market.price(self._bus), self._use
        if use and use.price(self._bus) > now + WORTH_SAYING:
            when, prices = self._words.clock(use.start), self._words.against(now, use.price(self._bus))
            yield f"{self._bus} is worth less now than at {when}, when it is used ({prices})"

    def _target(self) -> Iterator[str]:
        """A level that is wanted before the store is next drawn on, and that the plan only just reaches."""
        market, levels = self._market, self._market.plan.units[self._name].soc
        assert levels is not None
        wanted = market.inputs.profiles[self._name]["target"].copy()
        wanted[-1] = max(wanted[-1], self._store.final_soc or -np.inf)
        for step in range(market.step, self._use.step if self._use else len(levels)):
            if levels[step] <= wanted[step] + NEAR:
                when = self._words.clock(market.plan.timeline.ends[step])
                yield f"it is to hold {wanted[step]:.0%} at {when}"
