"""How fast one machine's output may change.

    −ramp_down · minutes ≤ output − output before ≤ ramp_up · minutes,   between two steps with output

After a start the machine has no flows until the middle of a step lies past the start's `delay`, and until
the start's own `ramp_up` has reached the minimum load. From then on that ramp caps the output, and
`start_output` caps the first step with output.

Where a run-up is no longer than that first step, the rows are those of the two-step convex hull. They are the
same for whole numbers, and tighter for a machine that the relaxation has partly on:

    output ≤ most · (on − start) + start_output · start
    output − output before ≤ up · (on − start) + start_output · start − least · stop
    output before − output ≤ down · (on − start) + most · stop − least · start
"""

from dataclasses import dataclass
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.model.blocks import Lookback
from stoker.controller.model.commitment import Commitment
from stoker.controller.model.curves import output_range
from stoker.controller.model.fleet import Fleet, available
from stoker.controller.model.problem import Problem, Vector, once, previous
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.converter import Converter, StartKind
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Bools, Floats


@dataclass(frozen=True)
class RunUp:
    """What a start means for the steps after it."""

    warming: Bools
    first: Bools  # the first step with output
    held_back: Floats  # kW below full load


@dataclass(frozen=True)
class RunUpTerms:
    """The expressions for a machine's output while it runs up after a start."""

    warming: Vector
    first: Vector
    held_back: Vector
    first_now: Vector = 0.0  # the parts of these two that are due to a start before the plan
    held_back_now: Vector = 0.0


def run_up(unit: Converter, name: str, kind: StartKind, began: Floats | float, now: PlanInputs) -> RunUp:
    """`began` is when the start happens: one time, or one for each lag and step."""
    timeline, (least, most) = now.timeline, unit.setpoint_range()
    whole_starts = np.minimum(timeline.starts, timeline.ends - timeline.step)

    def reached(ends: Floats) -> Floats:
        return (
            (ends - began - kind.delay) / MINUTE * kind.ramp_up
            if kind.ramp_up
            else np.full_like(ends - began, inf)
        )

    def warming(starts: Floats, ends: Floats) -> Bools:
        return ((np.maximum(starts, began) + ends) / 2 - began < kind.delay - INSTANT) | (
            reached(ends) < least - 1e-9
        )

    idle = warming(timeline.starts, timeline.ends)
    first = ~idle & ((whole_starts < began + INSTANT) | warming(whole_starts - timeline.step, whole_starts))
    first[..., 1:] |= ~idle[..., 1:] & warming(np.roll(timeline.starts, 1), timeline.starts)[..., 1:]
    cap = np.minimum(
        reached(timeline.ends), np.where(first, inf if unit.start_output is None else unit.start_output, inf)
    )
    lowest = np.min([output_range(curve, now.profiles[name])[0] for curve in unit.curves], axis=0)
    return RunUp(idle, first, np.where(idle, 0.0, most - np.clip(cap, lowest, most)))


def run_up_under_way(unit: Converter, name: str, now: PlanInputs) -> RunUp:
    """The rest of the run-up of a machine that started before the plan."""
    state, most = now.state[name], unit.setpoint_range()[1]
    goes_on = state.running & np.logical_and.accumulate(available(name, now))
    rest = run_up(unit, name, unit.start_kind(state.rested), state.since, now)
    warming = rest.warming & goes_on & (not state.output)
    return RunUp(
        warming,
        rest.first & goes_on,
        np.minimum(rest.held_back, max(most - (state.output or 0), 0)) * goes_on,
    )


def formulate_run_up(fleet: Fleet, problem: Problem, commitment: Commitment) -> RunUpTerms:
    unit, name = fleet.unit, fleet.lead
    if not unit.runs_up:
        return RunUpTerms(0.0, commitment.start, 0.0)
    under_way = once(lambda now: run_up_under_way(unit, name, now))
    kinds = list(zip(unit.start_kinds, commitment.starts_by_kind, strict=True))
    if not _runs_up_slowly(unit):
        kinds = [(unit.start_kinds[0], commitment.start)]  # they differ only in cost
    planned = [_after_starts(fleet, problem, commitment, kind, starts) for kind, starts in kinds]
    first, held_back = (
        problem.given(lambda now: under_way(now).first),
        problem.given(lambda now: under_way(now).held_back),
    )
    return RunUpTerms(
        problem.given(lambda now: under_way(now).warming) + sum(terms.warming for terms in planned),
        first + sum(terms.first for terms in planned),
        held_back + sum(terms.held_back for terms in planned),
        first,
        held_back,
    )


def _after_starts(
    fleet: Fleet, problem: Problem, commitment: Commitment, kind: StartKind, starts: Vector
) -> RunUpTerms:
    climb = fleet.unit.setpoint_range()[1] / kind.ramp_up * MINUTE if kind.ramp_up else 0.0
    lookback = Lookback(problem, kind.delay + climb + problem.step_seconds)
    after = once(lambda now: run_up(fleet.unit, fleet.lead, kind, now.timeline.starts[lookback.earlier], now))
    goes_on = once(lambda now: commitment.unbroken(lookback, now))
    return RunUpTerms(
        lookback.sum(starts, lambda now: after(now).warming * goes_on(now)),
        lookback.sum(starts, lambda now: after(now).first * goes_on(now)),
        lookback.sum(starts, lambda now: after(now).held_back * goes_on(now)),
    )


def opening_output(unit: Converter, name: str, now: PlanInputs) -> float | None:
    """The output that the first step ramps from, brought into the machine's range. None: no ramp applies."""
    state = now.state[name]
    if not state.running:
        return 0.0
    if state.output is None or (unit.runs_up and not state.output):
        return None
    lowest, highest = output_range(
        unit.curves[min(max(state.mode, 1), len(unit.curves)) - 1], now.profiles[name]
    )
    return float(np.clip(state.output, lowest[0], highest[0]))


def ramp_allowance(unit: Converter, name: str, ramp: float | None, now: PlanInputs) -> Floats:
    """kW in each step: the ramp, or more where the weather moves the machine's whole range faster."""
    most = unit.setpoint_range()[1]
    allowed = now.timeline.hours * HOUR / MINUTE * (ramp or inf)
    for curve in unit.curves:
        lowest, highest = output_range(curve, now.profiles[name])
        allowed[1:] = np.max([allowed[1:], np.abs(np.diff(lowest)), -np.diff(highest)], axis=0)
    if opening_output(unit, name, now) is None:
        allowed[0] = most
    return np.asarray(np.minimum(allowed, most))


def _runs_up_slowly(unit: Converter) -> bool:
    """Whether a run-up can last beyond the step of the start."""
    return any(kind.delay or kind.ramp_up for kind in unit.start_kinds)


def starts_at_minimum(unit: Converter) -> bool:
    """Whether the step of a start is spent at the curve's first point, in any weather."""
    if unit.start_output is None or _runs_up_slowly(unit) or len(unit.curves) > 1:
        return False
    first, *others = unit.curves[0].outputs
    return unit.start_output <= unit.setpoint_range()[0] and all(output > first for output in others)


def limit_ramps(
    fleet: Fleet, problem: Problem, commitment: Commitment, terms: RunUpTerms, output: Vector
) -> None:
    unit, most = fleet.unit, fleet.unit.setpoint_range()[1]
    if _runs_up_slowly(unit):
        problem.at_most(output + terms.held_back, most)
    elif unit.runs_up:
        if not starts_at_minimum(unit):
            problem.at_most(output + terms.held_back - terms.held_back_now, most * commitment.on)
        problem.at_most(output, ca.if_else(terms.held_back_now > 0, most - terms.held_back_now, inf))
    if unit.ramp_up or unit.ramp_down:
        (_limit_slow_ramps if _runs_up_slowly(unit) else _limit_two_steps)(
            fleet, problem, commitment, terms, output
        )


def _limit_slow_ramps(
    fleet: Fleet, problem: Problem, commitment: Commitment, terms: RunUpTerms, output: Vector
) -> None:
    unit, name, most = fleet.unit, fleet.lead, fleet.unit.setpoint_range()[1]
    rise = output - previous(output, problem.given(lambda now: opening_output(unit, name, now) or 0.0, 1))
    if unit.ramp_up:
        up = problem.given(lambda now: ramp_allowance(unit, name, unit.ramp_up, now))
        problem.at_most(rise, up * commitment.on + ca.fmax(most - up, 0) * terms.first)
    if unit.ramp_down:
        down = problem.given(lambda now: ramp_allowance(unit, name, unit.ramp_down, now))
        problem.at_most(-rise, down * commitment.on + most * commitment.stop)


def _limit_two_steps(
    fleet: Fleet, problem: Problem, commitment: Commitment, terms: RunUpTerms, output: Vector
) -> None:
    """A row is lifted in the steps where the ramp covers the machine's whole range."""
    unit, name = fleet.unit, fleet.lead
    ends = once(lambda now: _range_over_modes(unit, name, now))
    least, most = problem.given(lambda now: ends(now)[0]), problem.given(lambda now: ends(now)[1])
    opening = problem.given(lambda now: opening_output(unit, name, now) or 0.0, 1)
    least_before, most_before = previous(least, opening), previous(most, opening)
    rise, start, stop = output - previous(output, opening), commitment.start, commitment.stop
    stays_on = commitment.on - start
    if unit.ramp_up:
        up = problem.given(lambda now: ramp_allowance(unit, name, unit.ramp_up, now))
        first = most if unit.start_output is None else ca.fmin(ca.fmax(unit.start_output, least), most)
        lifted = ca.if_else(ca.logic_or(up >= most - least_before, terms.first_now), inf, 0)
        problem.at_most(rise - up * stays_on - first * start + least_before * stop, lifted)
    if unit.ramp_down:
        down = problem.given(lambda now: ramp_allowance(unit, name, unit.ramp_down, now))
        lifted = ca.if_else(down >= most_before - least, inf, 0)
        problem.at_most(-rise - down * stays_on - most_before * stop + least * start, lifted)


def _range_over_modes(unit: Converter, name: str, now: PlanInputs) -> tuple[Floats, Floats]:
    ranges, steps = (
        [output_range(curve, now.profiles[name]) for curve in unit.curves],
        np.zeros(len(now.timeline)),
    )
    return steps + np.min([ends[0] for ends in ranges], axis=0), steps + np.max(
        [ends[1] for ends in ranges], axis=0
    )
