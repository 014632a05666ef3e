"""A machine's flows at any output, in one mode and one weather."""

from bisect import bisect_left
from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations, product

from stoker.controller.plant.curves import Curve
from stoker.sim.device import TINY

Corner = tuple[float, ...]  # the output, then each bus's flow
MOST_CORNERS = 16


class OperatingMap:
    """Below its lowest point a machine fires in bursts, so all its flows fall towards 0 together."""

    def __init__(self, curve: Curve, factors: Mapping[str, float]) -> None:
        self.curve, self.buses = curve, tuple(curve.flows)
        columns = [[kw * factors.get(curve.output_bus, 1.0) for kw in curve.outputs]]
        columns += [[kw * factors.get(bus, 1.0) for kw in points] for bus, points in curve.flows.items()]
        self._corners = tuple(sorted(zip(*columns, strict=True), key=lambda corner: corner[0]))
        self.outputs = [corner[0] for corner in self._corners]
        self.lowest, self.highest = self.outputs[0], self.outputs[-1]
        self.given = tuple(bus for bus, points in curve.flows.items() if max(points) > 0)
        self.taken = tuple(bus for bus in self.buses if bus not in self.given)

    def gives(self, bus: str) -> bool:
        return bus in self.given

    def flows(self, output: float, aims: Mapping[str, float]) -> dict[str, float]:
        """`aims` holds the kW wanted on further buses, which only a region can follow."""
        if output < self.lowest:
            return {bus: kw * output / self.lowest for bus, kw in self.flows(self.lowest, aims).items()}
        if self.curve.region:
            outputs_first = sorted(aims.items(), key=lambda aim: aim[0] in self.taken)
            cuts = [(self.buses.index(bus) + 1, kw) for bus, kw in outputs_first if bus in self.buses]
            corner = _best_mix(self._corners, ((0, output), *cuts))
        else:
            corner = self._on_line(output)
        return dict(zip(self.buses, corner[1:], strict=True))

    def output_for(self, bus: str, kw: float, start: float, limit: float, aims: Mapping[str, float]) -> float:
        """The first output from `start` towards `limit` with `kw` on `bus`, or else the nearest miss."""
        between = [output for output in self.outputs if min(start, limit) < output < max(start, limit)]
        here, miss = start, kw - self.flows(start, aims)[bus]
        best = (abs(miss), start)
        for there in [*(between if limit > start else reversed(between)), limit]:
            next_miss = kw - self.flows(there, aims)[bus]
            if miss * next_miss < 0:
                return here + (there - here) * miss / (miss - next_miss)
            here, miss = there, next_miss
            best = (abs(miss), there) if abs(miss) < best[0] - TINY else best
        return best[1]

    def _on_line(self, output: float) -> Corner:
        upper = min(bisect_left(self.outputs, output), len(self.outputs) - 1)
        if upper == 0 or self.outputs[upper] <= output:
            return self._corners[upper]
        return _between(self._corners[upper - 1], self._corners[upper], 0, output)


def _between(first: Corner, second: Corner, axis: int, value: float) -> Corner:
    share = (value - first[axis]) / (second[axis] - first[axis])
    return tuple(a + (b - a) * share for a, b in zip(first, second, strict=True))


@lru_cache(maxsize=1024)
def _best_mix(corners: tuple[Corner, ...], cuts: tuple[tuple[int, float], ...]) -> Corner:
    """Cut the region at each wanted flow in turn. Of what is left, take the mix that wastes least."""
    left = list(corners)
    for axis, wanted in cuts:
        value = min(max(wanted, min(c[axis] for c in left)), max(c[axis] for c in left))
        below, above = [c for c in left if c[axis] < value], [c for c in left if c[axis] > value]
        crossings = [_between(first, second, axis, value) for first, second in product(below, above)]
        left = _outermost([c for c in left if c[axis] == value] + crossings)
    return max(left, key=lambda corner: sum(corner[1:]))


def _outermost(corners: list[Corner]) -> list[Corner]:
    """Each cut multiplies the corners; past a few, keep those that lie furthest out along any two axes."""
    if len(corners) <= MOST_CORNERS:
        return corners
    kept = {max(corners, key=lambda corner: sum(corner[1:]))}
    for (x, y), a, b in product(combinations(range(len(corners[0])), 2), (-1, 0, 1), (-1, 0, 1)):
        kept.add(max((a * corner[x] + b * corner[y], corner) for corner in corners)[1])
    return sorted(kept)
