"""Who takes up a forecast's error between two plans: a bus's stores, or its grid.

The plan's marginal prices say what the stores' energy is worth. One kWh more is worth its best later use
before the store is next full; one kWh less costs its cheapest replacement before it is next empty. These are
set against the grid's prices now. Ties keep options open: buy late, and store before selling or curtailing.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats

DUST = 1e-3  # kW
AT_A_LIMIT = 1e-4  # of a store's capacity
TIE = 2e-4  # as a share of the dearest price: above the plan's own tie-breaks


class Tranche(NamedTuple):
    """Some kW of a shortage or a surplus, and who takes them."""

    kw: float
    by_stores: bool


@dataclass(frozen=True)
class StoreResponse:
    """The order in which one bus's stores and grid answer a departure from the plan."""

    planned: float  # kW from the stores and the grid together
    shortage: tuple[Tranche, ...]
    surplus: tuple[Tranche, ...]

    def extra_discharge(self, need: float) -> float:
        """Beyond the plan's, when the bus needs `need` kW of its stores and grid."""
        error, by_stores = need - self.planned, 0.0
        left = abs(error)
        for tranche in self.shortage if error > 0 else self.surplus:
            kw = min(tranche.kw, left)
            left, by_stores = left - kw, by_stores + kw * tranche.by_stores
        return by_stores if error > 0 else -by_stores


def store_response(topology: Topology, plan: Plan, inputs: PlanInputs, step: int, bus: str) -> StoreResponse:
    """For a bus with stores and a grid."""
    stores, grids = topology.stores_on[bus], topology.grids_on[bus]
    discharge, bought = (
        sum(float(plan.units[n].flows[bus][step]) for n in names) for names in (stores, grids)
    )
    charging, discharging, selling, buying = (max(kw, 0.0) for kw in (-discharge, discharge, -bought, bought))
    less_charge, less_discharge = Tranche(charging, True), Tranche(discharging, True)
    less_sold, less_bought = Tranche(selling, False), Tranche(buying, False)
    stores_do, grid_does = Tranche(inf, True), Tranche(inf, False)
    if bus not in plan.prices or not np.isfinite(plan.prices[bus][step:]).all():
        # Without prices, only a store that the plan set to keep the grid at rest is known to be the cheaper.
        is_resting = abs(bought) < DUST
        shortage = (
            less_sold,
            *[less_charge] * (buying < DUST),
            *[stores_do] * (is_resting and discharging > DUST),
        )
        surplus = (
            less_bought,
            *[less_discharge] * (selling < DUST),
            *[stores_do] * (is_resting and charging > DUST),
        )
        return StoreResponse(discharge + bought, shortage, surplus)

    buy, sell = grid_prices(topology, plan, inputs, step, bus)
    tie = TIE * max(abs(buy), float(np.abs(plan.prices[bus]).max()))
    later = _one_sided_prices(topology, plan, inputs, bus)
    values = [_values(name, topology.stores[name], plan, inputs, step, later) for name in stores]
    costs = [
        (min(value.cost_of_less_charge for value in values), less_charge),
        (min(value.cost_of_discharge for value in values), stores_do),
        (sell - tie, less_sold),
        (buy + tie, grid_does),
    ]
    gains = [
        (max(value.gain_of_less_discharge for value in values) + 2 * tie, less_discharge),
        (max(value.gain_of_charge for value in values), stores_do),
        (buy + tie, less_bought),
        (sell - tie, grid_does),
    ]
    return StoreResponse(
        discharge + bought,
        tuple(tranche for _, tranche in sorted(costs, key=lambda offer: offer[0])),
        tuple(tranche for _, tranche in sorted(gains, key=lambda offer: -offer[0])),
    )


def grid_prices(
    topology: Topology, plan: Plan, inputs: PlanInputs, step: int, bus: str
) -> tuple[float, float]:
    """To buy and to sell a kWh more. The bus's marginal price shows what tariffs and limits add to them."""
    grids = topology.grids_on[bus]
    buy = min(float(inputs.profiles[name]["buy"][step]) for name in grids)
    sell = max(float(inputs.profiles[name]["sell"][step]) for name in grids)
    marginal = float(plan.prices[bus][step]) if bus in plan.prices else np.nan
    if np.isnan(marginal):
        return buy, sell
    bought = sum(float(plan.units[name].flows[bus][step]) for name in grids)
    buy, sell = (
        marginal if bought > DUST else max(buy, marginal),
        marginal if bought < -DUST else min(sell, marginal),
    )
    return buy, min(sell, buy)


class _Values(NamedTuple):
    """Per kWh at the bus."""

    cost_of_less_charge: float
    cost_of_discharge: float
    gain_of_less_discharge: float
    gain_of_charge: float


def _one_sided_prices(topology: Topology, plan: Plan, inputs: PlanInputs, bus: str) -> tuple[Floats, Floats]:
    """In each step, what a kWh more from others than the stores costs, and what a kWh more to them earns.

    Where the stores alone balance the bus, its marginal price is only theirs, and the grid's prices apply.
    """
    grids, marginal = topology.grids_on[bus], plan.prices[bus]
    alone = np.abs(np.sum([plan.units[name].flows[bus] for name in grids], axis=0)) < DUST
    for name in topology.sources_on[bus]:
        alone &= plan.units[name].flows[bus] > inputs.profiles[name]["power"] - DUST
    for name in topology.converters:
        alone &= np.abs(plan.units[name].flows.get(bus, 0.0)) < DUST
    buy = np.min([inputs.profiles[name]["buy"] for name in grids], axis=0)
    sell = np.max([inputs.profiles[name]["sell"] for name in grids], axis=0)
    return np.where(alone, np.maximum(marginal, buy), marginal), np.where(
        alone, np.minimum(marginal, sell), marginal
    )


def _values(
    name: str, unit: Store, plan: Plan, inputs: PlanInputs, step: int, prices: tuple[Floats, Floats]
) -> _Values:
    schedule, profiles, later = plan.units[name], inputs.profiles[name], slice(step + 1, None)
    assert schedule.soc is not None
    flow, (least, most) = schedule.flows[unit.bus][later], unit.setpoint_range()
    more, less = (steps[later] for steps in prices)

    def given(price: Floats) -> Floats:
        return (price - unit.energy_cost) * unit.discharge_efficiency

    uses = np.where(
        flow < -DUST, less / unit.charge_efficiency, np.where(flow < most - DUST, given(less), -inf)
    )
    refills = np.where(
        flow > DUST, given(more), np.where(flow > least + DUST, more / unit.charge_efficiency, inf)
    )
    floor = np.maximum(profiles["target"], profiles.get("reserve", 0.0))
    floor = np.maximum(floor, max(unit.min_soc, unit.reserve_soc or 0.0))
    floor[-1] = max(floor[-1], unit.final_soc or 0.0)
    closing = plan.seed.worth.get(name, 0.0) if unit.end_value is None else unit.end_value
    kept = (1 - unit.loss_per_hour) ** np.append(0.0, np.cumsum(plan.timeline.hours[later]))
    kept = np.append(kept[1:], kept[-1])
    # Energy can be carried past the end of a step only while the store is not at its limit there.
    can_hold = np.logical_and.accumulate(schedule.soc[step:] < unit.max_soc - AT_A_LIMIT)
    can_lack = np.logical_and.accumulate(schedule.soc[step:] > floor[step:] + AT_A_LIMIT)
    now = float(plan.prices[unit.bus][step])
    worth = float((np.append(uses, closing) * kept)[can_hold].max(initial=-inf))
    cost = float((np.append(refills, closing) * kept)[can_lack].min(initial=inf))
    # A store that reaches its limit in this very step only moves energy within the step.
    if not can_hold[0] and schedule.flows[unit.bus][step] < -DUST:
        worth = now / unit.charge_efficiency
    if not can_lack[0] and schedule.flows[unit.bus][step] > DUST:
        cost = (now - unit.energy_cost) * unit.discharge_efficiency
    return _Values(
        cost * unit.charge_efficiency,
        cost / unit.discharge_efficiency + unit.energy_cost,
        worth / unit.discharge_efficiency + unit.energy_cost,
        worth * unit.charge_efficiency,
    )
