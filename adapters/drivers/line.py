"""The driver for devices that must be asked: a thread for each socket or line, so that nothing waits."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic

from stoker.adapters.drivers.base import Driver, DriverSetup, Finding, Refused, Sample, Silent, Write
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.point import Unreadable, Unwritable, shown
from stoker.controller.plant.wiring import Target

log = logging.getLogger(__name__)

REST = 4  # timeouts for which a silent device leaves a shared line to the others


@dataclass
class Scan:
    """What one pass over a device found. The targets that it lacks were lost to the `silence`."""

    samples: dict[Target, Sample] = field(default_factory=dict)
    silence: str = ""

    def sample(self, target: Target, time: float) -> Sample:
        return self.samples.get(target) or Sample(None, time, self.silence, Quality.NO_CONTACT)


class Device(ABC):
    """One device's side of a protocol. Every call waits for it, and only one thread makes them."""

    def __init__(self, label: str, targets: Sequence[Target], timeout: float, delay: float = 0.0) -> None:
        """`delay` is the time that a round of writes may spend in waits that the file asks for."""
        self.label, self.targets, self.timeout, self.delay = label, targets, timeout, delay
        self.readable = [target for target in targets if target.is_read]

    @abstractmethod
    def scan(self, time: float, between_requests: Callable[[], None]) -> Scan:
        """Read each of `readable`, and stamp it with `time`. A silent device costs one timeout."""

    @abstractmethod
    def write(self, writes: Sequence[Write]) -> None:
        """One request. Raises `Silent`, `Refused` or `Unwritable`."""

    def joins(self, one: Target, other: Target) -> bool:
        """Whether two targets of one order go in the same request."""
        return False

    def inspect(self, target: Target, sample: Sample | None) -> Finding:
        """For a probe: what more can be found out about a target, without writing."""
        return Finding(sample, "" if sample is None or sample.raw is None else shown(sample.raw))

    @abstractmethod
    def close(self) -> None:
        """It connects again on its next use."""


@dataclass(eq=False)
class _Station:
    """A device, and how it has been answering."""

    device: Device
    asked: int = 0
    answered: int = 0
    took: float = 0.0
    slow: bool = False
    silence: str = ""
    rests_until: float = 0.0


class Line(Driver):
    """Devices that take turns. Writes go before reads.

    A write is tried once. It is dropped when a newer one comes, or when it has waited for a poll.
    """

    def __init__(self, devices: Sequence[Device], setup: DriverSetup) -> None:
        self._clock = setup.clock
        self._lifetime = max(setup.plant.control.poll, 2 * max(device.timeout for device in devices))
        self._lifetime += sum(device.delay for device in devices)
        self._stations = [_Station(device) for device in devices]
        self._station_of = {target: s for s in self._stations for target in s.device.targets}
        self.targets = list(self._station_of)
        self._changed = threading.Condition()
        self._samples: dict[Target, Sample] = {}
        self._pending: dict[Target, tuple[Write, float]] = {}  # with when it is too late for it
        self._sending: set[Target] = set()
        self._overtaken: set[Target] = set()  # written since the present scan began
        self._errors: dict[Target, str] = {}
        self._closing = False
        self._thread = threading.Thread(target=self._work, name=devices[0].label, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def ask(self, wait: float) -> Callable[[float], bool]:
        with self._changed:
            awaited = []
            for station in self._stations:
                station.slow = station.took > wait or station.answered < station.asked
                station.asked += 1
                awaited += [] if station.slow else [(station, station.asked)]
            self._changed.notify_all()
        return lambda deadline: self._wait(lambda: all(s.answered >= turn for s, turn in awaited), deadline)

    def write(self, writes: Sequence[Write]) -> None:
        with self._changed:
            for write in writes:
                self._pending.pop(write.target, None)
                self._pending[write.target] = write, monotonic() + self._lifetime
                self._overtaken.add(write.target)
            self._changed.notify_all()

    def is_sending(self, target: Target) -> bool:
        with self._changed:
            return target in self._pending or target in self._sending

    def wait_written(self, deadline: float) -> bool:
        return self._wait(lambda: not self._pending and not self._sending, deadline)

    def end_rests(self) -> None:
        for station in self._stations:
            station.rests_until = 0.0

    def latest(self) -> dict[Target, Sample]:
        with self._changed:
            return dict(self._samples)

    def write_errors(self) -> dict[Target, str]:
        with self._changed:
            return dict(self._errors)

    def stop(self) -> None:
        with self._changed:
            self._closing = True
            self._pending.clear()
            self._changed.notify_all()

    def join(self, deadline: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(deadline - monotonic(), 0))

    def survey(self, wait: float) -> Mapping[Target, Finding]:
        try:
            return {t: finding for station in self._stations for t, finding in self._survey(station).items()}
        finally:
            self._close_devices()

    def _survey(self, station: _Station) -> dict[Target, Finding]:
        """After a silence the device is asked in another way, which may get round one bad address."""
        device, scan = station.device, Scan()
        for _ in range(3):
            again = self._scan(station, 0.0)
            scan = Scan(scan.samples | again.samples, again.silence)
            if not scan.silence:
                break
        findings = {}
        for target in device.targets:
            sample = scan.sample(target, 0.0) if target.is_read else None
            is_lost = scan.silence and target not in scan.samples
            findings[target] = Finding(problem=scan.silence) if is_lost else device.inspect(target, sample)
        return findings

    def _wait(self, condition: Callable[[], bool], deadline: float) -> bool:
        with self._changed:
            return self._changed.wait_for(condition, max(deadline - monotonic(), 0))

    def _due(self) -> list[_Station]:
        return sorted((s for s in self._stations if s.answered < s.asked), key=lambda s: bool(s.silence))

    def _work(self) -> None:
        while not self._closing:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._pending or self._due())
            self._send_pending()
            for station in self._due():
                if not self._closing:
                    self._read(station)
        self._close_devices()

    def _close_devices(self) -> None:
        for station in self._stations:
            station.device.close()

    def _read(self, station: _Station) -> None:
        with self._changed:
            turn, began = station.asked, monotonic()
            self._overtaken = set(self._pending)
        time, resting = self._clock(), began < station.rests_until
        scan = Scan(silence=station.silence) if resting else self._scan(station, time)
        if not resting:
            self._note_silence(station, scan.silence)
        samples = {target: scan.sample(target, time) for target in station.device.readable}
        with self._changed:
            # A value from before a write is no read-back of it, but a silence is news either way.
            self._samples |= {t: s for t, s in samples.items() if t not in self._overtaken or s.raw is None}
            station.answered, station.took = turn, station.took if resting else monotonic() - began
            self._changed.notify_all()

    def _scan(self, station: _Station, time: float) -> Scan:
        try:
            return station.device.scan(time, self._send_pending)
        except Exception as error:  # whatever a device sends, this thread must live
            return Scan(silence=self._silence(station, error))

    def _send_pending(self) -> None:
        """One round only, so that a device slower than the poll is still read."""
        with self._changed:
            waiting = sorted(self._pending, key=lambda target: bool(self._station_of[target].silence))
        fell_silent: set[_Station] = set()
        broken: dict[str, str] = {}  # the orders of which a target has failed
        while waiting:
            first = waiting.pop(0)
            station, request = self._station_of[first], [first]
            while waiting and self._joins(station, first, waiting[0]):
                request.append(waiting.pop(0))
            self._send_latest(station, request, fell_silent, broken)

    def _joins(self, station: _Station, one: Target, other: Target) -> bool:
        return (
            one.name == other.name and self._station_of[other] is station and station.device.joins(one, other)
        )

    def _send_latest(
        self, station: _Station, request: list[Target], fell_silent: set[_Station], broken: dict[str, str]
    ) -> None:
        """What is asked of a device after it fell silent fails with it, and costs no further timeout."""
        with self._changed:
            if self._closing:
                return
            writes, deadlines = zip(*map(self._pending.pop, request), strict=True)
            self._sending = set(request)
        name = request[0].name
        if station in fell_silent or monotonic() < station.rests_until:
            error = station.silence
        elif name in broken and writes[0].dependent:
            error = broken[name]
        elif monotonic() > max(deadlines):
            error = "the line was busy until the value was out of date"
        elif (error := self._send(station, writes)) and station.silence:
            fell_silent.add(station)
        if error:
            broken.setdefault(name, f"not sent, since {request[0].label} failed")
        self._note_written(station, request, error)

    def _send(self, station: _Station, writes: Sequence[Write]) -> str:
        error = silence = ""
        try:
            station.device.write(writes)
        except (Refused, Unwritable, Unreadable) as refusal:
            error = str(refusal)
        except Exception as failure:
            error = silence = self._silence(station, failure)
        self._note_silence(station, silence)
        return error

    def _note_written(self, station: _Station, request: list[Target], error: str) -> None:
        with self._changed:
            for target in request:
                self._errors.pop(target, None)
            if error:
                self._errors |= dict.fromkeys(request, error)
            elif station.slow:  # its next scan would be overtaken by the next poll's write
                station.asked = max(station.asked, station.answered + 2)
            self._sending = set()
            self._changed.notify_all()

    def _note_silence(self, station: _Station, silence: str) -> None:
        if bool(silence) != bool(station.silence):
            log.warning("%s: %s", station.device.label, silence or "is back")
        station.silence = silence
        if silence and len(self._stations) > 1:
            station.rests_until = monotonic() + REST * station.device.timeout

    def _silence(self, station: _Station, error: Exception) -> str:
        if isinstance(error, Silent):
            return str(error)
        station.device.close()
        return f"the reply could not be understood ({error!r})"
