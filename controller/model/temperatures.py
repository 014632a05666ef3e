"""Units that are cooler than their network's flow. For each outlet temperature θ on a bus:

    share(θ, T) = (θ − return) / (T − return), between 0 and 1
    Σ heat of the machines no hotter than θ + Σ share(θ, a store's temperature) · its net discharge − dumped
        ≤ share(θ, flow) · the heat that the network asks for

The rest must come from hotter units, such as a boiler in series. A store takes its water in at the return
temperature and gives it back at its own, so charging it asks for heat in the same way. The temperatures are
known in advance, which keeps these rows linear.
"""

from functools import partial

import numpy as np

from stoker.controller.model.kinds import site_rule
from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.temperatures import FLOW, RETURN, outlet_temperatures
from stoker.controller.plant.units.demand import Demand
from stoker.controller.timeline import Floats


@site_rule
def formulate_temperatures(problem: Problem) -> None:
    for bus in problem.plant.buses:
        outlets = outlet_temperatures(problem.plant, bus)
        for level in sorted(set(outlets.values())):
            _limit_cool_heat(problem, bus, outlets, level)


def _limit_cool_heat(problem: Problem, bus: str, outlets: dict[str, float], level: float) -> None:
    def share(temperature: float | None) -> Vector:
        return problem.given(partial(_share, bus, level, temperature))

    given = {name: usage.gives[bus] for name, usage in problem.usages.items() if bus in usage.gives}
    cool = sum(kw for name, kw in given.items() if outlets.get(name, np.inf) <= level)
    stores = problem.buses[bus].stores
    cool += sum(share(outlets.get(name)) * kw for name, kw in stores.items())
    # Demand that goes short still draws its water, so a failed boiler does not stop the cooler units too.
    demands = (name for name, demand in problem.plant.of_kind(Demand).items() if demand.bus == bus)
    unserved = problem.buses[bus].demand - sum(problem.usages[name].takes[bus] for name in demands)
    asked = sum(given.values()) + sum(stores.values()) - problem.buses[bus].flow + unserved
    problem.at_most(cool - problem.dumped[bus], share(None) * asked)


def _share(bus: str, level: float, temperature: float | None, now: PlanInputs) -> Floats:
    """How much of the rise from the return to `temperature` lies below `level`. None means the flow."""
    back, flow = (now.profiles[SITE][name.format(bus)] for name in (RETURN, FLOW))
    rise = (flow if temperature is None else temperature) - back
    return np.where(rise > 0, np.clip((level - back) / np.where(rise > 0, rise, 1.0), 0.0, 1.0), 1.0)
