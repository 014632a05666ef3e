"""Proves that every order that a unit can get, and its safe value, fits each target that must carry it."""

from collections.abc import Iterator
from math import inf, isfinite

from stoker.controller.plant.expression import Interval
from stoker.controller.plant.point import ELSE, RELEASE, VALUE, Point, Unwritable, comparable, shown
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.values import Mistake

HIGHEST_HEARTBEAT = 32767
MOST_INTERVALS = 5000  # in one proof
SAMPLES = 200  # of a setpoint's range, where `values` makes the results a finite set


def check_written_target(key: str, point: Point, unit: Unit | None, held_within: Interval | None) -> None:
    """`key` is the point's kind, such as `setpoint`. The loop holds its orders within `held_within`."""
    point.refuse(("counter",), "belongs to a read point, and this one is written")
    for name in (name for name in (point.formula.names if point.formula else ()) if name != VALUE):
        raise Mistake(f"may use only {VALUE!r}, the order; {name!r} has no meaning here", "expression")
    if key == "setpoint" and unit and unit.setpoint_range() is None:
        raise Mistake("this unit takes no setpoint")
    _check_raw_values(point)
    if key == "reset":
        _check_reset(point)
    elif unit:
        _check_safe(key, point, unit)
    if key == "heartbeat":
        point.refuse(("pulse", "refresh"), "has no meaning for a heartbeat, which changes at each poll")
    if point.pulse:
        _check_fit(point, 0.0, "ends each pulse with 0")
    if key.startswith("setpoint") and unit and not point.is_plain:
        _prove(point, setpoint_span(key, unit, held_within))
        return
    for order in _orders(key, point, unit):
        _check_order(point, order)


def setpoint_span(key: str, unit: Unit, held_within: Interval | None) -> Interval:
    """From the lowest to the highest setpoint, with the 0 of a machine that is off."""
    low, high = (unit.setpoint_range() or (0.0, 0.0)) if key == "setpoint" else (0.0, inf)
    if held_within:
        low, high = (min(max(end, held_within[0]), held_within[1]) for end in (low, high))
    return min(low, 0.0), max(high, 0.0)


def highest_mode(unit: Unit | None) -> int:
    return len(getattr(unit, "modes", ())) or 1


def _orders(key: str, point: Point, unit: Unit | None) -> Iterator[float]:
    """Every order of a switch, and the extremes of the others."""
    yield 0
    if key == "setpoint" and unit:
        low, high = unit.setpoint_range() or (0, 0)
        yield from (kw for kw in (low, high) if isfinite(kw))
        yield from ((-abs(point.scale),) if low < 0 else ())  # a store must be able to charge
    elif key == "heartbeat" and not toggles(point):
        bounds = point.formula.bounds((0, HIGHEST_HEARTBEAT)) if point.formula else None
        is_proven = bounds is None or (not point.values and _fits(point, bounds))
        yield from (HIGHEST_HEARTBEAT,) if is_proven else range(HIGHEST_HEARTBEAT + 1)
    elif not key.startswith("setpoint"):
        yield from range(1, 1 + (highest_mode(unit) if key == "mode" else 1))


def toggles(heartbeat: Point) -> bool:
    """Whether this target of the heartbeat gets only 0 and 1 in turn."""
    return heartbeat.formula is None and (heartbeat.is_switch or bool(heartbeat.values))


def _check_raw_values(point: Point) -> None:
    assert point.wire is not None
    low, high = point.wire.raw_limits
    for key, raw in (point.values or {}).items():
        if isinstance(comparable(key), str) and key not in (ELSE, RELEASE):
            raise Mistake("a written point's values go from a number, or 'else', to raw", "values", key)
        if raw is None or (isinstance(raw, str) and not point.wire.carries_text):
            raise Mistake(f"expected a raw value that {point.wire.title} can carry", "values", key)
        if not isinstance(raw, str) and not (low <= raw <= high and not (point.wire.is_whole and raw % 1)):
            whole = "whole numbers from " if point.wire.is_whole else ""
            raise Mistake(f"{shown(raw)} does not fit: it carries {whole}{low:g} to {high:g}", "values", key)


def _check_reset(point: Point) -> None:
    point.refuse(("refresh",), "would reset the machine again and again")
    if not point.pulse and point.read_back and point.is_confirmed:
        raise Mistake("a reset needs 'pulse', or 'read_back: false' if the device clears it by itself")


def _check_safe(key: str, point: Point, unit: Unit) -> None:
    safe = point.own_safe
    if safe is None:
        raise Mistake(
            "a written point needs 'safe', the value that hands the machine back to its own controls"
        )
    if isinstance(safe, str):
        if point.wire and not point.wire.can_release and RELEASE not in point.table_of_values:
            cause = (
                f"{point.wire.title} cannot release; give a number, or a raw value for 'release' in 'values'"
            )
            raise Mistake(cause, "safe")
        return
    if point.formula is None:
        _check_safe_order(key, safe, point, unit)
    _check_fit(point, safe, f"may be set to {safe:g}")
    if not point.values and any(point.holds(point.value_of(code), safe) for code in point.invalid):
        raise Mistake("would be written as one of the 'invalid' codes", "safe")


def _check_safe_order(key: str, safe: float, point: Point, unit: Unit) -> None:
    if key in ("run", "mode"):
        allowed = range(2 if key == "run" else highest_mode(unit) + 1)
        if safe not in allowed:
            raise Mistake(f"must be one of {', '.join(map(str, allowed))}", "safe")
    elif key == "setpoint":
        low, high = setpoint_span(key, unit, None)
        if not low <= safe <= high * (1 + 1e-9):
            raise Mistake(f"is outside the unit's range, {low:g} to {high:g} kW", "safe")
    if point.range and not point.range[0] <= safe <= point.range[1]:
        raise Mistake("is outside the point's own range", "safe")


def _check_order(point: Point, order: float) -> None:
    try:
        value = point.shaped(order)
    except Unwritable as error:
        raise Mistake(str(error), "expression") from None
    result = f", for which the expression gives {value:g}" if point.formula else ""
    _check_fit(point, value, f"may be set to {order:g}{result}")


def _check_fit(point: Point, value: float, subject: str) -> None:
    if point.values:
        if not {value, ELSE} & point.table_of_values.keys():
            raise Mistake(f"{subject}, but 'values' has no entry for that", "values")
    elif not _fits(point, (value, value)):
        low, high = point.carried_limits
        cure = "change its type or scale, or give it 'values' or an 'expression'"
        raise Mistake(f"{subject}, but carries only {low:g} to {high:g}; {cure}")


def _fits(point: Point, span: Interval) -> bool:
    low, high = point.carried_limits
    return all(map(isfinite, span)) and low - 1e-9 <= span[0] and span[1] <= high + 1e-9


def _prove(point: Point, span: Interval) -> None:
    """Halves the range until interval arithmetic shows that each part fits, or an order does not."""
    if not all(map(isfinite, span)):
        raise Mistake("needs a 'range' in kW, since the unit states no limit for this setpoint")
    if point.values or point.formula is None:
        for order in (0.0, *(span[0] + (span[1] - span[0]) * n / SAMPLES for n in range(SAMPLES + 1))):
            _check_order(point, order)
        return
    waiting = [(span[0], 0.0), (0.0, span[1])]
    for _ in range(MOST_INTERVALS):
        if not waiting:
            return
        low, high = waiting.pop()
        _check_order(point, low)
        _check_order(point, high)
        bounds = point.formula.bounds((low, high))
        is_resolved = high - low < 1e-7  # orders have six decimals
        if not (is_resolved or _fits(point, bounds)):
            waiting += [(low, (low + high) / 2), ((low + high) / 2, high)]
    raise Mistake("cannot be proven to fit its register; bound it with min() and max()", "expression")
