"""A scenario file: the faults to inject and the market's calls to replay, and when."""

import json
from datetime import datetime
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from stoker.adapters.plant_file.document import read_document
from stoker.adapters.plant_file.explain import validate
from stoker.adapters.spelling import suggestion
from stoker.controller.plant.market import TRADER_SETPOINT, activation_point
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import Amount, Name, Number, Period, Positive, Section, parse_duration
from stoker.controller.timeline import INSTANT, iso_time, to_seconds
from stoker.sim.faults import Fault, FaultKind, MarketMessage, targets

VALUED = ("absurd_sensor", "late_reply", "import_limit", "export_limit")


def _duration_or_time(value: object) -> object:
    if isinstance(value, str) and value[4:5] == "-":
        return datetime.fromisoformat(value)
    return value if isinstance(value, datetime) else parse_duration(value)


When = Annotated[datetime | float, PlainValidator(_duration_or_time)]


class Event(Section):
    """One fault."""

    fault: FaultKind
    """What goes wrong."""
    on: str
    """The unit, point or Modbus connection that it strikes."""
    at: When = 0.0
    """When: a time, or a duration after the start."""
    lasts: Period | None = Field(None, alias="for")
    """How long; by default to the end."""
    value: Number | None = None
    """A limit in kW, an absurd reading, or the real seconds by which a reply is late."""


class CallOff(Section):
    """An activation of a reserve, or a trader's setpoint."""

    at: When
    """When it begins: a time, or a duration after the start."""
    lasts: Period = Field(alias="for")
    """How long."""
    reserve: Name | None = None
    """The reserve that is called."""
    kw: Amount | None = None
    """How much of it."""
    setpoint: Number | None = None
    """Instead of those two: the exchange that a trader sets, import positive."""


class Request(Section):
    """A request for flexibility, as it would come on `request/set`."""

    at: When
    """When it is sent."""
    start: When | None = Field(None, alias="from")
    """When its window opens; by default with the next step."""
    lasts: Period = Field(alias="for")
    """The window's length."""
    direction: Literal["up", "down"]
    """`up` is less import."""
    kw: Positive
    """How much."""
    price: Number
    """Per kWh delivered."""
    id: str | int | None = None
    """Its name in the reply; by default its place in the list, from 1."""


class Scenario(Section):
    """Faults for the simulator, and what the market asks of the plant."""

    version: Literal[1] = 1
    """The version of this format."""
    faults: list[Event] = []
    """In any order."""
    call_offs: list[CallOff] = []
    """In any order."""
    requests: list[Request] = []
    """In any order. Only a backtest sends them."""


def load_scenario(path: Path, plant: Plant, start: float) -> list[Fault]:
    document = read_document(path)
    scenario = validate(document, Scenario)
    if not scenario.model_fields_set - {"version"}:
        raise document.error((), "needs 'faults', 'call_offs' or 'requests'")
    for place, event in enumerate(scenario.faults):
        if flaw := _flaw(event, plant):
            raise document.error(("faults", place, flaw[0]), flaw[1])
    for place, call in enumerate(scenario.call_offs):
        if cause := _flaw_of_call(call, plant):
            raise document.error(("call_offs", place), cause)
    if scenario.requests and not (plant.market and plant.market.requests):
        raise document.error(("requests",), "the plant file has no market.requests")
    calls = [_signal(call, plant, start) for call in scenario.call_offs]
    for earlier, later in pairwise(sorted(range(len(calls)), key=lambda n: (calls[n].kind, calls[n].start))):
        if calls[earlier].kind == calls[later].kind and calls[later].start < calls[earlier].end - INSTANT:
            raise document.error(("call_offs", later, "at"), f"call-off {earlier + 1} has not ended by then")
    messages = [_message(request, place, plant, start) for place, request in enumerate(scenario.requests, 1)]
    return [*(_fault(event, plant, start) for event in scenario.faults), *calls, *messages]


def _flaw_of_call(call: CallOff, plant: Plant) -> str:
    market, given = plant.market, call.model_fields_set - {"at", "lasts"}
    if given == {"setpoint"} and call.setpoint is not None:
        return "" if market and market.trader else "the plant file has no market.trader"
    if given != {"reserve", "kw"} or call.reserve is None or call.kw is None:
        return "needs 'reserve' and 'kw', or else 'setpoint'"
    reserves = list(market.reserves if market else ())
    if call.reserve not in reserves:
        return f"the plant file has no reserve {call.reserve!r}{suggestion(call.reserve, reserves)}"
    return ""


def _signal(call: CallOff, plant: Plant, start: float) -> Fault:
    assert plant.market
    key, kw = (activation_point(call.reserve), call.kw) if call.reserve else (TRADER_SETPOINT, call.setpoint)
    begins = _time(call.at, plant, start)
    return Fault(key, plant.market.grid, begins, begins + call.lasts, kw)


def _message(request: Request, place: int, plant: Plant, start: float) -> MarketMessage:
    keys = request.model_dump(include={"direction", "kw", "price"})
    keys |= {"id": place if request.id is None else request.id, "for": f"{request.lasts:f}s"}
    if request.start is not None:
        keys["from"] = iso_time(_time(request.start, plant, start), plant.zone)
    sent = _time(request.at, plant, start)
    return MarketMessage("request", "", sent, sent, payload=json.dumps(keys).encode())


def _time(when: datetime | float, plant: Plant, start: float) -> float:
    return to_seconds(when, plant.zone) if isinstance(when, datetime) else start + when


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
    begins = _time(event.at, plant, start)
    return Fault(event.fault, event.on, begins, begins + (event.lasts or inf), event.value)
