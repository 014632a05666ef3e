"""The simulated plant as its devices show it: state numbers, counters, flows and temperatures, control words.

The simulator knows one value for each point. This works the plant file's wiring backwards, so that a client
which follows the file reads that value, and so that the raw values which it writes become orders again.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf
from threading import RLock

from stoker.adapters.drivers.orders import order_in
from stoker.controller.loop.snapshot import SafeValue
from stoker.controller.plant.expression import Expression
from stoker.controller.plant.order_range import highest_mode, setpoint_span
from stoker.controller.plant.point import ELSE, VALUE, Point, Raw, Unwritable, as_number, comparable
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.wiring import Target, signal_order, split_point, targets_of
from stoker.controller.timeline import HOUR
from stoker.sim.live.inverse import FreeInput, root, solve
from stoker.sim.physics.grid import NO_LIMIT
from stoker.sim.simulator import Simulator

Raws = Mapping[Target, Raw | None]
"""For a reading, None is a sensor that gives nothing. For an order, it is a target that is released."""


class Field:
    """Stands between the simulator and the servers of each protocol. Hold `lock` to use the simulator."""

    def __init__(self, simulator: Simulator, lock: RLock) -> None:
        self.simulator, self.lock, self.plant = simulator, lock, simulator.plant
        self.targets = list(targets_of(self.plant.points, self.plant.signals))
        self._signals = {target.name: target for target in self.targets if target.is_signal}
        read = (target for target in self.targets if not target.written and not target.is_signal)
        self._read = sorted(read, key=lambda t: len(t.point.formula.names) if t.point.formula else 0)
        self._totals: dict[Target, float] = {}
        self._counted_until = simulator.now
        self.held = {target: self._at_start(target) for target in self.targets if target.written}

    def on(self, protocol: str) -> list[Target]:
        return [target for target in self.targets if target.point.wire and target.wire.key == protocol]

    def readings(self) -> Raws:
        """Every read target and signal, as of now."""
        with self.lock:
            values, now = self.simulator.read(), self.simulator.now
        hours, self._counted_until = (now - self._counted_until) / HOUR, now
        signals: dict[str, float | None] = {}
        raws = {t: self._raw(t, values.get(t.name), signals, hours) for t in self._read}
        for name in reversed(signal_order(self.plant.signals)):
            raws[self._signals[name]] = self._raw(self._signals[name], signals.get(name, 0.0), signals, hours)
        return raws

    def take(self, raws: Raws) -> None:
        """A client has written these. Targets that together make no order, yet, change nothing."""
        with self.lock:
            self.held.update(raws)
            acting = (t for t, raw in raws.items() if not t.point.pulse or raw != t.point.raw_for(0.0))
            for name in dict.fromkeys(target.name for target in acting):
                if (order := self._order(name)) is not None:
                    self.simulator.write(name, order)

    def _at_start(self, target: Target) -> Raw | None:
        point, order = target.point, self.simulator.plc.values.get(target.name)
        with suppress(Unwritable):
            if order is not None and not point.pulse:
                return point.raw_for(point.shaped(order))
            return point.raw_for(0.0) if point.own_safe is None or point.pulse else point.safe_raw
        return 0.0

    def _raw(
        self, target: Target, value: float | None, signals: dict[str, float | None], hours: float
    ) -> Raw | None:
        point = target.point
        if point.counter and value is not None:
            value = self._totals[target] = self._totals.get(target, 0.0) + value * hours
        if point.formula:
            value = self._spread(point, point.formula, value, signals)
        if value is None or point.wire is None:
            return None
        if point.values:
            return _raw_that_means(point, value)
        raw = point.raw_of(value)
        if point.counter and point.wire.is_whole:
            low, high = point.wire.raw_limits
            return (raw // 1 - low) % (high - low + 1) + low
        return raw

    def _spread(
        self, point: Point, formula: Expression, value: float | None, signals: dict[str, float | None]
    ) -> float | None:
        """Chooses the signals that no earlier expression has. Returns the point's own `value`."""
        known = {name: held for name in formula.names if (held := signals.get(name)) is not None}
        names = [name for name in formula.names if name not in signals]
        inputs = (point if name == VALUE else self.plant.signals[name] for name in names)
        free = {name: _free(one, n, formula) for n, (name, one) in enumerate(zip(names, inputs, strict=True))}
        is_solvable = value is not None and len(known) + len(free) == len(formula.names)
        found = (solve(formula, value or 0.0, known, free) if is_solvable else None) or {}
        signals.update({name: found.get(name) for name in names if name != VALUE})
        return found.get(VALUE)

    def _order(self, name: str) -> float | None:
        held = {target: raw for target, raw in self.held.items() if target.name == name}
        first, raw = next(iter(held.items()))
        if name == "heartbeat":  # only its changes count
            return as_number(raw or 0) if first.point.formula else order_in(first, raw or 0)
        if len(held) == 1 and first.point.is_plain and raw is not None:
            return order_in(first, raw)
        for order in self._candidates(name, held):
            if all(_stands_for(target.point, raw, order) for target, raw in held.items()):
                return order
        if all(
            t.point.own_safe is not None and _same(t.point, raw, t.point.safe_raw) for t, raw in held.items()
        ):
            is_source = isinstance(self.plant.machines[split_point(name)[0]], AnySource)
            return SafeValue(NO_LIMIT if is_source else 0.0)
        return None

    def _candidates(self, name: str, held: Raws) -> Iterator[float]:
        machine, key = split_point(name)
        unit = self.plant.machines.get(machine)
        if unit is None or not key.startswith("setpoint"):
            yield from map(float, range(highest_mode(unit) + 1))
            return
        low, high = setpoint_span(key, unit, self.plant.points[name].range)
        yield 0.0
        for target, raw in held.items():
            for order in filter(None, _orders_giving(target, raw, (low, high))):
                yield min(max(order, low), high)  # it has been rounded
        yield from (-1e-6, 1e-6)


def _orders_giving(target: Target, raw: Raw | None, ends: tuple[float, float]) -> Iterator[float | None]:
    point, number = target.point, None if raw is None else as_number(raw)
    if point.formula is None:
        yield None if raw is None else order_in(target, raw)
    elif number is not None and not point.values:
        formula, value = point.formula, point.value_of(number)
        for start in (*ends, ends[0] / 2, ends[1] / 2):
            yield root(lambda order: formula.value({VALUE: order}) - value, start)


def _stands_for(point: Point, raw: Raw | None, order: float) -> bool:
    try:
        is_idle = bool(point.pulse) and raw == point.raw_for(0.0)
        return is_idle or _same(point, raw, point.raw_for(point.shaped(order)))
    except Unwritable:
        return False


def _same(point: Point, one: Raw | None, other: Raw | None) -> bool:
    if one is None or other is None:
        return one is other
    if isinstance(one, str) or isinstance(other, str) or point.values:
        return comparable(one) == comparable(other)
    rounding = 0.5 if point.wire and point.wire.is_whole else 1e-4
    return abs(one - other) <= rounding + 1e-6 * abs(other)


def _raw_that_means(point: Point, value: float) -> Raw | None:
    """The first raw value in `values` that is nearest; for `else`, one that is not listed."""
    meanings = {key: as_number(entry) for key, entry in (point.values or {}).items() if entry is not None}
    key = min(meanings, key=lambda key: abs((meanings[key] or 0.0) - value), default=None)
    if key == ELSE:
        if any(isinstance(listed, str) and listed != ELSE for listed in point.table_of_values):
            return "other"
        first = int(max(point.wire.raw_limits[0], 0)) if point.wire else 0
        unlisted = (
            n for n in range(first, 2000) if n not in point.table_of_values and n not in point.invalid
        )
        return float(next(unlisted))
    if key is None or key.lower() in ("true", "false"):
        return key and key.lower() == "true"
    return key if isinstance(comparable(key), str) else comparable(key)


def _free(signal: Point, place: int, formula: Expression) -> FreeInput:
    """Later inputs start lower, as a return temperature is lower than the supply's."""
    if signal.values:
        return FreeInput(sorted({as_number(v) or 0.0 for v in signal.values.values() if v is not None}), None)
    if signal.is_switch and not signal.formula:
        return FreeInput(signal.carried_limits, None)
    low, high = (0.0, inf) if signal.counter else signal.carried_limits
    if signal.range and VALUE not in formula.names:
        low, high = max(low, signal.range[0]), min(high, signal.range[1])
    numbers = [part.number for part in formula.parts() if part.kind == "number"]
    bits = [2.0**number for number in numbers if 0 <= number < 32 and "bit" in str(formula)]
    usual = (max(80.0 - 20 * place, 0.0), 0.0, 1.0, *numbers, *bits, sum(bits))
    return FreeInput(list(dict.fromkeys(min(max(number, low), high) for number in usual)), (low, high))
