"""Reading and writing the points of one BACnet device."""

from collections.abc import Callable, Sequence

from stoker.adapters.bacnet import services
from stoker.adapters.bacnet.link import Link
from stoker.adapters.bacnet.reader import Reader
from stoker.adapters.bacnet.services import Declined, Property, Value
from stoker.adapters.drivers.base import Driver, DriverSetup, Finding, Sample, Silent, Write, by_connection
from stoker.adapters.drivers.line import Device, Line, Scan
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.protocols.bacnet import BacnetConnection
from stoker.controller.plant.wiring import Target

PRESENT_VALUE, STATUS_FLAGS, PRIORITY_ARRAY = map(
    services.property_number, ("present-value", "status-flags", "priority-array")
)
FLAGS = {  # "in alarm" is not among them: the value is then true, and matters most
    0x40: (Quality.BAD, "the object's status is 'fault'"),
    0x20: (Quality.UNCERTAIN, "the object is overridden at the device"),
    0x10: (Quality.UNCERTAIN, "the object is out of service"),
}


def drivers(targets: Sequence[Target], setup: DriverSetup) -> list[Driver]:
    """Each device has a socket of its own, so that none waits for another, unless they must share a port."""
    lines: dict[object, tuple[Link, list[Device]]] = {}
    for name, its_targets in by_connection(targets).items():
        connection = setup.plant.connections.bacnet[name]
        key = (connection.line, connection.local_port) if connection.local_port else connection.place
        link, devices = lines.setdefault(key, (Link(connection), []))
        devices.append(BacnetDevice(name, connection, its_targets, link))
    return [Line(devices, setup) for _, devices in lines.values()]


class BacnetDevice(Device):
    """Reads each object's present value with its status flags, and writes at a priority."""

    def __init__(
        self, name: str, connection: BacnetConnection, targets: Sequence[Target], link: Link
    ) -> None:
        super().__init__(f"BACnet device {name!r}", targets, connection.timeout)
        self._connection, self._link, self._reader = connection, link, Reader(link, connection)
        self._objects = {target: services.object_number(str(target.point.object)) for target in targets}
        numbers = dict.fromkeys(self._objects[target] for target in self.readable)
        self._wanted = [Property(n, which) for n in numbers for which in (PRESENT_VALUE, STATUS_FLAGS)]

    def scan(self, time: float, between_requests: Callable[[], None]) -> Scan:
        values: dict[Property, Value] = {}
        scan = Scan()
        try:
            values.update(self._reader.read(self._wanted, between_requests))
        except Silent as error:
            scan.silence = str(error)
        for target in self.readable:
            number = self._objects[target]
            if (flags := Property(number, STATUS_FLAGS)) in values:
                scan.samples[target] = sample_of(values[Property(number, PRESENT_VALUE)], values[flags], time)
        return scan

    def write(self, writes: Sequence[Write]) -> None:
        ((target, raw, _),) = writes
        where, point = Property(self._objects[target], PRESENT_VALUE), target.point
        request = services.write_request(
            where, point.object_type, None if raw is None else float(raw), point.priority
        )
        self._link.request(self._connection, services.WRITE_PROPERTY, request)

    def inspect(self, target: Target, sample: Sample | None) -> Finding:
        finding = super().inspect(target, sample)
        if not target.written or (sample and sample.raw is None):
            return finding
        try:
            found = self._reader.read_one(Property(self._objects[target], PRIORITY_ARRAY, 0))
        except (Silent, ValueError) as error:
            return finding._replace(problem=str(error))
        if not isinstance(found, Declined):
            return finding
        if found.reason != "unknown-property":
            return finding._replace(problem=str(found) if found.reason == "unknown-object" else "")
        if target.point.own_safe is not None and target.point.safe_raw is None:
            return finding._replace(
                problem="the object has no priority array, so 'safe: release' cannot work"
            )
        return finding._replace(note="it has no priority array, so the last write wins")

    def close(self) -> None:
        self._link.close()


def sample_of(value: Value, flags: Value, time: float) -> Sample:
    if isinstance(value, Declined):
        return Sample(None, time, str(value), Quality.BAD)
    status = flags[0] if isinstance(flags, bytes) and flags else 0
    for flag, (quality, problem) in FLAGS.items() if status else ():
        if status & flag:
            return Sample(None, time, problem, quality)
    if isinstance(value, int | float):
        return Sample(value, time)
    return Sample(None, time, "the object's present value is not a number", Quality.BAD)
