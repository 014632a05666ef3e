"""The one way to hand the plant back to its own controls: in safe mode, after an error, at a stop or a
reload."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf

from stoker.controller.loop.orders import Order, UnitWrites
from stoker.controller.loop.snapshot import SafeValue
from stoker.controller.loop.topology import Topology


@dataclass(frozen=True, slots=True)
class Caps:
    """The highest setpoints that keep the network operator's limits, and the limits that they were made
    for."""

    setpoints: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)  # by point


def hand_back(
    topology: Topology, kept_off: Collection[str], caps: Caps, restrictions: Mapping[str, float]
) -> dict[str, UnitWrites]:
    """Each unit's safe values, but 0 for those that are kept off and no more than its cap."""
    highest = _tightened(topology, caps, restrictions)
    return {
        name: _safe_writes(topology, name, 0.0 if name in kept_off else highest.get(name, inf))
        for name in topology.written
    }


def _safe_writes(topology: Topology, name: str, cap: float) -> UnitWrites:
    values: dict[str, float] = {}
    for key, point in topology.written[name].items():
        safe = topology.plant.points[point].safe
        if cap == 0 or (key == "setpoint" and cap < (inf if safe is None else safe)):
            values[key] = cap
        else:
            values[key] = SafeValue(safe or 0.0)
    switches = "run" in topology.plant.machines[name].writable_points()
    main = [values[key] for key in ("run", "setpoint", "mode") if key in values]
    return UnitWrites(values, bool(values.get("run", all(main))) if switches else None)


def _tightened(topology: Topology, caps: Caps, restrictions: Mapping[str, float]) -> dict[str, float]:
    """A limit may have fallen while the loop could not work out new caps. Its units then share it equally."""
    highest = dict(caps.setpoints)
    for point, kw in restrictions.items():
        grid, _, key = point.rpartition(".")
        if not key.endswith("_limit") or kw >= caps.limits.get(point, inf):
            continue
        names = topology.limited_by(grid, f"max_{key.removesuffix('_limit')}")
        for name in names:
            lowest, share = (topology.plant.machines[name].setpoint_range() or (0.0, 0.0))[0], kw / len(names)
            highest[name] = min(highest.get(name, inf), share if share >= lowest else 0.0)
    return highest


def as_order(unit: UnitWrites) -> Order:
    """What those values tell the unit, for the estimator and for `state`."""
    setpoint = unit.values.get("setpoint")
    return Order(unit.run, setpoint, int(unit.values.get("mode", 0)), need=setpoint or 0.0)
