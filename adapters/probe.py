"""Reading every point once, to check the wiring. Nothing is written and nothing is published."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from stoker.adapters.drivers.base import DriverSetup, Finding, make_drivers
from stoker.adapters.drivers.orders import order_in
from stoker.adapters.drivers.readings import Readings, scaled
from stoker.controller.loop.snapshot import Quality, Reading
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import Target, targets_of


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
    """Signals and then points, in the file's order. Values that a device must send have `wait` seconds."""
    targets = list(targets_of(plant.points, plant.signals))
    drivers = make_drivers(targets, DriverSetup(plant, lambda: 0.0, folder))
    with ThreadPoolExecutor(len(drivers) + 1) as pool:
        surveys = pool.map(lambda driver: driver.survey(wait), drivers)
        findings = {target: finding for survey in surveys for target, finding in survey.items()}
    readings = Readings(targets).of({t: f.sample for t, f in findings.items() if f.sample}, 0.0)
    return [_probed(target, findings.get(target, Finding()), readings.get(target)) for target in targets]


def _probed(target: Target, finding: Finding, reading: Reading | None) -> Probed:
    point, sample, note = target.point, finding.sample, finding.note
    value, problem = (reading.value, reading.problem) if reading else (None, "")
    if target.written and sample:
        value, problem = None if sample.raw is None else order_in(target, sample.raw), sample.problem
    elif target.written:
        note = note or "written only"
    elif reading and reading.quality == Quality.SETTLING:
        total = scaled(point, sample).value if sample and point.counter else None
        problem, note = "", "a counter gives a power only over time"
        note = note if total is None else f"a total of {total:.10g} kWh; {note}"
    if value is not None and point.range and not point.range[0] <= value <= point.range[1]:
        problem = f"outside its range, {point.range[0]:g} to {point.range[1]:g}"
    where = point.wire.where if point.wire else f"= {point.expression}"
    return Probed(target.label, where, finding.shown, value, finding.problem or problem, note)
