"""A source.

0 ≤ flow ≤ offer,   or flow = offer if it cannot be curtailed
"""

from collections.abc import Iterator

import numpy as np

from stoker.controller.billing.metering import Usage
from stoker.controller.model.blocks import held_setpoint
from stoker.controller.model.kinds import above, audit, formulate
from stoker.controller.model.problem import Problem
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.plant.units.source import AnySource
from stoker.controller.timeline import Bools, Floats


def _on_offer(now: PlanInputs, name: str) -> Floats:
    return np.asarray(np.maximum(np.fmin(now.profiles[name]["power"], held_setpoint(now, name)), 0.0))


def _ignores_its_limit(now: PlanInputs, name: str) -> Bools:
    hold = now.holds.get(name, Restriction())
    return now.timeline.before(hold.until if hold.run else -np.inf)


@formulate.register
def formulate_source(unit: AnySource, name: str, problem: Problem) -> None:
    offer = problem.given(lambda now: _on_offer(now, name))
    least = offer * problem.given(lambda now: _ignores_its_limit(now, name))
    taken = problem.variable(f"{name}/taken", least, offer) if unit.curtailable else offer
    problem.connect(unit.bus, taken, offer)
    problem.usages[name] = Usage({unit.bus: taken}, output=taken)
    flow = problem.report(taken)
    problem.read_with(lambda now, table: {name: Schedule({unit.bus: table[flow]}, output=table[flow])})


@audit.register
def audit_source(unit: AnySource, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    taken, offer = schedule.flows[unit.bus], _on_offer(now, name)
    yield from above(taken, offer, "gives more than is on offer")
    yield from above(
        offer * (_ignores_its_limit(now, name) | (not unit.curtailable)),
        taken,
        "gives less than it can be curtailed to",
    )
