"""The check of a finished plan against the plant, by plain arithmetic. No plan is used without it."""

from collections.abc import Iterator

import numpy as np

from stoker.controller.errors import PlanningError
from stoker.controller.model.exact_curves import with_planned_levels
from stoker.controller.model.kinds import RELATIVE_TOLERANCE, above, audit, register_kinds
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.demand import Demand


def checked(plant: Plant, inputs: PlanInputs, plan: Plan) -> Plan:
    try:
        fault = next(faults(plant, inputs, plan), None)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        fault = f"it is not a plan for this plant ({error!r})"
    if fault:
        raise PlanningError(f"the solver's plan failed its check: {fault}")
    return plan


def faults(plant: Plant, inputs: PlanInputs, plan: Plan) -> Iterator[str]:
    register_kinds()
    if not np.array_equal(plan.timeline.edges, inputs.timeline.edges):
        yield "it covers other steps than were asked for"
    if not np.isfinite(plan.cost):
        yield "its cost is not a number"
    inputs = with_planned_levels(plant, inputs, plan)
    for name, unit in plant.machines.items():
        yield from (f"{name} {fault}" for fault in audit(unit, name, plan.units[name], inputs))
    short = {shortfall.what for shortfall in plan.shortfalls}
    for name, demand in plant.of_kind(Demand).items():
        if name not in short and demand.unserved_cost is None:
            missing = (
                inputs.profiles[name]["power"] + plan.units[name].flows[demand.bus]
            ) * plan.timeline.hours
            yield from above(missing, 0, f"{name} is not served, and that is not reported,")
    for name, bus in plant.buses.items():
        flows = np.array(
            [plan.dumped[name], *(-u.flows[name] for u in plan.units.values() if name in u.flows)]
        )
        margin = RELATIVE_TOLERANCE * np.abs(flows).max(axis=0)
        yield from above(np.abs(flows.sum(axis=0)), margin, f"the bus {name} does not balance")
        if name not in short:
            unreported = (-flows[0] if bus.dump else np.abs(flows[0])) * plan.timeline.hours
            yield from above(unreported, margin, f"the bus {name} has a shortfall that is not reported")
