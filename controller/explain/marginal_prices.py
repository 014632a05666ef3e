"""A plan's step, read as a market: what a kWh is worth on each bus, and who else could give or take it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Self

import numpy as np

from stoker.controller.loop.status import LoopStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.operating_map import OperatingPoint, OperatingRange
from stoker.controller.plant.units.converter import factor
from stoker.controller.timeline import Bools

SAME_PRICE = 2e-5  # per kWh; above the nudges that break the optimiser's ties
SLIVER = 1e-3  # kW


@dataclass(frozen=True)
class MarginalPrices:
    """A price that the plan does not know is NaN, so that no comparison with it holds."""

    topology: Topology
    plan: Plan
    inputs: PlanInputs
    step: int

    @classmethod
    def of(cls, moment: LoopStatus) -> Self | None:
        if moment.plan is None or moment.inputs is None or moment.step is None:
            return None
        return cls(moment.topology, moment.plan, moment.inputs, moment.step)

    @property
    def start(self) -> float:
        return float(self.plan.timeline.starts[self.step])

    @property
    def hours(self) -> float:
        return float(self.plan.timeline.hours[self.step])

    def onward(self, until: float = inf) -> Iterator[Self]:
        """This step, and the later ones that begin before `until`."""
        count = int(self.plan.timeline.before(until).sum())
        return (replace(self, step=step) for step in range(self.step, max(count, self.step + 1)))

    def next_where(self, holds: Bools) -> Self | None:
        later = np.flatnonzero(holds[self.step + 1 :])
        return replace(self, step=self.step + 1 + int(later[0])) if len(later) else None

    def change_of(self, values: np.ndarray) -> float | None:
        """When they first differ from this step's."""
        changed = self.next_where(values != values[self.step])
        return changed.start if changed else None

    def flow(self, name: str, bus: str) -> float:
        flows = self.plan.units[name].flows
        return float(flows[bus][self.step]) if bus in flows else 0.0

    def value(self, name: str, key: str) -> float:
        return float(self.inputs.profiles[name][key][self.step])

    def price(self, bus: str) -> float:
        """Of one more kWh. Where nothing flows the plan's price is arbitrary, and the supplier's is taken."""
        if all(abs(self.flow(name, bus)) < SLIVER for name in self.plan.units):
            tariffs = [price for price, room in self._imports(bus) if room > 0]
            if tariffs:
                return min(tariffs)
        return float(self.plan.prices[bus][self.step]) if bus in self.plan.prices else nan

    def ratings(self, name: str) -> list[OperatingRange]:
        profiles = self.inputs.profiles[name]
        return [
            OperatingRange(
                mode, curve, {bus: float(factor(profiles, curve, bus)[self.step]) for bus in curve.flows}
            )
            for mode, curve in enumerate(self.topology.converters[name].curves, start=1)
        ]

    def duties(self, name: str) -> list[OperatingPoint]:
        return [point for rating in self.ratings(name) for point in rating.points if point.output > SLIVER]

    def planned_duty(self, name: str) -> OperatingPoint:
        activity = self.plan.units[name].activity(self.step)
        rating = self.ratings(name)[max(activity.mode, 1) - 1]
        output = activity.output or 0.0
        return OperatingPoint(
            rating.mode, output, activity.flows if rating.region else rating.at(output).flows
        )

    def main_bus(self, name: str, duty: OperatingPoint) -> str:
        return self.topology.converters[name].curves[duty.mode - 1].output_bus

    def margin(self, name: str, duty: OperatingPoint, worths: Mapping[str, float] = {}) -> float:
        """Money gained in an hour. `worths` gives a bus's whole flow another worth than its price."""
        unit = self.topology.converters[name]
        earned = sum(worths.get(bus, kw * self.price(bus)) for bus, kw in duty.flows.items() if kw)
        return earned - unit.hourly_cost - unit.energy_cost * duty.output

    def making_cost(self, name: str, duty: OperatingPoint, bus: str) -> float:
        """Of a kWh for that bus, after the worth of the machine's other outputs."""
        return -self.margin(name, duty, {bus: 0.0}) / duty.flows[bus]

    def best_margin(self, name: str) -> float:
        return max((self.margin(name, duty) for duty in self.duties(name)), default=nan)

    def use(self, bus: str) -> float:
        """kW that loads and machines take."""
        users = self.plan.units.keys() - {*self.topology.stores, *self.topology.grids}
        return sum(max(-self.flow(name, bus), 0.0) for name in users)

    def level(self, store: str) -> float:
        """At the step's start."""
        levels, unit = self.plan.units[store].soc, self.topology.stores[store]
        if self.step and levels is not None:
            return float(levels[self.step - 1])
        return unit.present_soc(self.inputs.state[store])

    def space(self, bus: str, hours: float) -> float:
        """kWh that its stores could take in that time, if they start now."""
        return sum(
            min(
                -store.setpoint_range()[0] * hours,
                max(store.max_soc - store.soc_after(self.level(name), 0.0, hours), 0.0)
                * store.capacity
                / store.charge_efficiency,
            )
            for name, store in self.topology.stores.items()
            if store.bus == bus
        )

    def stock(self, bus: str) -> float:
        """kW that its stores could give in this step, beyond what they do."""
        return sum(
            min(
                store.setpoint_range()[1],
                (self.level(name) - store.min_soc) * store.capacity * store.discharge_efficiency / self.hours,
            )
            - self.flow(name, bus)
            for name, store in self.topology.stores.items()
            if store.bus == bus
        )

    def outlet(self, bus: str) -> float | None:
        """What surplus fetches; None if there is no way to be rid of it."""
        prices = [
            self.value(n, "sell") for n in self.topology.grids_on[bus] if self.value(n, "max_export") > 0
        ]
        return max([*prices, *([0.0] * self.topology.plant.buses[bus].dump)], default=None)

    def replacements(self, name: str, bus: str) -> list[tuple[float, float]]:
        """Price and kW of each way to do without what this machine gives, but for drawing on a store."""
        topology = self.topology
        offers = [(0.0, float(self.plan.dumped[bus][self.step])), *self._imports(bus)]
        offers += [(self.value(grid, "sell"), -self.flow(grid, bus)) for grid in topology.grids_on[bus]]
        offers += [(0.0, self.value(n, "power") - self.flow(n, bus)) for n in topology.sources_on[bus]]
        offers += [(self.price(bus), -self.flow(store, bus)) for store in topology.stores_on[bus]]
        for other in topology.converters.keys() - {name}:
            if bus in topology.gives[other] and self._is_free(other) and (duties := self.duties(other)):
                full = max(duties, key=lambda duty: duty.flows.get(bus, 0.0))
                if (spare := full.flows.get(bus, 0.0) - max(self.flow(other, bus), 0.0)) > SLIVER:
                    offers.append((self.making_cost(other, full, bus), spare))
        return [(price, kw) for price, kw in offers if kw > SLIVER]

    def _is_free(self, name: str) -> bool:
        hold = self.inputs.holds.get(name)
        is_held_off = hold is not None and hold.run is False and self.start < hold.until
        return bool(self.value(name, "available")) and not is_held_off

    def _imports(self, bus: str) -> list[tuple[float, float]]:
        return [
            (self.value(name, "buy"), self.value(name, "max_import") - max(self.flow(name, bus), 0.0))
            for name in self.topology.grids_on[bus]
        ]


def cost_of(kw: float, offers: Iterable[tuple[float, float]]) -> float:
    """Money an hour for that much from the cheapest offers; infinite if they fall short."""
    money = 0.0
    for price, most in sorted(offers):
        taken = min(kw, most)
        money, kw = money + price * taken, kw - taken
    return money if kw < SLIVER else inf
