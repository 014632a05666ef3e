"""What `stoker check` says about a plant: its units, its series, and the list of points."""

from collections.abc import Iterator, Mapping
from math import isfinite

from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.series import Series
from stoker.controller.timeline import iso_time
from stoker.output import printable
from stoker.output.point_list import Facts, filled_table, point_facts, point_tables, wiring_warnings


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
        "points": point_facts(plant),
        "warnings": [*_warnings(plant), *wiring_warnings(plant)],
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
    parts = [printable(heading), _units_text(facts), _series_text(facts), *point_tables(facts["points"])]
    return "\n\n".join(filter(None, [*parts, "\n".join(f"Warning: {text}." for text in facts["warnings"])]))


def _units_text(facts: Facts) -> str:
    rows = [
        [name, unit["type"], ", ".join(unit["buses"]), unit["size"], "yes" if unit["controlled"] else ""]
        for name, unit in facts["units"].items()
    ]
    return filled_table(["unit", "type", "buses", "size", "controlled"], rows)


def _series_text(facts: Facts) -> str:
    rows = [
        [name, ", ".join(one["used_by"]), one["from"], one.get("start", ""), one.get("end", "")]
        for name, one in facts["series"].items()
    ]
    return filled_table(["series", "used by", "from", "start", "end"], rows) if rows else ""
