"""Which machine is the cheapest way to one more kWh on a bus. A rough guide, for use between plans."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import inf

from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingRange

LEAST_PRICE = 1e-6  # where prices are zero or unknown, the more efficient machine still comes first


class MeritOrder:
    """Ranks the machines by the marginal cost of a kWh on each bus."""

    def __init__(
        self,
        topology: Topology,
        ratings: Mapping[str, Sequence[OperatingRange]],
        tariffs: Mapping[str, tuple[float, float]],
        counts_on_engines: bool = True,
    ) -> None:
        """`tariffs` has each grid's prices to buy and to sell."""
        self._topology, self._ratings, self._tariffs = topology, ratings, tariffs
        cheapest = {
            bus: min(tariffs[name] for name in names) for bus, names in topology.grids_on.items() if names
        }
        self.prices = {bus: buy for bus, (buy, _) in cheapest.items()}
        self._credits = {bus: (buy + sell) / 2 for bus, (buy, sell) in cheapest.items()}
        self.costs: dict[str, dict[str, float]] = {}  # bus → producer → price of a kWh, cheapest first
        for bus in reversed(topology.buses):
            costs = {name: self._cost(name, bus) for name, buses in topology.gives.items() if bus in buses}
            self.costs[bus] = dict(sorted(costs.items(), key=lambda item: item[1]))
            able = {name: cost for name, cost in costs.items() if cost < inf}
            firm = [c for n, c in able.items() if counts_on_engines or topology.converters[n].type != "chp"]
            self.prices.setdefault(bus, min(firm or able.values(), default=0.0))

    @cached_property
    def firm(self) -> "MeritOrder":
        """With each bus priced as if its engines were off, where anything else can serve it."""
        return MeritOrder(self._topology, self._ratings, self._tariffs, counts_on_engines=False)

    def _cost(self, name: str, bus: str) -> float:
        unit, costs = self._topology.converters[name], []
        for rating in self._ratings[name]:
            if rating.most.get(bus, 0.0) > 0:
                full = max(rating.points, key=lambda point: point.flows[bus])
                bought = sum(self._paid(other, kw) for other, kw in full.flows.items() if other != bus)
                costs.append((bought + unit.energy_cost * full.output + unit.hourly_cost) / full.flows[bus])
        return min(costs, default=inf)

    def _paid(self, bus: str, kw: float) -> float:
        return -kw * (self._credits.get(bus, 0.0) if kw > 0 else self.prices.get(bus) or LEAST_PRICE)

    def candidates(self, bus: str, short: bool) -> list[str]:
        """The machines that can move a bus's balance, those that disturb least first."""
        topology = self._topology
        producers = list(self.costs[bus] if short else reversed(self.costs[bus]))
        if short:
            producers.sort(key=lambda name: name in topology.written)  # the unwired ones step in anyway
        followers = [name for name in producers if name in topology.on_thermostat]
        engines = [name for name in producers if name not in topology.on_thermostat]
        consumers = [name for name, buses in topology.takes.items() if bus in buses and name not in producers]
        return followers + consumers + engines if bus in topology.thermal else followers + engines + consumers
