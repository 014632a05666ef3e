"""A tank or a battery. Over a step of h hours:

    stored' − ambient = (stored − ambient) · (1 − loss_per_hour)^h
                        + h · (charge · charge_efficiency − discharge / discharge_efficiency)
    flow = discharge − charge,   charge · discharge = 0
    cost = h · energy_cost · discharge

`ambient` is 0, or for a vessel the negative level at which it is as warm as its surroundings. Only losses
take the level below min_soc, and nothing is discharged in a step that ends there. With a taper, at the
step's mean level:

    charge ≤ max_charge · (floor + (1 − floor) · (1 − soc) / (1 − charge_from))
    discharge ≤ max_discharge · (floor + (1 − floor) · soc / discharge_from)
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import casadi as ca
import numpy as np

from stoker.controller.model.blocks import follow_held_setpoint
from stoker.controller.model.kinds import TOLERANCE, above, apart, audit, formulate, wherever
from stoker.controller.model.problem import (
    Losses,
    Priority,
    Problem,
    Stock,
    Storage,
    Variable,
    Vector,
    previous,
)
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.store import CALIBRATED_KEYS, Store
from stoker.controller.timeline import HOUR, INSTANT, Floats


class Flows(NamedTuple):
    """A store's charging and discharging, as the model's expressions."""

    net: Vector
    charge: Vector
    discharge: Vector
    most_charge: Vector
    most_discharge: Vector


class Rating(NamedTuple):
    """The values that can be learned: the file's numbers, or parameters once the profiles hold any."""

    capacity: Vector
    loss_per_hour: Vector
    charge_efficiency: Vector
    discharge_efficiency: Vector
    min_soc: Vector
    max_soc: Vector
    max_charge: Vector
    max_discharge: Vector

    @classmethod
    def of(cls, unit: Store) -> "Rating":
        least, most = unit.setpoint_range()
        efficiencies = unit.charge_efficiency, unit.discharge_efficiency
        return cls(unit.capacity, unit.loss_per_hour, *efficiencies, unit.min_soc, unit.max_soc, -least, most)


def _rating(unit: Store, name: str, problem: Problem) -> Rating:
    if problem.assume(lambda now: now.profiles[name].keys().isdisjoint(CALIBRATED_KEYS)):
        return Rating.of(unit)
    given = problem.given(lambda now: Rating.of(unit.calibrated(now.profiles[name])), len(Rating._fields))
    return Rating(*ca.vertsplit(given))


@formulate.register
def formulate_store(unit: Store, name: str, problem: Problem) -> None:
    rating = _rating(unit, name, problem)
    stored = problem.given(lambda now: unit.present_soc(now.state[name]), 1) * rating.capacity
    lowest = problem.given(lambda now: _lowest_soc(unit, name, now)) * rating.capacity
    highest = ca.fmax(stored, rating.max_soc * rating.capacity)
    opening = problem.declare(f"{name}/opening", stored, stored, size=1)
    level = problem.declare(f"{name}/level", lowest, highest)
    before = previous(level.symbols, opening.symbols)

    ambient = problem.profile(name, "ambient") if _is_outdoors(unit) else unit.ambient_soc
    declared = len(problem.variables)
    flows = _flows(unit, rating, name, problem, (highest - ambient * rating.capacity) / problem.hours)
    flow_variables = tuple(problem.variables[declared:])
    problem.equal(level.symbols, _level_after(rating, before, flows, problem.hours, ambient))
    below = _keep_limits(unit, rating, name, problem, level.symbols, flows, lowest, highest)
    _meet_wishes(unit, rating, name, problem, level.symbols)
    for flow, limit in _tapered_limits(unit, rating, flows, (before + level.symbols) / 2):
        problem.at_most(flow, limit)
    follow_held_setpoint(problem, name, flows.net, Priority.LIMIT)

    problem.store_flows[name] = flows
    problem.connect(unit.bus, flows.net, ca.fmax(flows.most_charge, flows.most_discharge))
    problem.buses[unit.bus].stores[name] = flows.net
    if unit.energy_cost:
        problem.pay(name, "upkeep", unit.energy_cost * flows.discharge * problem.hours)
    worth = 0.0 if unit.end_value is None and unit.final_soc is not None else unit.end_value
    storage = Storage(flow_variables, below, lambda now: _losses(unit, name, now))
    problem.stocks.append(
        Stock(name, unit.bus, opening, level, worth, unit.discharge_efficiency, unit.energy_cost, storage)
    )
    net, soc = problem.report(flows.net), problem.report(level.symbols / rating.capacity)
    problem.read_with(
        lambda now, table: {name: Schedule({unit.bus: table[net]}, output=table[net], soc=table[soc])}
    )


def _lowest_soc(unit: Store, name: str, now: PlanInputs) -> Floats:
    """Where losses alone take a store that is at its minimum now, or below it."""
    unit = unit.calibrated(now.profiles[name])
    kept: Floats = np.power(1 - unit.loss_per_hour, np.cumsum(now.timeline.hours))
    ambient = float(np.min(now.profiles[name].get("ambient", unit.ambient_soc)))
    return ambient + (min(unit.present_soc(now.state[name]), unit.min_soc) - ambient) * kept


def _losses(unit: Store, name: str, now: PlanInputs) -> Losses:
    unit = unit.calibrated(now.profiles[name])
    kept: Floats = np.power(1 - unit.loss_per_hour, now.timeline.hours)
    above_ambient = (unit.min_soc - now.profiles[name].get("ambient", unit.ambient_soc)) * unit.capacity
    return Losses(unit.min_soc * unit.capacity, kept, (1 - kept) * above_ambient)


def _is_outdoors(unit: Store) -> bool:
    """Whether its surroundings follow a series."""
    return unit.vessel is not None and unit.vessel.ambient_temperature.series is not None


def _in_service(name: str, now: PlanInputs) -> Floats:
    return np.where(now.held(name, on=False), 0.0, 1.0)


def _flows(unit: Store, rating: Rating, name: str, problem: Problem, whole_store_in_a_step: Vector) -> Flows:
    in_service = problem.given(lambda now: _in_service(name, now))
    most_charge = in_service * ca.fmin(rating.max_charge, whole_store_in_a_step / rating.charge_efficiency)
    most_discharge = in_service * ca.fmin(rating.max_discharge, whole_store_in_a_step)
    if unit.charge_efficiency == unit.discharge_efficiency == 1 and not unit.energy_cost:
        net = problem.variable(f"{name}/discharge", -most_charge, most_discharge)
        return Flows(net, -net, net, most_charge, most_discharge)
    charge = problem.variable(f"{name}/charge", upper=most_charge)
    discharge = problem.variable(f"{name}/discharge", upper=most_discharge)
    problem.never_both(charge, most_charge, discharge, most_discharge)
    return Flows(discharge - charge, charge, discharge, most_charge, most_discharge)


def _level_after(rating: Rating, before: Vector, flows: Flows, hours: Vector, ambient_soc: Vector) -> Vector:
    ambient = ambient_soc * rating.capacity
    wasted = flows.charge * (1 - rating.charge_efficiency)
    wasted = wasted + flows.discharge * (1 / rating.discharge_efficiency - 1)
    return ambient + (before - ambient) * (1 - rating.loss_per_hour) ** hours - hours * (flows.net + wasted)


def _keep_limits(
    unit: Store,
    rating: Rating,
    name: str,
    problem: Problem,
    level: Vector,
    flows: Flows,
    lowest: Vector,
    highest: Vector,
) -> Variable | None:
    """Returns the kWh below the minimum, if the store can get there."""
    least, most = rating.min_soc * rating.capacity, rating.max_soc * rating.capacity
    over = problem.slack(name, "is above its maximum", Priority.LIMIT, highest - most, is_level=True)
    problem.at_most(level - over, most)
    problem.never_both(flows.charge, flows.most_charge, over, highest - most)
    stays_in_range = unit.min_soc == unit.ambient_soc and not _is_outdoors(unit)
    if stays_in_range and not problem.assume(lambda now: "min_soc" in now.profiles[name]):
        return None
    if unit.min_soc:
        under = problem.slack(name, "is below its minimum", Priority.LIMIT, least - lowest, is_level=True)
    else:  # a vessel may cool down, and is not the worse for it
        under = problem.variable(f"{name}/cooled", upper=least - lowest)
    problem.at_most(least, level + under)
    problem.only_if(flows.discharge, flows.most_discharge, level - least, least - lowest)
    return problem.variables[-1]


def _meet_wishes(unit: Store, rating: Rating, name: str, problem: Problem, level: Vector) -> None:
    wishes = {}
    if unit.targets or unit.final_soc is not None:
        wishes["misses its target"] = problem.given(lambda now: _target_soc(unit, name, now))
    if problem.assume(lambda now: "reserve" in now.profiles[name]) or unit.reserve_soc:
        wishes["draws on its reserve"] = problem.given(lambda now: _reserve_soc(unit, name, now))
    for cause, soc in wishes.items():
        missing = problem.slack(name, cause, Priority.TARGET, ca.if_else(soc > -inf, inf, 0), is_level=True)
        problem.at_most(-level - missing, -soc * rating.capacity)


def _target_soc(unit: Store, name: str, now: PlanInputs) -> Floats:
    wanted = now.profiles[name]["target"].copy()
    if unit.final_soc is not None:
        wanted[-1] = max(wanted[-1], unit.final_soc)
    return wanted


def _reserve_soc(unit: Store, name: str, now: PlanInputs) -> Floats:
    margin = now.profiles[name].get("reserve", np.zeros(len(now.timeline)))
    wanted = np.clip(margin, unit.reserve_soc or 0.0, unit.calibrated(now.profiles[name]).max_soc)
    if now.timeline.hours[0] * HOUR < now.timeline.step - INSTANT:
        wanted[0] = min(wanted[0], unit.present_soc(now.state[name]))  # no hurry in what is left of a step
    return np.where(wanted > unit.min_soc, wanted, -inf)


def _tapered_limits(
    unit: Store, rating: Rating, flows: Flows, level: Vector
) -> Iterator[tuple[Vector, Vector]]:
    if (taper := unit.taper) is None:
        return
    soc, (least, most) = level / rating.capacity, unit.setpoint_range()
    if taper.charge_from is not None:
        yield flows.charge, -least * (taper.floor + (1 - taper.floor) * (1 - soc) / (1 - taper.charge_from))
    if taper.discharge_from is not None:
        yield flows.discharge, most * (taper.floor + (1 - taper.floor) * soc / taper.discharge_from)


@audit.register
def audit_store(unit: Store, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    if schedule.soc is None:
        yield "has no level"
        return
    filed, unit = unit, unit.calibrated(now.profiles[name])
    rating = Rating.of(unit)
    net, level = schedule.flows[unit.bus], schedule.soc * unit.capacity
    charge, discharge = np.maximum(-net, 0), np.maximum(net, 0)
    before = np.concatenate([[unit.present_soc(now.state[name]) * unit.capacity], level[:-1]])
    least, most = unit.setpoint_range()
    flows = Flows(net, charge, discharge, -least, most)
    # The balance is written again here, so that a slip in the model's own is caught.
    hours = now.timeline.hours
    ambient = now.profiles[name].get("ambient", unit.ambient_soc) * unit.capacity
    lost = (before - ambient) * (1 - (1 - unit.loss_per_hour) ** hours)
    after = before - lost + hours * (charge * unit.charge_efficiency - discharge / unit.discharge_efficiency)
    yield from apart(level, after, "does not follow its flows")
    yield from above(charge, -least, "charges too fast")
    yield from above(discharge, most, "discharges too fast")
    yield from wherever((_in_service(name, now) == 0) & (abs(net) > TOLERANCE), "is used while held off")
    yield from above(np.where(charge > TOLERANCE, level, -inf), unit.max_soc * unit.capacity, "is overfilled")
    yield from above(
        unit.min_soc * unit.capacity, np.where(discharge > TOLERANCE, level, inf), "is overdrawn"
    )
    for flow, limit in _tapered_limits(filed, rating, flows, (before + level) / 2):
        yield from above(flow, limit, "passes its taper")
