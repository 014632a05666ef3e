"""Whether a target holds what was written to it."""

from collections.abc import Mapping
from math import isclose, isfinite

from stoker.controller.plant.order_range import setpoint_span
from stoker.controller.plant.point import Raw, Unwritable, as_number, comparable
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.wiring import Target, split_point

STEP_SHARE = 0.02  # of a setpoint's full scale: many devices keep it in steps of a per cent or so


def holds(target: Target, read: Raw, written: Raw, machines: Mapping[str, Unit]) -> bool:
    """Both are raw."""
    if comparable(read) == comparable(written):
        return True
    point, found, wanted = target.point, as_number(read), as_number(written)
    if found is None or wanted is None:
        return False
    if target.name == "heartbeat" and isinstance(read, bool):
        return found == wanted % 2
    is_rounded = target.wire.is_whole or isinstance(read, int) or point.scale_factor is not None
    rounding = 0.5 + 1e-6 if is_rounded and not point.values else 1e-9
    allowed = _tolerance(target, point.value_of(wanted), machines) / abs(point.scale)
    return isclose(found, wanted, rel_tol=1e-6, abs_tol=max(rounding, allowed))


def _tolerance(target: Target, value: float, machines: Mapping[str, Unit]) -> float:
    """A stop must read back as a stop, so the default does not apply to 0."""
    point, (unit, key) = target.point, split_point(target.name)
    if point.tolerance is not None:
        return point.tolerance
    if point.values or point.is_switch or not key.startswith("setpoint") or value == 0:
        return 0.0
    try:
        ends = [point.shaped(kw) for kw in setpoint_span(key, machines[unit], point.range) if isfinite(kw)]
    except Unwritable:
        ends = []
    return STEP_SHARE * max(abs(end) for end in (value, *ends))
