"""A scenario file: the faults to inject, and when."""

from datetime import datetime
from math import inf
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from stoker.adapters.plant_file.document import read_document
from stoker.adapters.plant_file.explain import validate
from stoker.adapters.spelling import suggestion
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import Number, Period, Section, parse_duration
from stoker.controller.timeline import to_seconds
from stoker.sim.faults import Fault, FaultKind, targets

VALUED = ("absurd_sensor", "late_reply", "import_limit", "export_limit")


def _duration_or_time(value: object) -> object:
    if isinstance(value, str) and value[4:5] == "-":
        return datetime.fromisoformat(value)
    return value if isinstance(value, datetime) else parse_duration(value)


class Event(Section):
    """One fault."""

    fault: FaultKind
    """What goes wrong."""
    on: str
    """The unit, point or Modbus connection that it strikes."""
    at: Annotated[datetime | float, PlainValidator(_duration_or_time)] = 0.0
    """When: a time, or a duration after the start."""
    lasts: Period | None = Field(None, alias="for")
    """How long; by default to the end."""
    value: Number | None = None
    """A limit in kW, an absurd reading, or the real seconds by which a reply is late."""


class Scenario(Section):
    """Faults for the simulator."""

    version: Literal[1] = 1
    """The version of this format."""
    faults: list[Event]
    """In any order."""


def load_scenario(path: Path, plant: Plant, start: float) -> list[Fault]:
    document = read_document(path)
    events = validate(document, Scenario).faults
    for place, event in enumerate(events):
        if flaw := _flaw(event, plant):
            raise document.error(("faults", place, flaw[0]), flaw[1])
    return [_fault(event, plant, start) for event in events]


def _flaw(event: Event, plant: Plant) -> tuple[str, str] | None:
    possible = targets(event.fault, plant)
    if event.on not in possible:
        return "on", f"{event.fault} cannot strike {event.on!r}{suggestion(event.on, possible)}"
    if event.value is not None and event.fault not in VALUED:
        return "value", f"{event.fault} takes no value"
    if event.value is None and event.fault.endswith("_limit"):
        return "fault", f"{event.fault} needs a 'value' in kW"
    if (event.value or 0.0) < 0 and event.fault != "absurd_sensor":
        return "value", "cannot be below 0"
    return None


def _fault(event: Event, plant: Plant, start: float) -> Fault:
    begins = to_seconds(event.at, plant.zone) if isinstance(event.at, datetime) else start + event.at
    return Fault(event.fault, event.on, begins, begins + (event.lasts or inf), event.value)
