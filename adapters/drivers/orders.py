"""From the loop's orders to the drivers' raw writes: several targets, safe values, `refresh` and `pulse`."""

import logging
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from time import monotonic

from stoker.adapters.drivers.base import Driver, DriverSetup, Sample, Write
from stoker.adapters.drivers.read_back import holds
from stoker.adapters.worker import Worker
from stoker.controller.loop.snapshot import Quality, Reading, SafeValue
from stoker.controller.plant.order_range import toggles
from stoker.controller.plant.point import Raw, Unwritable, as_number, comparable, shown
from stoker.controller.plant.wiring import PLANT_POINTS, Target

log = logging.getLogger(__name__)

TICK = 0.05  # real seconds between two looks at the refreshes and pulses
LEASE = (3, 10.0)  # polls and seconds; a loop that has been silent for both has its orders refreshed no more
RETRY = 1.0  # real seconds between tries at ending a pulse


@dataclass
class _Pulse:
    """A contact that has been set and must be cleared. It is timed from when the device has taken it."""

    ends: float | None = None
    is_ending: bool = False


class Orders:
    """Remembers each written point's latest order, and what each of its targets was sent for it."""

    def __init__(self, targets: Iterable[Target], drivers: Sequence[Driver], setup: DriverSetup) -> None:
        self._clock, self._machines = setup.clock, setup.plant.machines
        self._lease = max(LEASE[0] * setup.plant.control.poll, LEASE[1])
        self._drivers = drivers
        self._driver_of = {target: driver for driver in drivers for target in driver.targets}
        self._targets: dict[str, list[Target]] = {}
        for target in (target for target in targets if target.written):
            self._targets.setdefault(target.name, []).append(target)
        self._lock = threading.RLock()
        self._orders: dict[str, float] = {}
        self._raw: dict[Target, Raw | None] = {}
        self._failures: dict[str, str] = {}  # that no driver knows of, or remembers
        self._refreshes: dict[Target, tuple[Write, float]] = {}  # with when it is due
        self._refresh_until = 0.0
        self._pulses: dict[Target, _Pulse] = {}
        self._timer = Worker("refresh and pulses", self._keep_time, TICK)

    def start(self) -> None:
        if any(target.point.refresh or target.point.pulse for target in self._driver_of):
            self._timer.start()

    def stop(self) -> None:
        self._timer.stop(1.0)

    def write(self, values: Mapping[str, float], refresh: bool) -> None:
        with self._lock:
            now = self._clock()
            writes = [write for name, value in values.items() for write in self._take(name, value, now)]
            if not refresh:
                self._refreshes.clear()
            self._refresh_until = now + self._lease
            self._send([*self._due_refreshes(now), *writes])

    @property
    def is_pulsing(self) -> bool:
        return bool(self._pulses)

    def end_pulses(self) -> bool:
        """Cuts them short, so that no contact stays set. True if there were any."""
        with self._lock:
            ends = [self._end_of(target) for target in self._pulses]
            self._send(ends)
            self._pulses.clear()
        return bool(ends)

    def errors(self) -> dict[str, str]:
        failed = {target: cause for d in self._drivers for target, cause in d.write_errors().items()}
        causes: dict[str, str] = {}
        for target in sorted(failed, key=lambda target: target.path):
            causes.setdefault(target.name, self._at(target, failed[target]))
        with self._lock:
            return causes | self._failures

    def read_backs(self, samples: Mapping[Target, Sample]) -> dict[str, Reading]:
        """The order itself if every target that can be read holds it, and otherwise what is wrong."""
        readings = {}
        with self._lock:
            for name, targets in self._targets.items():
                found = [self._read_back(target, samples[target]) for target in targets if target in samples]
                if known := [reading for reading in found if reading is not None]:
                    readings[name] = min(known, key=_answering_first if name == "heartbeat" else _worst_first)
        return readings

    def _take(self, name: str, value: float, now: float) -> list[Write]:
        """An order that one target cannot carry goes to none."""
        targets = self._targets[name]
        try:
            raws = [_raw(target, value) for target in targets]
        except Unwritable as error:
            self._failures[name] = str(error)
            for target in targets:  # the order before it no longer stands
                self._refreshes.pop(target, None)
            return []
        self._failures.pop(name, None)
        self._orders[name], is_safe = value, isinstance(value, SafeValue)
        dependent = not is_safe and value != 0 and name not in PLANT_POINTS  # a stop tries every target
        writes = [Write(target, raw, dependent) for target, raw in zip(targets, raws, strict=True)]
        if name == "heartbeat" and len(writes) > 1:
            writes = [write for write in writes if not self._is_cut_off(write.target)]
        for write in writes:
            target, point = write.target, write.target.point
            self._raw[target] = write.raw
            self._refreshes.pop(target, None)
            if point.refresh and not is_safe:
                self._refreshes[target] = write, now + point.refresh
            if point.pulse:
                is_set = write.raw != self._end_of(target).raw
                self._pulses[target] = _Pulse() if is_set else _Pulse(monotonic() + RETRY, is_ending=True)
        return writes

    def _is_cut_off(self, heartbeat: Target) -> bool:
        """The loop's rule for one heartbeat, kept for each of several: after a break, a controller gets its
        next beat only once it has been read again.
        """
        driver = self._driver_of[heartbeat]
        sample = driver.latest().get(heartbeat) if heartbeat in driver.write_errors() else None
        return sample is not None and sample.quality == Quality.NO_CONTACT

    def _send(self, writes: Sequence[Write]) -> None:
        for driver in dict.fromkeys(self._driver_of[write.target] for write in writes):
            driver.write([write for write in writes if self._driver_of[write.target] is driver])

    def _keep_time(self) -> None:
        with self._lock:
            self._send([*self._due_refreshes(self._clock()), *self._due_pulse_ends()])

    def _due_refreshes(self, now: float) -> list[Write]:
        due = [write for write, time in self._refreshes.values() if time - TICK <= now <= self._refresh_until]
        for write in due:
            self._refreshes[write.target] = write, now + (write.target.point.refresh or 0.0)
        failed = self.errors() if due else {}
        return [write for write in due if self._may_refresh(write, failed)]

    def _may_refresh(self, write: Write, failed: Mapping[str, str]) -> bool:
        """Not a size whose direction has not arrived."""
        target = write.target
        if self._driver_of[target].is_sending(target):
            return False
        if not write.dependent or target.name not in failed:
            return True
        others = (other for other in self._targets[target.name] if not other.point.refresh)
        return not any(other in self._driver_of[other].write_errors() for other in others)

    def _due_pulse_ends(self) -> list[Write]:
        now, ends = monotonic(), []
        for target, pulse in list(self._pulses.items()):
            driver = self._driver_of[target]
            if driver.is_sending(target):
                continue
            if pulse.is_ending and target not in driver.write_errors():
                del self._pulses[target]
            elif pulse.ends is None:
                pulse.ends = now + (target.point.pulse or 0.0)
                if cause := driver.write_errors().get(target):  # a good end must not hide a failed start
                    log.warning("The pulse on %s failed: %s", target.label, cause)
                    self._failures[target.name] = self._at(target, cause)
            elif now >= pulse.ends:
                pulse.ends, pulse.is_ending = now + RETRY, True
                ends.append(self._end_of(target))
        return ends

    @staticmethod
    def _end_of(target: Target) -> Write:
        return Write(target, target.point.raw_for(0.0))

    def _read_back(self, target: Target, sample: Sample) -> Reading | None:
        written = self._raw.get(target)
        if target in self._raw and written is None:  # released, so it is the device's to decide
            return Reading(self._orders[target.name], sample.time)
        if sample.raw is None:
            is_forced = sample.quality == Quality.UNCERTAIN and written is not None
            quality = Quality.DIFFERS if is_forced else sample.quality
            return Reading(None, sample.time, self._at(target, sample.problem), quality)
        if written is None:
            order = order_in(target, sample.raw)
            return None if order is None else Reading(order, sample.time)
        if holds(target, sample.raw, written, self._machines):
            return Reading(self._orders[target.name], sample.time)
        problem = self._at(target, _difference(target, sample.raw, written))
        return Reading(order_in(target, sample.raw), sample.time, problem, Quality.DIFFERS)

    def _at(self, target: Target, cause: str) -> str:
        return f"{target.wire.where}: {cause}" if len(self._targets[target.name]) > 1 else cause


def _raw(target: Target, order: float) -> Raw | None:
    point = target.point
    if isinstance(order, SafeValue) and point.own_safe is not None:
        return point.safe_raw
    return point.raw_for(point.shaped(order % 2 if target.name == "heartbeat" and toggles(point) else order))


def order_in(target: Target, raw: Raw) -> float | None:
    """The order that a written target's raw value stands for, where it alone shows that."""
    point, number = target.point, as_number(raw)
    if point.formula or number in point.invalid:
        return None
    if not point.values:
        return None if number is None else point.value_of(number)
    orders = (
        key for key, entry in point.table_of_values.items() if comparable(entry or 0) == comparable(raw)
    )
    return next((order for order in orders if isinstance(order, float)), None)


def _difference(target: Target, read: Raw, written: Raw) -> str:
    point, found, wanted = target.point, as_number(read), as_number(written)
    if point.values or found is None or wanted is None:
        return f"{shown(written)} was written, but it reads {shown(read)}; {target.wire.when_changed}"
    is_near = abs(found - wanted) <= 0.25 * abs(wanted)
    cure = "if the device keeps it in steps, set 'tolerance'" if is_near else target.wire.when_changed
    return f"{point.value_of(wanted):g} was written, but it reads {point.value_of(found):g}; {cure}"


def _answering_first(reading: Reading) -> tuple[bool, bool, bool]:
    """One silent controller must not stop the others' heartbeats. One that is back shows by its old count."""
    return reading.quality == Quality.NO_CONTACT, reading.quality != Quality.DIFFERS, reading.value is None


def _worst_first(reading: Reading) -> tuple[bool, bool, float]:
    return reading.quality != Quality.DIFFERS, reading.value is not None, reading.time
