"""A bus.

Σ flows = dumped,   dumped = 0 unless `dump: true`
Σ full load of the running converters ≥ (1 + reserve) · demand
"""

from controller.model.problem import Priority, Problem
from controller.plant.site import Bus

SURPLUS = "surplus has nowhere to go"
DEFICIT = "machines that may not stop have no supply"


def formulate_bus(bus: Bus, name: str, problem: Problem) -> int:
    """Returns the reported row of what is dumped."""
    terms = problem.buses[name]
    surplus = (
        problem.variable(f"{name}/dumped") if bus.dump else problem.slack(name, SURPLUS, Priority.SURPLUS)
    )
    deficit = problem.slack(name, DEFICIT, Priority.SUPPLY)
    problem.balances[name] = surplus - deficit - terms.flow
    if bus.reserve is not None:
        missing = problem.slack(name, "too little capacity runs to keep the reserve", Priority.TARGET)
        problem.at_most((1 + bus.reserve) * terms.demand, terms.running_capacity + missing)
    return problem.report(surplus - deficit)
