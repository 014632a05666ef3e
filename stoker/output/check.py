"""What `stoker check` says about a plant: its units, its series, and the list of points."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import TYPE_CHECKING, Any

from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import Point
from stoker.controller.plant.protocols.modbus import BIT_TABLES
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.series import Series
from stoker.controller.timeline import iso_time
from stoker.output import printable
from stoker.output.table import rows_text

if TYPE_CHECKING:
    from stoker.adapters.probe import Probed

Facts = dict[str, Any]

FIRST_REFERENCE = {"coil": 0, "discrete": 100_000, "input": 300_000, "holding": 400_000}
MEANINGS = {
    "running": "1 while it runs",
    "output": "kW given",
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
    "heartbeat": "a counter; when it stands still, go to local control",
    "alarm": "1 while any alarm is raised",
}


def plant_facts(plant: Plant, series: Mapping[str, Series]) -> Facts:
    """The object of `stoker check --json`. It holds no secret."""
    control = plant.control
    return {
        "valid": True,
        "site": {"name": plant.site.name, "timezone": plant.zone, "currency": plant.site.currency},
        "control": {"mode": control.mode, "solver": control.solver}
        | {key: format_duration(getattr(control, key)) for key in ("step", "horizon", "poll")},
        "buses": {name: bus.carrier for name, bus in plant.buses.items()},
        "units": {name: _unit_facts(name, unit, plant) for name, unit in plant.machines.items()},
        "series": {name: _series_facts(name, plant, series.get(name)) for name in plant.series_names},
        "points": [_point_facts(name, point, plant) for name, point in _in_address_order(plant)],
        "warnings": list(_warnings(plant)),
    }


def _unit_facts(name: str, unit: Unit, plant: Plant) -> Facts:
    return {
        "type": unit.type,
        "buses": list(dict.fromkeys(bus for _, bus in unit.bus_keys())),
        "size": _size(unit),
        "controlled": any(is_written(point) and split_point(point)[0] == name for point in plant.points),
    }


def _size(unit: Unit) -> str:
    if isinstance(unit, Store):
        return f"{unit.capacity:,.6g} kWh"
    low, high = unit.setpoint_range() or (0.0, 0.0)
    if not (high and isfinite(high)):
        return ""
    return f"{high:,.6g} kW" if low == high else f"{low:,.6g} to {high:,.6g} kW"


def _series_facts(name: str, plant: Plant, series: Series | None) -> Facts:
    users = dict.fromkeys(str(path[1]) for path, used in plant.series_keys() if used == name and path[1:])
    span = {"start": series.start, "end": series.end} if series else {}
    given = plant.series[name].model_dump(exclude_none=True) if name in plant.series else {}
    origin = next((key for key in ("file", "feed", "synthetic") if key in given), "--series or MQTT")
    return {"used_by": list(users), "from": origin} | {k: iso_time(t, plant.zone) for k, t in span.items()}


def _in_address_order(plant: Plant) -> list[tuple[str, Point]]:
    def place(point: Point) -> tuple[Any, ...]:
        return (point.mqtt or "", point.modbus, point.table, point.address, point.bit or 0)

    return sorted(plant.points.items(), key=lambda item: place(item[1]))


def _point_facts(name: str, point: Point, plant: Plant) -> Facts:
    """Every point has the same keys, so that the list is a table."""
    device = plant.connections.modbus.get(point.modbus or "")
    in_registers = point.table is not None and point.table not in BIT_TABLES
    unit, key = split_point(name)
    return {
        "name": name,
        "direction": "write" if is_written(name) else "read",
        "connection": f"{point.modbus} ({device.line}, device {device.device_id})" if device else "MQTT",
        "table": point.table,
        "address": point.address,
        "reference": f"{FIRST_REFERENCE[point.table] + point.cells[0] + 1:06d}" if point.table else None,
        "type": point.type if in_registers else None,
        "bit": point.bit,
        "word_order": point.word_order if in_registers and point.width > 1 else None,
        "byte_order": point.byte_order if in_registers else None,
        "scale_factor": point.scale_factor,
        "topic": point.mqtt,
        "field": point.field,
        "scale": point.scale,
        "offset": point.offset,
        "safe": point.safe,
        "meaning": "a live reading" if unit == "series" else MEANINGS.get(key.partition("_")[0], ""),
    }


def _warnings(plant: Plant) -> Iterator[str]:
    """What is allowed, and is seldom meant."""
    for bus in plant.buses:
        users = [name for name, unit in plant.units.items() if any(on == bus for _, on in unit.bus_keys())]
        if len(users) < 2 and not (users and plant.buses[bus].dump):
            yield f"bus {bus!r} has {f'only {users[0]!r}' if users else 'no unit'} on it, so nothing flows"
    if (
        any(is_written(name) and split_point(name)[0] for name in plant.points)
        and "heartbeat" not in plant.points
    ):
        yield "there is no 'heartbeat' point, so the plant cannot tell when Stoker has stopped"
    for name, unit in plant.machines.items():
        wired = {key for owner, key in map(split_point, plant.points) if owner == name}
        if isinstance(unit, Converter) and wired & {"run", "setpoint"} and not wired & {"running", "output"}:
            yield f"{name!r} is written but never read, so a failed start goes unseen"
        if isinstance(unit, Store) and plant.points and not wired & {"soc", "temperature_1"}:
            yield f"{name!r} has no point for its level, so the level is only calculated"
    if not plant.control.headroom and (capped := _capped_at_a_forecast(plant)):
        yield (
            f"the setpoint of {', '.join(map(repr, capped))} follows a forecast, with no store and no meter "
            "on the load; if a thermostat cannot exceed its setpoint, set control.headroom"
        )


def _capped_at_a_forecast(plant: Plant) -> list[str]:
    layout = Topology(plant)
    exposed = {
        bus
        for bus in layout.thermal
        if not layout.stores_on[bus]
        and any(f"{demand}.power" not in plant.points for demand in layout.demands_on[bus])
    }
    written = (name for name in layout.converters if f"{name}.setpoint" in plant.points)
    return [name for name in written if name in layout.on_thermostat and layout.gives[name] & exposed]


def facts_text(path: str, facts: Facts) -> str:
    site, control = facts["site"], facts["control"]
    heading = (
        f"{path} is valid: {site['name']} ({site['timezone']}, {site['currency']}).\n"
        f"It plans {control['horizon']} ahead in steps of {control['step']}, polls every {control['poll']}, "
        f"and is in {control['mode']} mode."
    )
    parts = [printable(heading), _units_text(facts), _series_text(facts), *_point_tables(facts["points"])]
    return "\n\n".join(filter(None, [*parts, "\n".join(f"Warning: {text}." for text in facts["warnings"])]))


def _units_text(facts: Facts) -> str:
    rows = [
        [name, unit["type"], ", ".join(unit["buses"]), unit["size"], "yes" if unit["controlled"] else ""]
        for name, unit in facts["units"].items()
    ]
    return _table(["unit", "type", "buses", "size", "controlled"], rows)


def _series_text(facts: Facts) -> str:
    rows = [
        [name, ", ".join(one["used_by"]), one["from"], one.get("start", ""), one.get("end", "")]
        for name, one in facts["series"].items()
    ]
    return _table(["series", "used by", "from", "start", "end"], rows) if rows else ""


def _point_tables(points: Sequence[Facts]) -> Iterator[str]:
    if not points:
        yield "No point is wired. `stoker demo` wires a simulated plant by itself."
    titles = ["table", "address", "reference", "topic", "point", "Stoker", "format", "safe", "meaning"]
    for connection in dict.fromkeys(point["connection"] for point in points):
        rows = [_point_row(point) for point in points if point["connection"] == connection]
        yield f"Points on {connection}:\n{_table(titles, rows)}"
    if any(point["table"] for point in points):
        yield "Addresses count from 0 and references from 1. Unless stated, high words and bytes come first."


def _point_row(point: Facts) -> list[str]:
    where = [_cell(point[key]) for key in ("table", "address", "reference", "topic")]
    layout = [
        point["type"],
        f"bit {point['bit']}" if point["bit"] is not None else "",
        "low word first" if point["word_order"] == "little" else "",
        "bytes swapped" if point["byte_order"] == "little" else "",
        f"field {point['field']}" if point["field"] else "",
        f"x {point['scale']:g}" if point["scale"] != 1 else "",
        f"x 10^register {point['scale_factor']}" if point["scale_factor"] is not None else "",
        f"{point['offset']:+g}" if point["offset"] else "",
    ]
    described = " ".join(filter(None, layout))
    return [
        *where,
        point["name"],
        f"{point['direction']}s",
        described,
        _cell(point["safe"]),
        point["meaning"],
    ]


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
    return f"{_table(['point', 'where', 'raw', 'value', 'note'], rows)}\n\n{verdict}" if rows else verdict


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    filled = [place for place in range(len(titles)) if any(row[place] for row in rows)]
    return rows_text([[row[place] for place in filled] for row in (titles, *rows)])
