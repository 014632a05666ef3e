"""A converter. In each step it is off, or runs in one mode on the line between two neighbouring points:

    flow = correction · (pointₖ + share · (pointₖ₊₁ − pointₖ)),   0 ≤ share ≤ 1
           − start · start_energy / h − (1 − on) · standby
    cost = h · (energy_cost · output + hourly_cost · on) + start · start_cost(time off)
    Σ starts within min_up ≤ on,   Σ stops within min_down ≤ 1 − on
    Σ starts ≤ max_starts_per_day, over each calendar day
    −ramp_down · minutes ≤ output − output before ≤ ramp_up · minutes,   between two running steps

With `region: true` the flows are any mix of the points. After a start there are no flows until the middle of
a step lies past that kind of start's `delay`; its `ramp_up` and then `start_output` cap the output.
A `polynomial` is cut into such points, to within `curve_error`. A `store_correction` multiplies a flow by its
factor at the store's mean level in the step.
"""

from dataclasses import dataclass
from functools import partial, reduce

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stoker.controller.model.blocks import follow_held_setpoint
from stoker.controller.model.commitment import Commitment, commit
from stoker.controller.model.curves import Loading, corrected_points, load, share_out
from stoker.controller.model.exact_curves import largest_flow
from stoker.controller.model.fleet import Fleet, assign_modes, available, interchangeable, roster
from stoker.controller.model.kinds import formulate
from stoker.controller.model.problem import Priority, Problem, Vector
from stoker.controller.model.ramps import formulate_run_up, limit_ramps, starts_at_minimum
from stoker.controller.plan import Plan, Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.curves import Curve
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import split
from stoker.controller.plant.units.converter import Converter, calibrated, factor
from stoker.controller.timeline import Bools, Floats, Ints

NO_OUTPUT = 1e-6  # kW


@dataclass(frozen=True)
class Operation:
    """A fleet's variables, for the rules of the site that ask how far it could be moved."""

    fleet: Fleet
    in_mode: list[Vector]  # how many machines give output in each mode
    loadings: list[Loading]
    commitment: Commitment | None = None
    held_back: Vector = 0.0  # kW below full load, after a start


@formulate.register
def formulate_converter(unit: Converter, name: str, problem: Problem) -> None:
    names = tuple(problem.plant.groups[name])
    adds_up = not problem.exact or all(curve.is_linear for curve in unit.curves)
    adds_up = adds_up and not any(split(quantity)[0] in names for quantity in problem.plant.metered)
    together = len(names) == 1 or (adds_up and problem.assume(lambda now: interchangeable(unit, names, now)))
    for members in [names] if together else [(machine,) for machine in names]:
        fleet = Fleet(name, unit, members)
        (_switched if is_switched(unit, problem.plant) else _modulating)(fleet, problem)


def is_switched(unit: Converter, plant: Plant) -> bool:
    """Whether the model needs to know if it is on. A bus's reserve counts what is on."""
    fed = (bus for curve in unit.curves for bus, points in curve.flows.items() if max(points) > 0)
    return unit.switches or any(plant.buses[bus].reserve is not None for bus in fed)


def _modulating(fleet: Fleet, problem: Problem) -> None:
    usable = problem.given(lambda now: available(fleet.lead, now) * len(fleet))
    loadings, output = _run(fleet, problem, [usable])
    problem.operations.append(Operation(fleet, [usable], loadings))
    follow_held_setpoint(problem, fleet.lead, output, Priority.OVERRIDE, usable)
    problem.read_with(_Reader(fleet, loadings, None, [problem.report(usable)]))


def _switched(fleet: Fleet, problem: Problem) -> None:
    commitment = commit(fleet, problem)
    run_up = formulate_run_up(fleet, problem, commitment)
    producing = commitment.on - run_up.warming
    if fleet.unit.runs_up:
        problem.at_most(0, producing)
    in_mode = _modes(fleet, problem, producing)
    loadings, output = _run(
        fleet, problem, in_mode, commitment.start if starts_at_minimum(fleet.unit) else 0.0
    )
    problem.operations.append(Operation(fleet, in_mode, loadings, commitment, run_up.held_back))
    limit_ramps(fleet, problem, commitment, run_up, output)
    follow_held_setpoint(problem, fleet.lead, output, Priority.OVERRIDE, producing)
    _charge_for_switching(fleet, problem, commitment)
    problem.read_with(
        _Reader(fleet, loadings, problem.report(commitment.on), [*map(problem.report, in_mode)])
    )


def _modes(fleet: Fleet, problem: Problem, producing: Vector) -> list[Vector]:
    """How many machines run in each mode."""

    def decide(mode: int) -> Vector:
        def recall(plan: Plan) -> ArrayLike:
            in_mode = [plan.units[name].mode == mode for name in fleet.names]
            return np.asarray(np.count_nonzero(in_mode, axis=0))

        return problem.decision(f"{fleet.label}/mode {mode}", 0, len(fleet), recall)

    others = [decide(mode) for mode in range(2, len(fleet.unit.curves) + 1)]
    if others:
        problem.at_most(sum(others), producing)
    counts = [producing - sum(others), *others]
    for curve, count in zip(fleet.unit.curves, counts, strict=True):
        if curve.is_seasonal:
            problem.at_most(count, len(fleet) * problem.given(partial(_in_season, fleet.lead, curve)))
    return counts


def _in_season(name: str, curve: Curve, now: PlanInputs) -> Bools:
    return factor(now.profiles[name], curve, curve.output_bus) > 0


def _run(
    fleet: Fleet, problem: Problem, in_mode: list[Vector], at_first_point: Vector = 0.0
) -> tuple[list[Loading], Vector]:
    """Put each mode's flows on the buses. Also returns the output."""
    loadings, usage = [], problem.usages[fleet.lead]
    for curve, count in zip(fleet.unit.curves, in_mode, strict=True):
        loadings.append(loading := load(curve, fleet.lead, problem, count, len(fleet), at_first_point))
        for bus, points in curve.flows.items():
            learned_share = reduce(ca.fmax, map(ca.fabs, loading.points[bus])) / (max(map(abs, points)) or 1)
            largest = largest_flow(curve, bus) * ca.fmax(learned_share, 1)
            problem.connect(bus, loading.flows[bus], len(fleet) * largest * loading.factors[bus])
            most = reduce(ca.fmax, loading.points[bus], 0)
            problem.buses[bus].running_capacity += count * most * loading.factors[bus]
            if max(points) > 0:
                usage.give(bus, loading.flows[bus])
            else:
                usage.take(bus, -loading.flows[bus])
    output = usage.output = sum(loading.output for loading in loadings)
    if fleet.unit.energy_cost:
        problem.pay(fleet.entry, "upkeep", fleet.unit.energy_cost * output * problem.hours)
    return loadings, output


def _charge_for_switching(fleet: Fleet, problem: Problem, commitment: Commitment) -> None:
    unit, size, usage = fleet.unit, len(fleet), problem.usages[fleet.lead]
    usage.running, usage.starts = commitment.on, commitment.start
    if unit.hourly_cost:
        problem.pay(fleet.entry, "upkeep", unit.hourly_cost * commitment.on * problem.hours)
    for kind, starts in zip(unit.start_kinds, commitment.starts_by_kind, strict=True):
        if kind.cost:
            problem.pay(fleet.entry, "starts", kind.cost * starts)
    for bus, kwh in unit.start_energy.items():
        problem.connect(bus, -kwh / problem.hours * commitment.start, size * kwh / problem.hours)
        usage.take(bus, kwh / problem.hours * commitment.start)
    for bus, kw in unit.standby.items():
        problem.connect(bus, kw * (commitment.on - size), size * kw)
        usage.take(bus, kw * (size - commitment.on))


def side_flows(unit: Converter, name: str, running: Bools, now: PlanInputs) -> dict[str, Floats]:
    """Start energy and standby power, as kW into each bus that the unit names."""
    flows = {bus: np.zeros(len(running)) for bus in unit.buses}
    for bus, kwh in unit.start_energy.items():
        flows[bus] -= kwh / now.timeline.hours * (running & ~before_each(running, now.state[name].running))
    for bus, kw in unit.standby.items():
        flows[bus] -= kw * ~running
    return flows


def before_each(running: Bools, was_running: bool) -> Bools:
    return np.concatenate([[was_running], running[:-1]])


@dataclass(frozen=True)
class _Reader:
    """Turns a fleet's counts and weights into each machine's schedule."""

    fleet: Fleet
    loadings: list[Loading]
    on_row: int | None
    mode_rows: list[int]

    def __call__(self, now: PlanInputs, table: Floats) -> dict[str, Schedule]:
        fleet, in_mode = self.fleet, np.rint(table[self.mode_rows]).astype(np.int64)
        if self.on_row is None:
            running = np.repeat(in_mode > 0, len(fleet), axis=0)
        else:
            running = roster(fleet, np.rint(table[self.on_row]).astype(np.int64), now)
        modes = assign_modes(fleet, running & in_mode.any(axis=0), in_mode, now)
        weights = [
            share_out(loading, table[loading.weight_rows], modes == place + 1)
            for place, loading in enumerate(self.loadings)
        ]
        schedules = {
            name: self._schedule(name, running[n], modes[n], [by_mode[n] for by_mode in weights], now)
            for n, name in enumerate(fleet.names)
        }
        for loading in self.loadings:
            for bus, row in loading.adjustment_rows.items():
                schedules[fleet.lead].flows[bus][:] += table[row]
        return schedules

    def _schedule(
        self, name: str, running: Bools, mode: Ints, weights: list[Floats], now: PlanInputs
    ) -> Schedule:
        unit, profiles = self.fleet.unit, now.profiles[self.fleet.lead]
        flows, output = side_flows(unit, name, running, now), np.zeros(len(running))
        for curve, weight in zip(unit.curves, weights, strict=True):
            for bus, kw in zip(
                curve.flows, (corrected_points(curve, profiles) * weight).sum(axis=1), strict=True
            ):
                flows[bus] += kw
            outputs = calibrated(curve, profiles).outputs
            output += np.dot(outputs, weight) * factor(profiles, curve, curve.output_bus)
        if self.on_row is None:
            running = np.any([np.abs(kw) > NO_OUTPUT for kw in (output, *flows.values())], axis=0)
        return Schedule(flows, running, output, _mode_to_come(mode) * running)


def _mode_to_come(mode: Ints) -> Ints:
    """A machine that is still warming up is already in the mode that it will run in."""
    chosen = np.flatnonzero(mode)
    following = np.searchsorted(chosen, np.arange(len(mode)))
    return np.append(mode[chosen], 1)[following]
