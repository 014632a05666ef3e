"""When a machine pays under `price-led`: strike prices that move with the level of a store.

Over the past week, each machine had a cost per kWh of heat in each hour: fuel, upkeep and a share of a start,
less what its power earned. Sorted by cost, those hours are a supply curve. A kWh in the tank is worth the
cost at which that curve would have covered

    2 · (1 − level) · the last day's load

so a half-full tank asks for just the cheapest hours that cover the load, an empty one for twice as many, and
a full one for none. A machine fills the tank whenever it makes heat for less than that.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np

from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.rules.exchangers import Exchangers
from stoker.controller.loop.rules.levels import FOLLOWER_OFF_AT, OFF_AT, ON_AT, SPILLING_AT
from stoker.controller.loop.rules.past_prices import DAY, BusPrice, PastWeek, price_now
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingPoint, OperatingRange
from stoker.controller.plant.units.converter import factor
from stoker.controller.timeline import HOUR, Floats

USUAL_RUN = 3 * HOUR  # a start's cost is spread over this, or over `min_up`
FULL = 0.98
TIE = 1e-6  # per kWh
RUNNING_ON = 1.25  # an engine on free fuel keeps running in this many times the hours in which it would start


class _SupplyCurve(NamedTuple):
    costs: Floats  # rising
    kw: Floats  # the week's mean output of all hours up to that cost
    usual: dict[str, float]  # each machine's mean cost
    load: float


class StrikePrices:
    """What each machine should do at this step's prices, judged by the past week's."""

    def __init__(
        self, topology: Topology, exchangers: Exchangers, present: CurrentStep, past: PastWeek
    ) -> None:
        self._topology, self._exchangers, self._present, self._past = topology, exchangers, present, past
        self._curves: dict[str, _SupplyCurve] = {}

    def cost(self, trial: TrialDispatch, machine: UnitDispatch, bus: str) -> float:
        """Per kWh into the bus at full load, with a share of the start that it would need."""
        full = _full_load(_rating_for(machine, bus), bus)
        if full.flows.get(bus, 0.0) <= 0:
            return inf
        return -self._profit(trial, machine, full, bus, BusPrice(0.0, 0.0, 0.0)) / full.flows[bus]

    def backup_price(self, bus: str) -> float:
        """What a kWh costs without the engines."""
        return self._present.merit.firm.prices[bus]

    def fills(self, trial: TrialDispatch, machine: UnitDispatch, bus: str, tank: BusMargin) -> bool:
        """Whether the machine's heat into `bus` is cheap enough to be stored on the `tank`'s bus."""
        return self.cost(trial, machine, bus) < max(self._worth(trial, machine, tank), 0.0)

    def target(self, trial: TrialDispatch, machine: UnitDispatch, margin: BusMargin) -> float | None:
        """The kW into its bus at which it earns most; None if it earns nothing, and only follows the load."""
        bus, surplus = margin.name, margin.net - machine.flow(margin.name)
        if margin.thermal:
            worth = self._worth(trial, machine, margin)
            stored = sum(store.take for store in margin.stores if not store.pinned) * (worth > -inf)
            if not margin.stores and self._topology.converters[machine.name].type == "chp":
                worth = self.backup_price(bus)
            home = BusPrice(max(worth, 0.0), 0.0, surplus - stored)
        elif margin.imports or margin.exports:
            home = self._price(trial, machine, bus)
        else:
            return None
        points = self._candidates(trial, machine, margin, -home.surplus)
        fitting = (point for point in points if 0 < point.flows.get(bus, 0.0) <= margin.take - surplus + TIE)
        offers = [(self._profit(trial, machine, point, bus, home), point.flows[bus]) for point in fitting]
        profit, kw = max(offers, default=(0.0, 0.0))
        return kw if profit > 0 else None

    def burns_free_fuel(self, machine: UnitDispatch, fuel: BusMargin, power: str) -> bool:
        """The holder's level sets how many of the dearest hours the engines run in.

        Once started, they bring it down to half: short runs would use up a day's starts, and gas be flared.
        """
        if fuel.level is None or fuel.level >= (FOLLOWER_OFF_AT if machine.mode_before else OFF_AT):
            return True
        topology, ratings = self._topology, self._present.ratings
        burners = (name for name, buses in topology.takes.items() if fuel.name in buses)
        most = sum(max(-rating.least.get(fuel.name, 0.0) for rating in ratings[name]) for name in burners)
        share = 2 * fuel.level * float(self._past.surplus(fuel.name)[-DAY:].mean()) / most
        share *= RUNNING_ON if machine.mode_before else 1.0
        sold, now = self._past.price(power).sell[-DAY:], price_now(topology, self._present, power, 0.0).sell
        if np.ptp(sold) <= TIE:
            return bool(fuel.level >= (ON_AT if machine.mode_before else SPILLING_AT))
        return bool(share > 0 and now >= np.quantile(sold, max(1 - share, 0.0)))

    def _worth(self, trial: TrialDispatch, machine: UnitDispatch, margin: BusMargin) -> float:
        """Of a kWh from this machine in the bus's stores; -inf if they should get none."""
        level, is_resting = margin.level, machine.switches and not machine.mode_before
        if level is None or level >= (SPILLING_AT if is_resting else FULL):
            return -inf
        curve = self._curves.get(margin.name) or self._supply_curve(margin.name)
        if not len(curve.costs):
            return -inf
        zone = self._exchangers.zone(margin.name)
        drawn = -sum(trial.machines[name].flow(b) for name in self._exchangers.absorbers(zone) for b in zone)
        wanted = 2 * (1 - max(level, 0.0)) * (curve.load + drawn)
        worth = float(curve.costs[min(int(np.searchsorted(curve.kw, wanted)), len(curve.costs) - 1)])
        # At the very price of the threshold, as on a flat tariff, it works the tank as heat-led does.
        works_the_tank = machine.switches and (level <= ON_AT if is_resting else level < OFF_AT)
        works_the_tank &= self._topology.converters[machine.name].type != "boiler"
        is_cheap_hour = worth < curve.usual.get(machine.name, -inf) - TIE
        return worth + (TIE if works_the_tank or is_cheap_hour else -TIE)

    def _candidates(
        self, trial: TrialDispatch, machine: UnitDispatch, margin: BusMargin, useful: float
    ) -> Iterator[OperatingPoint]:
        """Full load, all the heat that is of use, and no exchange with the grid."""
        rating = _rating_for(machine, margin.name)
        yield _full_load(rating, margin.name)
        yield machine.giving(rating, margin.name, useful)
        for bus in rating.most:
            if bus != margin.name and self._topology.carriers[bus] == "electricity":
                yield machine.giving(rating, bus, machine.flow(bus) - trial.buses[bus].net)

    def _profit(
        self, trial: TrialDispatch, machine: UnitDispatch, point: OperatingPoint, bus: str, home: BusPrice
    ) -> float:
        def price(other: str) -> BusPrice:
            return home if other == bus else self._price(trial, machine, other)

        earned = sum(price(other).value(kw) for other, kw in point.flows.items())
        return float(earned - self._upkeep(machine.name, point.output, price, not machine.mode_before))

    def _upkeep(self, name: str, output: Any, price: Callable[[str], BusPrice], with_start: bool) -> Any:
        """Money an hour."""
        unit = self._topology.converters[name]
        start = unit.start_kinds[0].cost + sum(kwh * price(b).buy for b, kwh in unit.start_energy.items())
        spread = with_start * start * HOUR / max(unit.min_up, USUAL_RUN)
        return unit.hourly_cost + unit.energy_cost * output + spread

    def _price(self, trial: TrialDispatch, machine: UnitDispatch, bus: str) -> BusPrice:
        """As the bus stands without the machine."""
        surplus = trial.buses[bus].net - machine.flow(bus)
        if self._topology.grids_on[bus]:
            return price_now(self._topology, self._present, bus, surplus)
        return self._without_grid(bus, surplus)

    def _without_grid(self, bus: str, surplus: Any) -> BusPrice:
        price = self.backup_price(bus)
        return BusPrice(price, price if self._topology.stores_on[bus] else 0.0, surplus)

    def _supply_curve(self, bus: str) -> _SupplyCurve:
        topology, past, zone = self._topology, self._past, self._exchangers.zone(bus)

        def price(other: str) -> BusPrice:
            return past.price(other) if topology.grids_on[other] else self._without_grid(other, 0.0)

        costs, outputs = {}, []
        for name, unit in topology.converters.items():
            modes = [curve for curve in unit.curves if any(max(curve.flows.get(b, (0,))) > 0 for b in zone)]
            if not modes or topology.takes[name] & zone or not self._present.values[name]["available"]:
                continue
            curve = modes[0]
            full = int(np.argmax(np.sum([curve.flows[b] for b in zone if b in curve.flows], axis=0)))
            flows = {b: kws[full] * factor(past.profiles[name], curve, b) for b, kws in curve.flows.items()}
            heat = np.maximum(np.sum([kw for b, kw in flows.items() if b in zone], axis=0), TIE)
            earned = sum(price(b).value(kw) for b, kw in flows.items() if b not in zone)
            costs[name] = (self._upkeep(name, curve.outputs[full], price, True) - earned) / heat
            outputs.append(heat)
        for name in topology.grids_on[bus]:
            costs[name] = past.profiles[name]["buy"]
            outputs.append(past.profiles[name]["max_import"])
        all_costs, all_kw = (np.concatenate([np.empty(0), *parts]) for parts in (costs.values(), outputs))
        order, load = np.argsort(all_costs), -sum(float(past.surplus(b)[-DAY:].mean()) for b in zone)
        usual = {name: float(hourly.mean()) for name, hourly in costs.items()}
        self._curves[bus] = _SupplyCurve(all_costs[order], np.cumsum(all_kw[order]) / past.hours, usual, load)
        return self._curves[bus]


def _rating_for(machine: UnitDispatch, bus: str) -> OperatingRange:
    return max(machine.ratings, key=lambda rating: rating.most.get(bus, 0.0))


def _full_load(rating: OperatingRange, bus: str) -> OperatingPoint:
    return max(rating.points, key=lambda point: point.flows.get(bus, 0.0))
