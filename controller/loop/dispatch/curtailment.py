"""A source's setpoint is a limit: never more than its bus could take, and seldom rewritten."""

from math import ceil, inf

from stoker.controller.loop.dispatch.bus_margins import BusMargin, SourceMargin
from stoker.controller.loop.dispatch.probing import probe_step
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from stoker.controller.loop.topology import Topology

HYSTERESIS = 0.8  # a limit that does not bind leaves part of the room unused, so that it can stand a while


class Curtailer:
    """Sets the output limits of curtailable sources."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._points = topology, topology.plant.points
        self._limits: dict[str, float] = {}

    def orders(self, margin: BusMargin, present: CurrentStep) -> dict[str, Order]:
        return {
            source.name: self._order(margin, source, present)
            for source in margin.sources
            if source.curtailable
        }

    def _order(self, margin: BusMargin, source: SourceMargin, present: CurrentStep) -> Order:
        if source.floor:  # the limit that it ignores stands, or its return would go unnoticed
            limit = min(self._limits.get(source.name, 0.0), source.ceiling)
            return Order(None, limit, 0, {margin.name: source.flow}, source.flow, NOTHING_ELSE)
        spare = max(margin.take - margin.net, 0.0) / len(margin.sources)
        if source.flow < source.offer:
            limit, tolerates = source.flow, (-inf, source.flow)
        elif source.share is not None:  # under a cloud: the limit must not follow it down
            limit = min(max(source.share, source.flow), source.flow + spare)
            tolerates = -inf, limit
        else:
            if not source.is_hidden:
                step = probe_step(self._topology, present, source.name, source.offer)
                spare += min(max(margin.store_room, 0.0) / len(margin.sources), step)
            limit, tolerates = self._free_limit(source, spare, present), ANYTHING
        if source.ceiling < inf:
            limit, tolerates = (
                source.ceiling if _could_take_ceiling(margin, source) else min(limit, source.ceiling),
                NOTHING_ELSE,
            )
        self._limits[source.name] = limit
        return Order(None, limit, 0, {margin.name: source.flow}, source.flow, tolerates)

    def _free_limit(self, source: SourceMargin, spare: float, present: CurrentStep) -> float:
        """Within the bus's room, so that sun which comes out between two polls has somewhere to go."""
        name, old = source.name, self._limits.get(source.name, 0.0)
        expected = max(source.offer, present.values[name]["power"])
        if expected < HYSTERESIS * old and (old <= source.offer + spare or not expected):
            return old
        return min(self._wide_open(source, present), source.offer + spare * HYSTERESIS)

    def _wide_open(self, source: SourceMargin, present: CurrentStep) -> float:
        point = self._points.get(f"{source.name}.setpoint")
        safe = (point.safe or 0.0) if point else 0.0
        peak = max(float(present.profiles[source.name]["power"].max()), source.offer)
        return safe if safe >= peak and safe else float(max(ceil(1.5 * peak), 1))


def _could_take_ceiling(margin: BusMargin, source: SourceMargin) -> bool:
    return source.flow + margin.take - margin.net >= source.ceiling
