"""What a converter can do in one mode, in the present weather."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from stoker.controller.plant.curves import Curve


class OperatingPoint(NamedTuple):
    """An operating point. Mode 0 is off."""

    mode: int
    output: float
    flows: Mapping[str, float]  # kW into each bus


class OperatingRange:
    """A converter's outputs and flows in one mode, in the present weather."""

    def __init__(self, mode: int, curve: Curve, factors: Mapping[str, float]) -> None:
        self.mode, self.region, self.output_bus = mode, curve.region, curve.output_bus
        points = [
            OperatingPoint(
                mode,
                output * factors[curve.output_bus],
                {bus: kws[place] * factors[bus] for bus, kws in curve.flows.items()},
            )
            for place, output in enumerate(curve.outputs)
        ]
        self.points = points
        best = {point.output: point for point in sorted(points, key=_yield)}
        self._path = sorted(best.values() if curve.region else points, key=lambda point: point.output)
        self._outputs = [point.output for point in self._path]
        self.low, self.high = self._outputs[0], self._outputs[-1]
        self.least = {bus: min(point.flows[bus] for point in points) for bus in curve.flows}
        self.most = {bus: max(point.flows[bus] for point in points) for bus in curve.flows}

    def at(self, output: float) -> OperatingPoint:
        """The nearest duty along the points. In a region, one way of many to give that output."""
        if output >= self.high:
            return self._path[-1]
        if output <= self.low:
            return self._path[0]
        place = bisect_left(self._outputs, output)
        return _between(self._path[place - 1], self._path[place], output)

    def within(self, duty: OperatingPoint, low: float, high: float) -> OperatingPoint:
        """`duty`, moved no further than it must to have its output between `low` and `high`."""
        output = min(max(duty.output, low), high)
        if output == duty.output:
            return duty
        return self._alike(duty, output) if self.region else self.at(output)

    def giving(self, bus: str, kw: float, start: OperatingPoint, low: float, high: float) -> OperatingPoint:
        """The duty with an output from `low` to `high` whose flow into `bus` is nearest to `kw`."""
        if self.region and bus == self.output_bus:
            return self._alike(start, min(max(start.output + kw - start.flows[bus], low), high))
        if self.region:
            path = self._across_region(bus, kw - start.flows[bus], start, low, high)
        else:
            path = [
                self.at(low),
                *(point for point in self._path if low < point.output < high),
                self.at(high),
            ]
        for one, other in pairwise(path):
            first, second = one.flows[bus], other.flows[bus]
            if first != second and (first - kw) * (second - kw) <= 0:
                return mix(one, other, (kw - first) / (second - first))
        return min(path, key=lambda duty: (abs(duty.flows[bus] - kw), abs(duty.output - start.output)))

    def _across_region(
        self, bus: str, way: float, start: OperatingPoint, low: float, high: float
    ) -> list[OperatingPoint]:
        """First at the same output, as with a bypass; then toward the corner that is furthest that way."""
        edge = max(
            self._slice(start.output), key=lambda d: (round(d.flows[bus] * way, 6), -_distance(d, start))
        )
        corner = max(self.points, key=lambda p: (p.flows[bus] * way, -abs(p.output - start.output)))
        output = min(max(corner.output, low), high)
        return [start, edge, corner if output == corner.output else _between(edge, corner, output)]

    def _alike(self, duty: OperatingPoint, output: float) -> OperatingPoint:
        """At another output, with as much of its heat recovered or bypassed."""
        here, there = (sorted(self._slice(kw), key=_yield) for kw in (duty.output, output))
        span = _yield(here[-1]) - _yield(here[0])
        share = (_yield(duty) - _yield(here[0])) / span if span > 1e-9 else 1.0
        return mix(there[0], there[-1], min(max(share, 0.0), 1.0))

    def _slice(self, output: float) -> list[OperatingPoint]:
        """The corners of a region's cut at one output. A region is convex, so any mix of them is inside."""
        output = min(max(output, self.low), self.high)
        below = [point for point in self.points if point.output <= output]
        return [
            _between(one, other, output) for one in below for other in self.points if other.output >= output
        ]


def _yield(duty: OperatingPoint) -> float:
    return sum(duty.flows.values())


def _distance(one: OperatingPoint, other: OperatingPoint) -> float:
    return sum(abs(kw - other.flows[bus]) for bus, kw in one.flows.items())


def _between(one: OperatingPoint, other: OperatingPoint, output: float) -> OperatingPoint:
    rise = other.output - one.output
    return mix(one, other, min(max((output - one.output) / rise, 0.0), 1.0)) if rise else one


def mix(one: OperatingPoint, other: OperatingPoint, share: float) -> OperatingPoint:
    flows = {bus: kw + share * (other.flows[bus] - kw) for bus, kw in one.flows.items()}
    return OperatingPoint(one.mode, one.output + share * (other.output - one.output), flows)
