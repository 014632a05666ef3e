"""Reading every point once, to check the wiring. Nothing is written and nothing is published."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep

from stoker.adapters.modbus import codec
from stoker.adapters.modbus.device import Device, Scan, devices_by_line
from stoker.adapters.mqtt.link import Message, MqttLink
from stoker.adapters.mqtt.points import decode_message
from stoker.adapters.point_errors import Unreadable
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import BIT_TABLES
from stoker.controller.plant.wiring import Point, is_written


@dataclass(frozen=True)
class Probed:
    """`raw` may hold whatever a device sent. A `problem` is a fault of the wiring; a `note` is not."""

    name: str
    where: str
    raw: str = ""
    value: float | None = None
    problem: str = ""
    note: str = ""


def probe(plant: Plant, folder: Path = Path(), wait: float = 3.0) -> list[Probed]:
    """In the file's order. MQTT points have `wait` seconds to be heard."""
    lines = devices_by_line(plant)
    with ThreadPoolExecutor(len(lines) + 1) as pool:
        jobs = [pool.submit(_probe_mqtt, plant, folder, wait), *(pool.submit(_probe_line, d) for d in lines)]
        found = {probed.name: probed for job in jobs for probed in job.result()}
    return [found[name] for name in plant.points]


def where(point: Point) -> str:
    if point.mqtt:
        return f"mqtt {point.mqtt}" + (f" field {point.field}" if point.field else "")
    place = f"{point.modbus} {point.table} {point.address}"
    if point.table in BIT_TABLES:
        return place
    return f"{place} {point.type}" if point.bit is None else f"{place} bit {point.bit}"


def _probe_line(devices: list[Device]) -> list[Probed]:
    try:
        scans = [(device, _scan_patiently(device)) for device in devices]
    finally:
        devices[0].channel.close()
    return [_from_scan(name, point, scan) for device, scan in scans for name, point in device.points.items()]


def _scan_patiently(device: Device) -> Scan:
    """After a silence the device is asked in another way, which may get round one bad address."""
    scan = device.scan()
    for _ in range(2):
        if scan.silence:
            cells, scan = scan.cells, device.scan()
            scan.cells = cells | scan.cells
    return scan


def _from_scan(name: str, point: Point, scan: Scan) -> Probed:
    if not point.read_back:
        return Probed(name, where(point), note="written only")
    reading = scan.reading(point, 0.0)
    problem = reading.problem or _implausible(point, reading.value)
    return Probed(name, where(point), _raw_cells(point, scan), reading.value, problem)


def _raw_cells(point: Point, scan: Scan) -> str:
    try:
        cells = scan.cells_of(point)
    except Unreadable:
        return ""
    number = codec.raw_number(point, cells)
    text = f"{number:.7g}" if point.type == "float32" else str(number)
    words = " ".join(f"0x{word:04X}" for word in cells.values())
    return text if point.table in BIT_TABLES else f"{text} ({words})"


def _implausible(point: Point, value: float | None) -> str:
    if value is None or point.range is None or point.range[0] <= value <= point.range[1]:
        return ""
    return f"outside its range, {point.range[0]:g} to {point.range[1]:g}"


def _probe_mqtt(plant: Plant, folder: Path, wait: float) -> list[Probed]:
    points = {name: point for name, point in plant.points.items() if point.mqtt}
    if not points or plant.connections.mqtt is None:
        return []
    heard: dict[str, Message] = {}
    wanted = {str(point.mqtt) for name, point in points.items() if not is_written(name)}
    link = MqttLink(plant.connections.mqtt, folder)
    for topic in wanted:
        link.subscribe(topic, lambda message: heard.update({message.topic: message}))
    with link:
        while not link.wait_connected(0.05) and not link.problem:
            pass
        deadline = monotonic() + wait
        while link.connected and len(heard) < len(wanted) and monotonic() < deadline:
            sleep(0.02)
        outage = link.problem or ""
    silence = outage or f"nothing was published within {wait:g}s"
    return [
        Probed(name, where(point), problem=outage, note="written only")
        if is_written(name)
        else _from_message(name, point, heard.get(str(point.mqtt)), silence)
        for name, point in points.items()
    ]


def _from_message(name: str, point: Point, message: Message | None, silence: str) -> Probed:
    if message is None:
        return Probed(name, where(point), problem=silence)
    reading = decode_message(point, message, 0.0)
    problem = reading.problem or _implausible(point, reading.value)
    note = "retained, so of unknown age" if message.retained else ""
    return Probed(
        name, where(point), message.payload.decode(errors="replace")[:60], reading.value, problem, note
    )
