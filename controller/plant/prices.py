"""A rough price for the energy on each bus, without a plan."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.converter import Converter, factor
from stoker.controller.plant.units.grid import Grid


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
