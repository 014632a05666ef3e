"""A grid or a supply.

flow = bought − sold,   0 ≤ bought ≤ max_import,   0 ≤ sold ≤ max_export,   bought · sold = 0
cost = h · (buy · bought − sell · sold)
Σ h · bought ≤ max_daily_import, over each calendar day
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from stoker.controller.billing.metering import Usage
from stoker.controller.model.blocks import daily_totals, limit_per_day
from stoker.controller.model.kinds import above, audit, formulate
from stoker.controller.model.problem import Problem, Vector
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.grid import Grid

VAST = 1e8  # kW; a limit from here up is somebody's way of writing that there is none


@formulate.register
def formulate_grid(unit: Grid, name: str, problem: Problem) -> None:
    buy, sell = problem.profile(name, "buy"), problem.profile(name, "sell")
    max_import, max_export = problem.profile(name, "max_import"), problem.profile(name, "max_export")
    bought = problem.declare(f"{name}/bought", 0.0, max_import)
    sold = problem.declare(f"{name}/sold", 0.0, max_export)
    for_dumping = _if_real(max_import) if problem.plant.buses[unit.bus].dump else 0.0
    problem.connect(unit.bus, bought.symbols - sold.symbols, for_dumping)
    problem.buses[unit.bus].grid_limits[name] = ca.fmax(_if_real(max_import), _if_real(max_export))
    problem.usages[name] = Usage({unit.bus: bought.symbols}, {unit.bus: sold.symbols})
    problem.pay(name, "import", buy * bought.symbols * problem.hours)
    if unit.sell is not None:
        problem.pay(name, "export", -sell * sold.symbols * problem.hours)
    if unit.max_daily_import is not None:
        limit_per_day(problem, name, "bought", bought.symbols * problem.hours, unit.max_daily_import)

    def limit_to_what_the_bus_can_move() -> None:
        throughput = problem.buses[unit.bus].throughput(name)
        bought.upper, sold.upper = ca.fmin(max_import, throughput), ca.fmin(max_export, throughput)
        if unit.sell is not None:
            problem.never_both(bought.symbols, bought.upper, sold.symbols, sold.upper, expected=sell > buy)

    problem.when_connected(limit_to_what_the_bus_can_move)
    flow = problem.report(bought.symbols - sold.symbols)
    problem.read_with(lambda now, table: {name: Schedule({unit.bus: table[flow]})})


def _if_real(limit: Vector) -> Vector:
    return ca.if_else(limit < VAST, limit, 0)


@audit.register
def audit_grid(unit: Grid, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    flow, profiles = schedule.flows[unit.bus], now.profiles[name]
    yield from above(flow, profiles["max_import"], "imports more than its limit")
    yield from above(-flow, profiles["max_export"], "exports more than its limit")
    if (limit := unit.max_daily_import) is not None:
        bought = np.maximum(flow, 0) * now.timeline.hours
        yield from above(daily_totals(now, name, "bought", bought, limit), limit, "passes its daily limit")
