"""The thread that talks to the devices on one socket or serial line, so that nothing else waits for them."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import monotonic

from stoker.adapters.modbus.channel import Refused, Silent
from stoker.adapters.modbus.device import Device, Scan
from stoker.adapters.point_errors import Unreadable, Unwritable
from stoker.controller.loop.snapshot import Reading

log = logging.getLogger(__name__)

REST = 4  # timeouts for which a silent device leaves a shared line to the others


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


class Line:
    """Writes go before reads. A write is tried once: it is dropped if a newer one or its `lifetime` comes."""

    def __init__(self, devices: list[Device], clock: Callable[[], float], lifetime: float) -> None:
        self._clock = clock
        self._lifetime = max(lifetime, 2 * max(device.connection.timeout for device in devices))
        self._stations = [_Station(device) for device in devices]
        self._station_of = {name: station for station in self._stations for name in station.device.points}
        self._changed = threading.Condition()
        self._readings: dict[str, Reading] = {}
        self._pending: dict[str, tuple[float, float]] = {}  # value, and when it is too late for it
        self._sending = False
        self._overtaken: set[str] = set()  # written since the present scan began
        self._errors: dict[str, str] = {}
        self._closing = False
        self._thread = threading.Thread(
            target=self._work, name=f"modbus {devices[0].connection.line}", daemon=True
        )
        self._thread.start()

    def ask(self, wait: float) -> Callable[[float], bool]:
        """Have every device read. Returns a function that waits for those that need less than `wait`."""
        with self._changed:
            awaited = []
            for station in self._stations:
                station.slow = station.took > wait or station.answered < station.asked
                station.asked += 1
                awaited += [] if station.slow else [(station, station.asked)]
            self._changed.notify_all()
        return lambda deadline: self._wait(lambda: all(s.answered >= turn for s, turn in awaited), deadline)

    def write(self, values: Mapping[str, float]) -> None:
        with self._changed:
            for name in (name for name in values if name in self._station_of):
                self._pending.pop(name, None)
                self._pending[name] = values[name], monotonic() + self._lifetime
                self._overtaken.add(name)
            self._changed.notify_all()

    def wait_written(self, deadline: float) -> bool:
        return self._wait(lambda: not self._pending and not self._sending, deadline)

    def end_rests(self) -> None:
        for station in self._stations:
            station.rests_until = 0.0

    def latest(self) -> dict[str, Reading]:
        with self._changed:
            return dict(self._readings)

    def write_errors(self) -> dict[str, str]:
        with self._changed:
            return dict(self._errors)

    def stop(self) -> None:
        with self._changed:
            self._closing = True
            self._pending.clear()
            self._changed.notify_all()

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - monotonic(), 0))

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
        self._stations[0].device.channel.close()

    def _read(self, station: _Station) -> None:
        with self._changed:
            turn, began = station.asked, monotonic()
            self._overtaken = set(self._pending)
        time, resting = self._clock(), began < station.rests_until
        scan = Scan(silence=station.silence) if resting else self._scan(station)
        readings = {name: scan.reading(point, time) for name, point in station.device.readable.items()}
        with self._changed:
            self._readings |= {name: r for name, r in readings.items() if name not in self._overtaken}
            station.answered, station.took = turn, station.took if resting else monotonic() - began
            self._changed.notify_all()

    def _scan(self, station: _Station) -> Scan:
        try:
            scan = station.device.scan(between_requests=self._send_pending)
        except Exception as error:  # whatever a device sends, this thread must live
            scan = Scan(silence=self._unexpected(station, error))
        self._note_silence(station, scan.silence)
        return scan

    def _send_pending(self) -> None:
        """One round only, so that a device slower than the poll is still read."""
        with self._changed:
            names = sorted(self._pending, key=lambda name: bool(self._station_of[name].silence))
            self._sending = True
        fell_silent: set[_Station] = set()
        for name in names:
            self._send_latest(name, fell_silent)
        with self._changed:
            self._sending = False
            self._changed.notify_all()

    def _send_latest(self, name: str, fell_silent: set[_Station]) -> None:
        """What is asked of a device after it fell silent fails with it, and costs no further timeout."""
        with self._changed:
            if name not in self._pending:  # the line was stopped
                return
            station, (value, too_late) = self._station_of[name], self._pending.pop(name)
        if station in fell_silent or monotonic() < station.rests_until:
            error = station.silence
        elif monotonic() > too_late:
            error = "the line was busy until the value was out of date"
        elif (error := self._send(station, name, value)) and station.silence:
            fell_silent.add(station)
        self._note_written(station, name, error)

    def _send(self, station: _Station, name: str, value: float) -> str:
        error = silence = ""
        try:
            station.device.write(name, value)
        except (Refused, Unwritable, Unreadable) as refusal:
            error = str(refusal)
        except Exception as failure:
            error = silence = (
                str(failure) if isinstance(failure, Silent) else self._unexpected(station, failure)
            )
        self._note_silence(station, silence)
        return error

    def _note_written(self, station: _Station, name: str, error: str) -> None:
        with self._changed:
            self._errors.pop(name, None)
            if error:
                self._errors[name] = error
            elif station.slow:  # its next scan would be overtaken by the next poll's write
                station.asked = max(station.asked, station.answered + 2)

    def _note_silence(self, station: _Station, silence: str) -> None:
        connection = station.device.connection
        if bool(silence) != bool(station.silence):
            log.warning(
                "Modbus device %d at %s: %s", connection.device_id, connection.line, silence or "is back"
            )
        station.silence = silence
        if silence and len(self._stations) > 1:
            station.rests_until = monotonic() + REST * connection.timeout

    def _unexpected(self, station: _Station, error: Exception) -> str:
        station.device.channel.close()
        return f"the reply could not be understood ({error!r})"
