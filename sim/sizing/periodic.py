"""Plans that end as they begin, and bills that stay right when a span is scaled to a year."""

from collections import deque
from dataclasses import replace
from math import ceil

import numpy as np

from stoker.controller.billing.books import period_around
from stoker.controller.model.periodic import PERIODIC
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import UnitState
from stoker.controller.plant.tariffs import Tariff, Totals
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import BillingPeriod, Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.check import checked
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import INSTANT

PERIODS_A_YEAR = {"month": 12, "year": 1}


def plan_periodic(
    plant: Plant, optimiser: Optimiser, inputs: PlanInputs, effort: Effort
) -> tuple[PlanInputs, Plan]:
    """The checked plan, and its inputs with the levels that it chose to begin at.

    Machines begin running, as they may stop at once. One that is then held back by its rest begins off.
    """
    machines = {name: unit for name, unit in plant.of_kind(Converter).items() if unit.switches}
    state = {**inputs.state, **dict.fromkeys(machines, UnitState(running=True, mode=1))}

    def planned() -> Plan:
        request = PlanRequest(replace(inputs, state=state, guidance={PERIODIC: 1.0}), effort=effort)
        return deque(optimiser.improving(request), maxlen=1)[0]

    plan = planned()
    if held_back := [name for name, unit in machines.items() if _waits_for_its_rest(unit, plan, name)]:
        state |= dict.fromkeys(held_back, UnitState())
        plan = planned()
    state |= {
        name: UnitState(soc=float(np.asarray(plan.units[name].soc)[-1])) for name in plant.of_kind(Store)
    }
    inputs = replace(inputs, state=state)
    return inputs, checked(plant, inputs, plan)


def _waits_for_its_rest(unit: Converter, plan: Plan, name: str) -> bool:
    rest, first_run = (
        ceil((unit.min_down - INSTANT) / plan.timeline.step),
        np.argmax(np.asarray(plan.units[name].running)),
    )
    return rest > 1 and bool(first_run == rest)


def prorated(plant: Plant, start: float, end: float, to_a_year: float) -> Plant:
    """With peak prices, tiers and caps cut to the span's part of their periods, and no totals so far.

    A month's peak that is charged on three days, and then scaled to a year, would be paid 122 times.
    """

    def part(period: BillingPeriod) -> float:
        touched, time = 0, start
        while time < end - INSTANT:
            touched, time = touched + 1, period_around(time, period, plant.zone)[1]
        return PERIODS_A_YEAR[period] / (to_a_year * touched)

    def grid(unit: Grid) -> Grid:
        if (charge := unit.peak_charge) is None:
            return unit
        cut = charge.model_copy(update={"price": charge.price * part(charge.period), "so_far": 0.0})
        return unit.model_copy(update={"peak_charge": cut})

    units = {name: grid(unit) if isinstance(unit, Grid) else unit for name, unit in plant.units.items()}
    tariffs = {name: _cut(tariff, part(tariff.counted_by)) for name, tariff in plant.tariffs.items()}
    return plant.model_copy(update={"units": units, "tariffs": tariffs, "totals": Totals()})


def _cut(tariff: Tariff, part: float) -> Tariff:
    def cut(amount: float | dict[int, float] | None) -> float | dict[int, float] | None:
        if isinstance(amount, dict):
            return {year: cap * part for year, cap in amount.items()}
        return amount and amount * part

    tiers = tuple(
        tier.model_copy(update={"above": cut(tier.above), "flat": cut(tier.flat)}) for tier in tariff.tiers
    )
    limits = {key: cut(getattr(tariff, key)) for key in ("up_to", "full_load_hours", "expected")}
    return tariff.model_copy(update={"tiers": tiers, **limits})
