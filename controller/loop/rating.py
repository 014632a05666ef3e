"""What a converter can do in one mode, in the present weather."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from controller.plant.curves import Curve


class Duty(NamedTuple):
    """An operating point. Mode 0 is off."""

    mode: int
    output: float
    flows: Mapping[str, float]  # kW into each bus


class Rating:
    def __init__(self, mode: int, curve: Curve, factors: Mapping[str, float]) -> None:
        self.mode, self.region, self.output_bus = mode, curve.region, curve.output_bus
        points = [
            Duty(
                mode,
                output * factors[curve.output_bus],
                {bus: kws[place] * factors[bus] for bus, kws in curve.flows.items()},
            )
            for place, output in enumerate(curve.outputs)
        ]
        self.points = sorted(points, key=lambda point: point.output)
        self._outputs = [point.output for point in self.points]
        self.low, self.high = self._outputs[0], self._outputs[-1]
        self.least = {bus: min(point.flows[bus] for point in points) for bus in curve.flows}
        self.most = {bus: max(point.flows[bus] for point in points) for bus in curve.flows}

    def at(self, output: float) -> Duty:
        """The nearest duty along the points. In a region, one way of many to give that output."""
        if output >= self.high:
            return self.points[-1]
        if output <= self.low:
            return self.points[0]
        place = bisect_left(self._outputs, output)
        below, above = self.points[place - 1], self.points[place]
        return mix(below, above, (output - below.output) / (above.output - below.output))

    def within(self, duty: Duty, low: float, high: float) -> Duty:
        """`duty`, moved no further than it must to have its output between `low` and `high`."""
        output = min(max(duty.output, low), high)
        if output == duty.output:
            return duty
        end = self.points[-1 if output > duty.output else 0]
        if self.region and self.low <= duty.output <= self.high and end.output != duty.output:
            return mix(duty, end, min(1.0, (output - duty.output) / (end.output - duty.output)))
        return self.at(output)

    def giving(self, bus: str, kw: float, start: Duty, low: float, high: float) -> Duty:
        """The duty with an output from `low` to `high` whose flow into `bus` is nearest to `kw`."""
        if self.region:
            return self._across_region(bus, kw, start, low, high)
        path = [self.at(low), *(point for point in self.points if low < point.output < high), self.at(high)]
        for one, other in pairwise(path):
            first, second = one.flows[bus], other.flows[bus]
            if first != second and (first - kw) * (second - kw) <= 0:
                return mix(one, other, (kw - first) / (second - first))
        return min(path, key=lambda duty: (abs(duty.flows[bus] - kw), abs(duty.output - start.output)))

    def _across_region(self, bus: str, kw: float, start: Duty, low: float, high: float) -> Duty:
        """Toward the corner that is furthest that way. A region is convex, so the line stays inside."""
        change = kw - start.flows[bus]
        corner = max(self.points, key=lambda p: (p.flows[bus] * change, -abs(p.output - start.output)))
        span, rise = corner.flows[bus] - start.flows[bus], corner.output - start.output
        if span * change <= 0:
            return start
        room = ((high if rise > 0 else low) - start.output) / rise if rise else 1.0
        return mix(start, corner, max(0.0, min(1.0, change / span, room)))


def mix(one: Duty, other: Duty, share: float) -> Duty:
    flows = {bus: kw + share * (other.flows[bus] - kw) for bus, kw in one.flows.items()}
    return Duty(one.mode, one.output + share * (other.output - one.output), flows)
