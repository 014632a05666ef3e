"""The check of one converter's schedule."""

from collections.abc import Iterator

import numpy as np

from stoker.controller.model.blocks import daily_totals
from stoker.controller.model.converter import before_each, side_flows
from stoker.controller.model.curves import distance_from
from stoker.controller.model.exact_curves import allowed_miss, store_factor
from stoker.controller.model.fleet import Fleet, available, duty
from stoker.controller.model.kinds import RELATIVE_TOLERANCE, TOLERANCE, above, audit, wherever
from stoker.controller.model.ramps import opening_output, ramp_allowance, run_up, run_up_under_way
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import INSTANT, Bools, Floats, Ints


@audit.register
def audit_converter(unit: Converter, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    running, output, mode = schedule.running, schedule.output, schedule.mode
    if running is None or output is None or mode is None:
        yield "has no running state"
        return
    warming, cap = _run_ups(unit, name, running, now)
    yield from wherever(running & ~available(name, now), "runs while it is not available")
    yield from _flows_follow_the_points(unit, name, schedule, running, mode * ~warming, now)
    yield from above(output, cap * (running & ~warming), "gives more than it can")
    if unit.switches:
        yield from _switches_are_allowed(unit, name, running, now)
    if unit.ramp_up or unit.ramp_down:
        yield from _ramps_hold(unit, name, output, running & ~warming, now)


def _switches(name: str, running: Bools, now: PlanInputs) -> Iterator[tuple[int, float]]:
    """Each step with a start or a stop, and the seconds since the switch before it."""
    since = now.state[name].since
    for step in np.flatnonzero(running != before_each(running, now.state[name].running)).tolist():
        yield step, now.timeline.starts[step] - since
        since = now.timeline.starts[step]


def _run_ups(unit: Converter, name: str, running: Bools, now: PlanInputs) -> tuple[Bools, Floats]:
    """In which steps it is still warming up, and the most output in each."""
    most = unit.setpoint_range()[1]
    if not unit.runs_up:
        return np.zeros_like(running), np.full(len(running), most)
    under_way = run_up_under_way(unit, name, now)
    warming, held_back = under_way.warming.copy(), under_way.held_back.copy()
    for step, rested in _switches(name, running, now):
        if running[step]:
            after = run_up(unit, name, unit.start_kind(rested), float(now.timeline.starts[step]), now)
            warming[step:], held_back[step:] = after.warming[step:], after.held_back[step:]
    return warming & running, most - held_back


def _flows_follow_the_points(
    unit: Converter, name: str, schedule: Schedule, running: Bools, mode: Ints, now: PlanInputs
) -> Iterator[str]:
    own = {bus: schedule.flows[bus] - kw for bus, kw in side_flows(unit, name, running, now).items()}
    distance = largest = np.abs(list(own.values())).max(axis=0)
    for place, curve in enumerate(unit.curves, start=1):
        flows = np.array([own[bus] / store_factor(curve, bus, now.profiles[name]) for bus in curve.flows])
        off_curve = distance_from(curve, now.profiles[name], flows) - allowed_miss(curve)
        strays = [np.abs(kw) for bus, kw in own.items() if bus not in curve.flows]
        distance = np.where(mode == place, np.max([off_curve, *strays], axis=0), distance)
    yield from wherever(running & (mode == 0) & (largest > TOLERANCE), "has flows while it warms up")
    yield from above(distance, RELATIVE_TOLERANCE * largest, "is off its operating points")


def _switches_are_allowed(unit: Converter, name: str, running: Bools, now: PlanInputs) -> Iterator[str]:
    bound = duty(Fleet(name, unit, (name,)), now)
    yield from wherever(running < bound.least, "is off when it must run")
    for step, elapsed in _switches(name, running, now):
        if running[step] and elapsed < unit.min_down - INSTANT:
            yield f"starts before min_down is over in step {step + 1}"
        if not running[step] and elapsed < unit.min_up - INSTANT and bound.available[step]:
            yield f"stops before min_up is over in step {step + 1}"
    if (limit := unit.max_starts_per_day) is not None:
        starts = (running & ~before_each(running, now.state[name].running)).astype(float)
        yield from above(daily_totals(now, name, "starts", starts, limit), limit, "starts too often")


def _ramps_hold(
    unit: Converter, name: str, output: Floats, producing: Bools, now: PlanInputs
) -> Iterator[str]:
    between_running_steps = producing & before_each(producing, now.state[name].running)
    if unit.runs_up:
        between_running_steps &= ~run_up_under_way(unit, name, now).first
    rise = np.diff(output, prepend=opening_output(unit, name, now) or 0.0) * between_running_steps
    yield from above(rise, ramp_allowance(unit, name, unit.ramp_up, now), "ramps up too fast")
    yield from above(-rise, ramp_allowance(unit, name, unit.ramp_down, now), "ramps down too fast")
