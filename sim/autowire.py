"""A full set of points for a simulated plant, as a careful installer would wire it."""

from collections.abc import Iterator

from stoker.controller.plant.on_off import is_on_off
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import ModbusConnection, MqttConnection, Point
from stoker.sim.physics.grid import NO_LIMIT

DEVICE = "plant"
LOOPBACK = "127.0.0.1"


def autowire(plant: Plant, modbus_port: int = 5020, mqtt_port: int | None = None) -> Plant:
    """The plant under control, with its points replaced by float32 registers of one Modbus device."""
    machines = plant.machines.items()
    read = [f"{name}.{key}" for name, unit in machines for key in _sensors(name, unit, plant)]
    safe = {f"{name}.{key}": value for name, unit in machines for key, value in _actuators(name, unit, plant)}
    points = {name: _point("input", place) for place, name in enumerate(read)}
    points |= {
        name: _point("holding", place, safe.get(name)) for place, name in enumerate([*safe, "heartbeat"])
    }
    connections: dict[str, object] = {"modbus": {DEVICE: ModbusConnection(host=LOOPBACK, port=modbus_port)}}
    if mqtt_port is not None:
        connections["mqtt"] = MqttConnection(host=LOOPBACK, port=mqtt_port)
    return plant.model_copy(
        update={
            "points": points,
            "signals": {},
            "connections": plant.connections.model_copy(update=connections),
            "control": plant.control.model_copy(update={"mode": "auto"}),
        }
    )


def _point(table: str, place: int, safe: float | None = None) -> Point:
    keys = {"modbus": DEVICE, "table": table, "address": 2 * place, "type": "float32"}
    return Point.model_validate(keys if safe is None else keys | {"safe": safe})


def _sensors(name: str, unit: Unit, plant: Plant) -> list[str]:
    """Flow meters and inlet sensors are extras, which are there only if the file has them."""
    keys = [
        key
        for key in unit.readable_points()
        if not key.startswith(("flow_", "inlet_")) or f"{name}.{key}" in plant.points
    ]
    if isinstance(unit, Store) and unit.sensors and f"{name}.soc" not in plant.points:
        return [key for key in keys if key != "soc"]
    return [key for key in keys if not key.startswith("temperature_")]


def _actuators(name: str, unit: Unit, plant: Plant) -> Iterator[tuple[str, float]]:
    """Each written point with its safe value."""
    for key in unit.writable_points():
        if isinstance(unit, Converter) and is_on_off(name, plant.points):
            yield from [(key, 0.0)] * (f"{name}.{key}" in plant.points)
        elif isinstance(unit, Converter):
            if (key != "run" or unit.switches) and (key != "mode" or len(unit.curves) > 1):
                yield key, 0.0  # thermostats keep the heat on
        elif isinstance(unit, AnySource):
            yield from [(key, NO_LIMIT)] * unit.curtailable
        elif not isinstance(unit, Store) or _shares_its_bus(name, unit, plant):
            yield key, 0.0


def _shares_its_bus(name: str, store: Store, plant: Plant) -> bool:
    """A store that alone can balance its bus needs no setpoint."""
    others = {**plant.of_kind(Store), **plant.of_kind(Grid)}
    return any(other.bus == store.bus for key, other in others.items() if key != name)
