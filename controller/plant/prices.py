"""A rough price for the energy on each bus, without a plan."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.converter import Converter, factor
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats


def replacement_prices(plant: Plant, profiles: Mapping[str, Profiles]) -> dict[str, float]:
    """What one more kWh usually costs: bought, or made by the cheapest machine. 0 where there is no way."""
    prices = dict.fromkeys(plant.buses, inf)
    for name, grid in plant.of_kind(Grid).items():
        if profiles[name]["max_import"].any():
            prices[grid.bus] = min(prices[grid.bus], max(float(profiles[name]["buy"].mean()), 0.0))
    unpriced = {bus for bus, price in prices.items() if price == inf}
    for _ in unpriced:  # each round reaches one machine further from what is bought
        for bus, price in _making_prices(plant, profiles, dict(prices)):
            if bus in unpriced:
                prices[bus] = min(prices[bus], price)
    return {bus: price if price < inf else 0.0 for bus, price in prices.items()}


def closing_prices(plant: Plant, profiles: Mapping[str, Profiles]) -> dict[str, float]:
    """What it would have cost to replace a kWh that a run leaves in a store.

    That is the replacement price, unless an engine had hours to spare in which its power paid for most of the
    heat. Counted at the boiler's price, such heat would favour whichever run ended with the fuller tank.
    """
    prices, converters = replacement_prices(plant, profiles), plant.of_kind(Converter)
    closing = dict(prices)
    for bus in {store.bus for store in plant.of_kind(Store).values()}:
        flows = {
            n: [kw for c in unit.curves for kw in c.flows.get(bus, ())] for n, unit in converters.items()
        }
        engines = [name for name, kws in flows.items() if converters[name].type == "chp" and any(kws)]
        is_passed_on = any(kw < 0 for kws in flows.values() for kw in kws)  # so its load is not known here
        if engines and plant.buses[bus].carrier == "heat" and not is_passed_on:
            offers = [_engine_heat(plant, profiles, prices, name, bus) for name in engines]
            costs, kw = (np.concatenate(parts) for parts in zip(*offers, strict=True))
            order, load = np.argsort(costs), _net_load(plant, profiles, bus, len(offers[0][0]))
            marginal = np.append(costs[order], inf)[np.searchsorted(np.cumsum(kw[order]) / len(load), load)]
            closing[bus] = float(marginal.clip(0.0, prices[bus]).mean())
    return closing


def _engine_heat(
    plant: Plant, profiles: Mapping[str, Profiles], prices: Mapping[str, float], name: str, bus: str
) -> tuple[Floats, Floats]:
    """In each step at full load: a kWh's cost, less what the other outputs earn, and the kW."""
    unit = plant.of_kind(Converter)[name]
    curve = max(unit.curves, key=lambda curve: max(curve.flows.get(bus, (0.0,))))
    full = int(np.argmax(curve.flows[bus]))
    flows = {other: kws[full] * factor(profiles[name], curve, other) for other, kws in curve.flows.items()}
    heat = flows.pop(bus)
    cost = np.full(len(heat), unit.hourly_cost + unit.energy_cost * curve.outputs[full])
    for other, kw in flows.items():
        grids = [profiles[n] for n, grid in plant.of_kind(Grid).items() if grid.bus == other]
        buy, sell = (grids[0]["buy"], grids[0]["sell"]) if grids else (prices[other], 0.0)
        used = np.minimum(kw, np.maximum(_net_load(plant, profiles, other, len(heat)), 0.0))
        cost -= buy * used + sell * (kw - used)
    return cost / np.maximum(heat, 1e-9), heat * profiles[name]["available"]


def _net_load(plant: Plant, profiles: Mapping[str, Profiles], bus: str, steps: int) -> Floats:
    load = np.zeros(steps)
    for name, unit in plant.machines.items():
        if isinstance(unit, Demand | AnySource) and unit.bus == bus:
            load += profiles[name]["power"] * (1 if isinstance(unit, Demand) else -1)
    return load


def salvage_prices(plant: Plant, profiles: Mapping[str, Profiles]) -> dict[str, float]:
    """What a kWh that nobody on the site needs usually sells for."""
    prices = dict.fromkeys(plant.buses, 0.0)
    for name, grid in plant.of_kind(Grid).items():
        prices[grid.bus] = max(prices[grid.bus], float(profiles[name]["sell"].mean()))
    return prices


def _making_prices(
    plant: Plant, profiles: Mapping[str, Profiles], known: Mapping[str, float]
) -> Iterator[tuple[str, float]]:
    """Each output at full load, as if it bore the machine's whole cost."""
    for name, unit in plant.of_kind(Converter).items():
        for curve in unit.curves:
            full = int(np.argmax(curve.outputs))
            flows = {
                bus: kw[full] * float(factor(profiles[name], curve, bus).mean())
                for bus, kw in curve.flows.items()
            }
            cost = sum(-kw * known[bus] for bus, kw in flows.items() if kw < 0)
            cost += unit.hourly_cost + unit.energy_cost * curve.outputs[full]
            yield from ((bus, cost / kw) for bus, kw in flows.items() if kw > 0)
