"""A source's setpoint is a limit: never more than its bus could take, and seldom rewritten."""

from math import ceil, inf

from controller.loop.buffers import BusRoom, SourceRoom
from controller.loop.layout import Layout
from controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from controller.loop.present import Present

HYSTERESIS = 0.8  # a limit that does not bind leaves part of the room unused, so that it can stand a while


class Curtailer:
    def __init__(self, layout: Layout) -> None:
        self._points = layout.plant.points
        self._limits: dict[str, float] = {}

    def orders(self, room: BusRoom, present: Present) -> dict[str, Order]:
        return {
            source.name: self._order(room, source, present) for source in room.sources if source.curtailable
        }

    def _order(self, room: BusRoom, source: SourceRoom, present: Present) -> Order:
        if source.floor:  # the limit that it ignores stands, or its return would go unnoticed
            limit = min(self._limits.get(source.name, 0.0), source.ceiling)
            return Order(None, limit, 0, {room.name: source.flow}, source.flow, NOTHING_ELSE)
        spare = max(room.take - room.net, 0.0) / len(room.sources)
        if source.flow < source.offer:
            limit, tolerates = source.flow, (-inf, source.flow)
        elif source.share is not None:  # under a cloud: the limit must not follow it down
            limit = min(max(source.share, source.flow), source.flow + spare)
            tolerates = -inf, limit
        else:
            limit, tolerates = self._free_limit(source, spare, present), ANYTHING
        if source.ceiling < inf:
            limit, tolerates = (
                source.ceiling if _could_take_ceiling(room, source) else min(limit, source.ceiling),
                NOTHING_ELSE,
            )
        self._limits[source.name] = limit
        return Order(None, limit, 0, {room.name: source.flow}, source.flow, tolerates)

    def _free_limit(self, source: SourceRoom, spare: float, present: Present) -> float:
        """Within the bus's room, so that the sun coming out between two polls breaks no export limit."""
        name, old = source.name, self._limits.get(source.name, 0.0)
        expected = max(source.offer, present.values[name]["power"])
        if expected < HYSTERESIS * old and (old <= source.offer + spare or not expected):
            return old
        return min(self._wide_open(source, present), source.offer + spare * HYSTERESIS)

    def _wide_open(self, source: SourceRoom, present: Present) -> float:
        point = self._points.get(f"{source.name}.setpoint")
        safe = (point.safe or 0.0) if point else 0.0
        peak = max(float(present.profiles[source.name]["power"].max()), source.offer)
        return safe if safe >= peak and safe else float(max(ceil(1.5 * peak), 1))


def _could_take_ceiling(room: BusRoom, source: SourceRoom) -> bool:
    return source.flow + room.take - room.net >= source.ceiling
