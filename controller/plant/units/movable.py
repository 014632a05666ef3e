"""What the loads that Stoker may switch share."""

from typing import ClassVar

from stoker.controller.plant.units.base import OneBusUnit
from stoker.controller.timeline import INSTANT, MINUTE, Timeline


def lateness(step: float) -> float:
    """How late a switch may come and still count as its step's: live, it is always a poll or two behind."""
    return min(5 * MINUTE, step / 2)


def meant_time(moment: float, timeline: Timeline) -> float:
    """When a switch at `moment` was due."""
    edge, step = float(timeline.edges[1]), timeline.step
    began = edge + (moment - edge + INSTANT) // step * step
    return began if moment - began <= lateness(step) else moment


class MovableLoad(OneBusUnit):
    """A load that is switched with `run`."""

    reads: ClassVar[tuple[str, ...]] = ("power", "running")
    writes: ClassVar[tuple[str, ...]] = ("run",)
