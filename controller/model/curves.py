"""Operating points, for N machines in one mode.

    flow = N · point₀ + Σₖ weightₖ · (pointₖ − point₀),   Σₖ weightₖ ≤ N

Unless the points span a region or lie on one line, each machine mixes only two neighbours: for each inner
point k, a whole number lies between the weight beyond k and the weight from k on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stoker.controller.model.exact_curves import adjust_to_exact
from stoker.controller.model.problem import Problem, Vector, once
from stoker.controller.plant.curves import Curve
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.converter import calibrated, calibration_of, factor
from stoker.controller.timeline import Bools, Floats

DUST = 1e-9


@dataclass(frozen=True)
class Loading:
    """The variables for a fleet's output and flows in one mode."""

    flows: dict[str, Vector]
    output: Vector
    factors: dict[str, Vector]
    points: Mapping[str, Sequence[Vector]]  # kW into each bus, before the factors
    weight_rows: list[int]
    adjustment_rows: dict[str, int]  # kW on top of what the points give
    mixes_freely: bool  # whether any mix of the points is allowed, and not only of two neighbours


def load(
    curve: Curve, lead: str, problem: Problem, running: Vector, size: int, at_first_point: Vector = 0.0
) -> Loading:
    """`at_first_point` counts those of the running machines that may not leave their minimum load."""
    is_learned = problem.assume(lambda now: bool(calibration_of(now.profiles[lead])))
    is_straight, last = not is_learned and _is_straight(curve), len(curve.outputs) - 1
    weights = [
        problem.variable(f"{lead}/{curve.name}/point {point}", upper=size)
        if point == last or not is_straight
        else 0.0
        for point in range(1, last + 1)
    ]
    if weights:
        problem.at_most(sum(weights), running - at_first_point)
    mixes_freely = curve.region or is_straight
    for point in range(0 if mixes_freely else len(weights) - 1):
        problem.whole_between(
            sum(weights[point + 1 :]), sum(weights[point:]), approximate=bool(curve.polynomials), most=size
        )
    factors = {bus: _factor(curve, bus, lead, problem) for bus in curve.flows}
    outputs, by_bus = _learned_points(curve, lead, problem) if is_learned else (curve.outputs, curve.flows)

    def mixed(points: Sequence[Vector]) -> Vector:
        return running * points[0] + sum(
            w * (kw - points[0]) for w, kw in zip(weights, points[1:], strict=True)
        )

    flows = {bus: factors[bus] * mixed(points) for bus, points in by_bus.items()}
    output = factors[curve.output_bus] * mixed(outputs)
    adjustments = {}
    if problem.exact and not curve.is_linear:
        exact = replace(curve, polynomials={}) if is_learned else curve  # learned points replace polynomials
        adjustments = adjust_to_exact(exact, lead, problem, flows, running, mixed(outputs), factors)
    flows = {bus: flow + adjustments.get(bus, 0.0) for bus, flow in flows.items()}
    adjustment_rows = {bus: problem.report(kw) for bus, kw in adjustments.items()}
    weight_rows = [problem.report(weight) for weight in weights]
    return Loading(flows, output, factors, by_bus, weight_rows, adjustment_rows, mixes_freely)


def _is_straight(curve: Curve) -> bool:
    """Whether the inner points lie on the line between the ends, and so add nothing."""
    points = np.array([curve.outputs, *curve.flows.values()])
    along, offsets = points[:, -1] - points[:, 0], points - points[:, :1]
    if curve.polynomials or not along.any():
        return False
    shares = np.clip(along @ offsets / (along @ along), 0, 1)
    return bool(np.abs(offsets - np.outer(along, shares)).max() <= DUST * np.abs(points).max())


def _learned_points(
    curve: Curve, lead: str, problem: Problem
) -> tuple[Sequence[Vector], Mapping[str, Sequence[Vector]]]:
    """The outputs and each bus's flows as parameters, so that learning never rebuilds the structure."""
    learned, count = once(lambda now: calibrated(curve, now.profiles[lead])), len(curve.outputs)

    def points(bus: str | None) -> list[Vector]:
        given = problem.given(lambda now: learned(now).flows[bus] if bus else learned(now).outputs, count)
        return [given[place] for place in range(count)]

    return points(None), {bus: points(bus) for bus in curve.flows}


def _factor(curve: Curve, bus: str, lead: str, problem: Problem) -> Vector:
    if curve.correction is None or bus not in curve.correction.scale:
        return 1.0
    return problem.given(lambda now: factor(now.profiles[lead], curve, bus))


def share_out(loading: Loading, weights: Floats, running: Bools) -> Floats:
    """Weights by machine, point and step, from the fleet's sums for all but the first point."""
    count = running.sum(axis=0)
    weights = np.maximum(np.vstack([count - weights.sum(axis=0), weights]), 0)
    if loading.mixes_freely or len(weights) < 3 or len(running) == 1:
        return np.asarray(running[:, None, :] * weights / np.maximum(weights.sum(axis=0), DUST))
    rank = (np.cumsum(running, axis=0) - 1)[:, None, :]
    reached = np.clip(np.cumsum(weights, axis=0) - rank, 0, 1)  # machine n takes the n-th unit of weight
    position = _even_within_segments((1 - reached[:, :-1]).sum(axis=1), running, len(weights) - 1)
    nearness = 1 - np.abs(position[:, None, :] - np.arange(len(weights))[:, None])
    return np.asarray(running[:, None, :] * np.maximum(nearness, 0))


def _even_within_segments(position: Floats, running: Bools, segments: int) -> Floats:
    """Machines on one straight piece of the curve share their load equally, which changes no total."""
    for segment in range(segments):
        together = running & (position >= segment - DUST) & (position <= segment + 1 + DUST)
        mean = (position * together).sum(axis=0) / np.maximum(together.sum(axis=0), 1)
        position = np.where(together, mean, position)
    return position


def corrected_points(curve: Curve, profiles: Profiles) -> Floats:
    """kW by bus, point and step."""
    flows = calibrated(curve, profiles).flows
    return np.array([np.outer(points, factor(profiles, curve, bus)) for bus, points in flows.items()])


def output_range(curve: Curve, profiles: Profiles) -> tuple[Floats, Floats]:
    scale, outputs = factor(profiles, curve, curve.output_bus), calibrated(curve, profiles).outputs
    return min(outputs) * scale, max(outputs) * scale


def distance_from(curve: Curve, profiles: Profiles, flows: Floats) -> Floats:
    """In each step, how many kW `flows` (by bus and step) lie off the curve.

    For a region this is a lower bound: how far they lie outside its shadow on any two buses.
    """
    points = corrected_points(curve, profiles)
    if curve.region:
        return _outside_region(points, flows)
    if points.shape[1] == 1:
        return np.asarray(np.abs(flows - points[:, 0]).max(axis=0))
    offset, along = flows[:, None, :] - points[:, :-1], np.diff(points, axis=1)
    share = np.clip((offset * along).sum(axis=0) / np.maximum((along**2).sum(axis=0), DUST), 0, 1)
    return np.asarray(np.abs(offset - share * along).max(axis=0).min(axis=0))


def _outside_region(points: Floats, flows: Floats) -> Floats:
    offsets = points - flows[:, None, :]
    outside = np.maximum(offsets.min(axis=1), -offsets.max(axis=1)).max(axis=0)
    first, second = np.triu_indices(points.shape[1], 1)
    for one, other in zip(*np.triu_indices(len(points), 1), strict=True):
        across, up = points[other, first] - points[other, second], points[one, second] - points[one, first]
        heights = across[:, None] * offsets[one] + up[:, None] * offsets[other]  # by edge, point and step
        beyond = np.maximum(heights.min(axis=1), -heights.max(axis=1)) / np.maximum(
            np.hypot(across, up), DUST
        )
        outside = np.maximum(outside, beyond.max(axis=0, initial=0))
    return np.asarray(outside)
