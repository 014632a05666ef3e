"""A load. It takes what it asks for, unless its bus cannot give it."""

from collections.abc import Iterator
from math import inf

from stoker.controller.plant.units.demand import Demand
from stoker.sim.device import MORE, TINY, BalancingOrder, Device, LocalControl, Tick


class Load(Device[Demand]):
    """A simulated demand."""

    kind = Demand

    def prepare(self, now: float) -> None:
        self._network = self.site.networks[self.unit.bus]
        self._asked = 0.0  # in the last tick, before any noise
        self._shed = 0.0

    def controls(self) -> Iterator[LocalControl]:
        bus, price = self.unit.bus, self.unit.unserved_cost
        if price is not None:
            yield LocalControl(
                bus, MORE, BalancingOrder.CHEAP_SHEDDING, self._go_without, self._dearer_than_shedding, price
            )
        yield LocalControl(
            bus, MORE, BalancingOrder.SHEDDING, self._lose, self._served, inf if price is None else price
        )

    def begin(self, tick: Tick) -> None:
        self._asked, self._shed = self.profile["power"], 0.0
        self.flows[self.unit.bus] = -self._asked * self.wander()
        self._network.highest_load = max(self._network.highest_load, self._asked)

    def finish(self, tick: Tick) -> None:
        if self._shed > TINY:
            never_made_good = self._network.call_in_debt() if self._network.shed else 0.0
            self.energy[self.unit.bus] += never_made_good
            lost = self._shed * tick.hours + never_made_good
            self.unserved += lost
            self.pay("shed load", lost * (self.unit.unserved_cost or 0.0))

    def readings(self) -> dict[str, float]:
        return {"power": self.profile["power"]}

    def drift(self, bus: str) -> float:
        return self._asked - self.profile["power"]

    def _served(self) -> float:
        return max(0.0, -self.flows[self.unit.bus])

    def _dearer_than_shedding(self) -> float:
        prices = self._network.prices.values()
        return self._served() if prices and min(prices) > (self.unit.unserved_cost or 0.0) else 0.0

    def _go_without(self, kw: float) -> float:
        self.flows[self.unit.bus] += kw
        self._shed += kw
        return kw

    def _lose(self, kw: float) -> float:
        self._network.shed += kw
        return self._go_without(kw)
