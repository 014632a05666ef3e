"""A demand.

    flow = −(power − unserved),   0 ≤ unserved ≤ power

With `unserved_cost`, what is shed is paid for. Without it, it is a shortfall.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from stoker.controller.model.kinds import above, audit, formulate
from stoker.controller.model.problem import Priority, Problem
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.demand import Demand


@formulate.register
def formulate_demand(unit: Demand, name: str, problem: Problem) -> None:
    power = problem.profile(name, "power")
    if unit.unserved_cost is None:
        unserved = problem.slack(name, "demand is not served", Priority.DEMAND, ca.fmax(power, 0))
    else:
        unserved = problem.variable(f"{name}/shed", upper=ca.fmax(power, 0))
        problem.pay(name, "shed load", unit.unserved_cost * unserved * problem.hours)
    problem.connect(unit.bus, unserved - power, ca.fabs(power))
    problem.buses[unit.bus].demand += power
    problem.usages[name].take(unit.bus, power - unserved)
    flow = problem.report(unserved - power)
    problem.read_with(lambda now, table: {name: Schedule({unit.bus: table[flow]})})


@audit.register
def audit_demand(unit: Demand, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    served, power = -schedule.flows[unit.bus], now.profiles[name]["power"]
    yield from above(served, power, "takes more than it wants")
    yield from above(np.minimum(power, 0), served, "feeds its bus")
