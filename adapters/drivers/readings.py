"""From the drivers' raw samples to the values of read points: scale or `values`, `expression`, `counter`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import copysign

from stoker.adapters.drivers.base import Sample
from stoker.controller.counters import LiveCounter
from stoker.controller.loop.snapshot import Quality, Reading
from stoker.controller.plant.expression import Undefined
from stoker.controller.plant.point import VALUE, Point, Unreadable
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import Target, signal_order
from stoker.controller.timeline import MINUTE

SETTLING = "the counter has not yet moved enough to give a power"
LONGEST_SETTLING = 15 * MINUTE


class Readings:
    """Works out the signals and the read points. It remembers only the counters' totals."""

    def __init__(self, targets: Iterable[Target]) -> None:
        read = [target for target in targets if not target.written]
        signals = {target.name: target for target in read if target.is_signal}
        self._signals = [signals[name] for name in signal_order({n: t.point for n, t in signals.items()})]
        self._points = [target for target in read if not target.is_signal]
        self._counters = {target: _counter(target.point) for target in read if target.point.counter}
        self._settling_since: dict[Target, float] = {}

    def of(self, samples: Mapping[Target, Sample], now: float) -> dict[Target, Reading]:
        """Without the targets that have not been heard yet."""
        signals: dict[str, Reading] = {}
        readings = {}
        for target in (*self._signals, *self._points):
            reading = self._reading(target, samples.get(target), signals, now)
            if reading is not None and target.is_signal:
                reading = signals[target.name] = _judged(target.point, reading, now)
            if reading is not None:
                readings[target] = reading
        return readings

    def _reading(
        self, target: Target, sample: Sample | None, signals: Mapping[str, Reading], now: float
    ) -> Reading | None:
        point = target.point
        if point.wire and sample is None:
            return None
        reading = scaled(point, sample) if sample else Reading(0.0, now)
        if point.formula and reading.value is not None:
            reading = _calculated(point, reading, signals)
        if point.counter and reading.value is not None:
            return self._power(target, reading.value, reading.time)
        return reading

    def _power(self, target: Target, total: float, time: float) -> Reading:
        point = target.point
        sign = copysign(1, point.scale) if point.formula is None else 1  # a negative scale counts an export
        power = self._counters[target].update(time, sign * total)
        if power is not None:
            self._settling_since.pop(target, None)
            return Reading(sign * power + 0.0, time)
        if time - self._settling_since.setdefault(target, time) > LONGEST_SETTLING:
            return Reading(
                None, time, "the total does not rise as a counter's does; check 'type'", Quality.BAD
            )
        return Reading(None, time, SETTLING, Quality.SETTLING)


def scaled(point: Point, sample: Sample) -> Reading:
    """What a read target's raw value means, before any `expression` or `counter`."""
    if sample.raw is None:
        return Reading(None, sample.time, sample.problem, sample.quality)
    try:
        return Reading(point.measured(sample.raw), sample.time)
    except Unreadable as error:
        return Reading(None, sample.time, str(error), Quality.BAD)


def _calculated(point: Point, own: Reading, signals: Mapping[str, Reading]) -> Reading:
    """As old as its oldest input, and unknown if any is."""
    assert point.formula is not None
    values, time = {}, own.time
    for name in point.formula.names:
        reading = own if name == VALUE else signals.get(name)
        if reading is None:
            return Reading(None, own.time, f"signal {name!r} has not been heard", Quality.NO_CONTACT)
        if reading.value is None:
            return replace(reading, problem=f"signal {name!r}: {reading.problem}")
        values[name], time = reading.value, min(time, reading.time)
    try:
        return Reading(point.formula.value(values), time)
    except Undefined as error:
        return Reading(None, time, str(error), Quality.BAD)


def _judged(signal: Point, reading: Reading, now: float) -> Reading:
    """The loop never sees a signal, so its `range` and `max_age` are applied here."""
    if reading.value is None:
        return reading
    if signal.range and not signal.range[0] <= reading.value <= signal.range[1]:
        problem = f"{reading.value:g} is outside its range, {signal.range[0]:g} to {signal.range[1]:g}"
        return Reading(None, reading.time, problem, Quality.BAD)
    if signal.max_age is None:
        return reading
    if now - reading.time > signal.max_age:
        problem = f"nothing new was heard for {format_duration(signal.max_age)}"
        return Reading(None, reading.time, problem, Quality.NO_CONTACT)
    return Reading(reading.value, now)


def _counter(point: Point) -> LiveCounter:
    if point.formula or point.wire is None or not point.wire.is_whole:
        return LiveCounter()
    low, high = point.wire.raw_limits
    return LiveCounter(wrap=(high - low + 1) * abs(point.scale), resolution=abs(point.scale))
