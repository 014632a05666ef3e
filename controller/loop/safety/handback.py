"""The safe values, which hand the machines back to their own controls."""

from collections.abc import Collection, Mapping

from stoker.controller.loop.orders import Order
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant


def safe_values(topology: Topology, kept_off: Collection[str], caps: Mapping[str, float]) -> dict[str, float]:
    """By point. `kept_off` and `caps` are for the authorities that outrank safe mode."""
    values = {}
    for name, points in topology.written.items():
        for key, point in sorted(points.items(), key=lambda item: item[0] != "run"):
            safe = 0.0 if name in kept_off else topology.plant.points[point].safe or 0.0
            values[point] = min(safe, caps[name]) if key == "setpoint" and name in caps else safe
    return values


def as_orders(topology: Topology, values: Mapping[str, float]) -> dict[str, Order]:
    orders = {}
    for name, points in topology.written.items():
        run, setpoint, mode = (values.get(points.get(key, "")) for key in ("run", "setpoint", "mode"))
        switches = "run" in topology.plant.machines[name].writable_points()
        running = all(value for value in (run, setpoint, mode) if value is not None) if switches else None
        if run:
            running = True
        orders[name] = Order(running, setpoint, int(mode or 0), need=setpoint or 0.0)
    return orders


def given_up(old: Plant, new: Plant, values: Mapping[str, float]) -> dict[str, float]:
    """Of the safe values, those for points that a changed plant file no longer writes in the same place."""

    def place(plant: Plant, name: str) -> object:
        point = plant.points.get(name)
        device = plant.connections.modbus.get(point.modbus or "") if point else None
        return point and (
            point.mqtt,
            point.field,
            point.table,
            point.address,
            point.bit,
            device and (device.line, device.device_id),
        )

    return {
        name: value
        for name, value in values.items()
        if new.control.mode == "shadow" or place(old, name) != place(new, name)
    }
