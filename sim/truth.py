"""A true plant that differs from the controller's file, behind the same points."""

from stoker.controller.plant.on_off import on_off_units
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store


def true_plant(plant: Plant, truth: Plant) -> Plant:
    """The truth's physics and prices, with the wiring and the rhythm of `plant`."""
    units = {
        name: truth.units[name].model_copy(update={"sensors": unit.sensors})
        if isinstance(unit, Store) and unit.sensors
        else truth.units[name]
        for name, unit in plant.units.items()
    }
    physics = {key: getattr(truth, key) for key in ("buses", "tariffs", "totals", "simulation")}
    merged = plant.model_copy(update=physics | {"units": units})
    return merged.model_copy(update={"units": {**units, **on_off_units(merged)}})


def mismatch(plant: Plant, truth: Plant) -> tuple[KeyPath, str] | None:
    """The first key of `truth` that cannot stand behind the points of `plant`, and why."""
    for section, ours, theirs in (("buses", plant.buses, truth.buses), ("units", plant.units, truth.units)):
        for name in sorted(ours.keys() - theirs.keys()):
            return (section,), f"lacks {name!r}, which the controller's file has"
        for name in sorted(theirs.keys() - ours.keys()):
            return (section, name), "is not in the controller's file"
    for name, unit in plant.units.items():
        if cause := _unit_mismatch(unit, truth.units[name]):
            return ("units", name), cause
    return None


def _unit_mismatch(filed: Unit, true: Unit) -> str:
    if filed.type != true.type:
        return f"is a {true.type}, and a {filed.type} in the controller's file"
    if {bus for _, bus in filed.bus_keys()} != {bus for _, bus in true.bus_keys()}:
        return "is on other buses than in the controller's file"
    if isinstance(filed, Converter) and isinstance(true, Converter):
        if filed.count != true.count:
            return f"has a count of {true.count}, and of {filed.count} in the controller's file"
        if list(filed.modes) != list(true.modes):
            return "has other modes than in the controller's file"
    if isinstance(filed, Store) and isinstance(true, Store) and filed.sensors and not true.vessel:
        return "needs a 'vessel', since the controller's file reads its temperatures"
    return ""
