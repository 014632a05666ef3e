"""The list of points that `stoker check` gives the PLC programmer, and what a probe found."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import shown
from stoker.controller.plant.protocols.modbus import BIT_TABLES
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import Target, split_point, targets_of
from stoker.output.table import rows_text

if TYPE_CHECKING:
    from stoker.adapters.probe import Probed

Facts = dict[str, Any]

CALCULATED = "signals"
FIRST_REFERENCE = {"coil": 0, "discrete": 100_000, "input": 300_000, "holding": 400_000}
PLACE_KEYS = ("table", "address", "reference", "topic", "node", "object")
MEANINGS = {
    "running": "1 while it runs",
    "output": "kW given",
    "flow": "kW taken from the bus or given to it",
    "inlet": "°C at the inlet",
    "fault": "1 while it has a fault",
    "available": "0 in hand mode or locked out",
    "soc": "level, from 0 to 1",
    "power": "kW; import and discharge are positive",
    "connected": "0 while the grid is lost",
    "import": "kW that the network operator allows in",
    "export": "kW that the network operator allows out",
    "temperature": "°C",
    "run": "1 to run, 0 to stop",
    "setpoint": "kW asked for; a source's limit; discharge is positive",
    "mode": "the mode's place in the file, from 1; 0 is off",
    "reset": "a pulse when an operator resets the unit",
    "heartbeat": "a counter; when it stands still, go to local control",
    "alarm": "1 while any alarm is raised",
}


def point_facts(plant: Plant) -> list[Facts]:
    """A row for each point, signal and target of a list, in the order of their addresses."""

    def place(target: Target) -> tuple[Any, ...]:
        point, wire = target.point, target.point.wire
        if wire is None:
            return (2,)
        if point.modbus:
            return 0, point.modbus, point.table, point.address, point.bit or 0
        return 1, wire.key, wire.connection, wire.address

    return [_facts(target, plant) for target in sorted(targets_of(plant.points, plant.signals), key=place)]


def _facts(target: Target, plant: Plant) -> Facts:
    """Every row has the same keys, so that the list is a table."""
    point = target.point
    in_registers = point.table is not None and point.table not in BIT_TABLES
    return {
        "name": target.name,
        "direction": "write" if target.written else "read",
        "connection": _connection(target, plant),
        "table": point.table,
        "address": point.address,
        "reference": f"{FIRST_REFERENCE[point.table] + point.cells[0] + 1:06d}" if point.table else None,
        "type": point.type if in_registers else point.data_type,
        "bit": point.bit,
        "word_order": point.word_order if in_registers and point.width > 1 else None,
        "byte_order": point.byte_order if in_registers else None,
        "scale_factor": point.scale_factor,
        "topic": point.mqtt,
        "field": point.field,
        "scale": point.scale,
        "offset": point.offset,
        "safe": point.own_safe,
        "meaning": _meaning(target),
        "node": point.node,
        "object": point.object,
        "priority": point.priority,
        "values": point.values and ", ".join(_pair(*pair) for pair in point.values.items()),
        "expression": point.expression,
        "counter": point.counter,
        "refresh": point.refresh and format_duration(point.refresh),
        "pulse": point.pulse and format_duration(point.pulse),
    }


def _pair(key: str, entry: Any) -> str:
    return f"{key}: {'unknown' if entry is None else shown(entry)}"


def _connection(target: Target, plant: Plant) -> str:
    wire = target.point.wire
    if wire is None or target.point.mqtt:
        return wire.title if wire else CALCULATED
    device = plant.connections.of(wire)
    if not target.point.modbus:
        return f"{wire.connection} ({wire.title}, {device.place})"
    server = "Stoker's server on " * device.is_server
    return f"{wire.connection} ({server}{device.line}, device {device.device_id})"


def _meaning(target: Target) -> str:
    unit, key = split_point(target.name)
    if target.is_signal:
        return "a signal for expressions"
    return "a live reading" if unit == "series" else MEANINGS.get(key.partition("_")[0], "")


def point_tables(points: Sequence[Facts]) -> Iterator[str]:
    if not points:
        yield "No point is wired. `stoker demo` wires a simulated plant by itself."
    titles = [*PLACE_KEYS, "point", "Stoker", "format", "safe", "meaning"]
    for connection in dict.fromkeys(point["connection"] for point in points):
        rows = [_row(point) for point in points if point["connection"] == connection]
        heading = "Calculated from signals" if connection == CALCULATED else f"Points on {connection}"
        yield f"{heading}:\n{filled_table(titles, rows)}"
    if any(point["table"] for point in points):
        yield "Addresses count from 0 and references from 1. Unless stated, high words and bytes come first."


def _row(point: Facts) -> list[str]:
    layout = [
        point["type"],
        f"bit {point['bit']}" if point["bit"] is not None else "",
        "low word first" if point["word_order"] == "little" else "",
        "bytes swapped" if point["byte_order"] == "little" else "",
        f"field {point['field']}" if point["field"] else "",
        f"x {point['scale']:g}" if point["scale"] != 1 else "",
        f"x 10^register {point['scale_factor']}" if point["scale_factor"] is not None else "",
        f"{point['offset']:+g}" if point["offset"] else "",
        f"{{{point['values']}}}" if point["values"] else "",
        f"= {point['expression']}" if point["expression"] else "",
        "kWh counter" if point["counter"] else "",
        *(f"{key} {point[key]}" for key in ("priority", "refresh", "pulse") if point[key]),
    ]
    described = " ".join(filter(None, layout))
    where = (_cell(point[key]) for key in PLACE_KEYS)
    return [
        *where,
        point["name"],
        f"{point['direction']}s",
        described,
        _cell(point["safe"]),
        point["meaning"],
    ]


def wiring_warnings(plant: Plant) -> Iterator[str]:
    """What is allowed, and is seldom meant."""
    targets = list(targets_of(plant.points, plant.signals))
    used = {name for target in targets if target.point.formula for name in target.point.formula.names}
    if unused := [name for name in plant.signals if name not in used]:
        named = ", ".join(map(repr, unused[:5])) + " and more" * (len(unused) > 5)
        yield f"no expression uses the signal {named}"
    for target in targets:
        if target.point.priority and isinstance(target.point.own_safe, float):
            yield (
                f"{target.label!r} keeps its BACnet priority after handing back; "
                "with 'safe: release' the building's own controls take over"
            )
    for name, server in plant.connections.opcua.items():
        if server.password and server.mode == "none":
            yield f"the password of {name!r} goes to an unchecked server; give 'cert' and 'trust'"
    for name, device in plant.connections.modbus.items():
        if device.is_server and not device.clients and device.host not in ("127.0.0.1", "::1", "localhost"):
            yield f"whoever reaches {device.line} can write the readings of {name!r}; list its 'clients'"


def probe_text(results: "Sequence[Probed]") -> str:
    rows = [
        [
            one.name,
            one.where,
            one.raw,
            _cell(one.value),
            f"FAILED: {one.problem}" if one.problem else one.note,
        ]
        for one in results
    ]
    failed = sum(bool(one.problem) for one in results)
    verdict = f"Probed {len(results)} points, and {failed} failed. Nothing was written."
    table = filled_table(["point", "where", "raw", "value", "note"], rows) if rows else ""
    return f"{table}\n\n{verdict}".lstrip()


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def filled_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    filled = [place for place in range(len(titles)) if any(row[place] for row in rows)]
    return rows_text([[row[place] for place in filled] for row in (titles, *rows)])
