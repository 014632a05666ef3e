"""A bus.

Σ flows = dumped,   dumped = 0 unless `dump: true`
Σ full load of the running converters ≥ (1 + reserve) · demand
"""

import numpy as np

from stoker.controller.model.problem import Priority, Problem
from stoker.controller.plant.site import Bus
from stoker.controller.plant.units.store import Store

RELUCTANCE_TO_DUMP = 2e-6  # per kWh, so that surplus fills the tank before it is thrown away
SURPLUS = "surplus has nowhere to go"
DEFICIT = "machines that may not stop have no supply"


def formulate_bus(bus: Bus, name: str, problem: Problem) -> int:
    """Returns the reported row of what is dumped."""
    terms = problem.buses[name]
    surplus = (
        problem.variable(f"{name}/dumped") if bus.dump else problem.slack(name, SURPLUS, Priority.SURPLUS)
    )
    deficit = problem.slack(name, DEFICIT, Priority.SUPPLY)
    problem.dumped[name] = surplus
    problem.balances[name] = surplus - deficit - terms.flow
    if bus.dump and _stores_lose_nothing(name, problem):
        sooner = np.linspace(2, 1, problem.steps)
        problem.tie_break += RELUCTANCE_TO_DUMP * sooner * surplus * problem.hours
    if bus.reserve is not None:
        missing = problem.slack(name, "too little capacity runs to keep the reserve", Priority.TARGET)
        problem.at_most((1 + bus.reserve) * terms.demand, terms.running_capacity + missing)
    return problem.report(surplus - deficit)


def _stores_lose_nothing(name: str, problem: Problem) -> bool:
    """Where a round trip loses energy, any price on dumping would make plans cycle the store to waste it."""
    stores = [store for store in problem.plant.of_kind(Store).values() if store.bus == name]
    return bool(stores) and all(store.charge_efficiency * store.discharge_efficiency == 1 for store in stores)
