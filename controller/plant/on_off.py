"""A machine that is wired with `run` or `mode` and no `setpoint` cannot be told its load.

When it is on it runs at full load, so its curves are cut down to that. A boiler, heat pump or chiller still
has its thermostat, which turns it down to what its bus can take: the load, and what the stores absorb.
"""

from collections.abc import Container, Mapping
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from stoker.controller.plant.curves import Curve, Mode
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant


def is_on_off(machine: str, points: Container[str]) -> bool:
    has_switch = f"{machine}.run" in points or f"{machine}.mode" in points
    return has_switch and f"{machine}.setpoint" not in points


def on_off_units(plant: "Plant") -> Mapping[str, Unit]:
    """The entries of `units` whose machines are all wired so, as they can really be run."""
    return {
        name: _cut_down(unit, plant)
        for name, unit in plant.units.items()
        if isinstance(unit, Converter) and all(is_on_off(each, plant.points) for each in unit.machines(name))
    }


def _cut_down(unit: Converter, plant: "Plant") -> Converter:
    modes: list[Mode] = [*unit.modes.values()] or [unit]
    changes = [
        _from_output(mode, curve, _least_output(unit, curve, plant))
        for mode, curve in zip(modes, unit.curves, strict=True)
    ]
    if not any(changes):
        return unit
    if unit.modes:
        cut = (mode.model_copy(update=change) for mode, change in zip(modes, changes, strict=True))
        changes = [{"modes": dict(zip(unit.modes, cut, strict=True))}]
    return unit.model_copy(update=changes[0] | {"start_output": None})


def _least_output(unit: Converter, curve: Curve, plant: "Plant") -> float:
    bus = plant.buses.get(curve.output_bus)
    if unit.type == "chp" or bus is None or bus.carrier not in ("heat", "cooling"):
        return inf
    hours = max(plant.control.step, unit.min_up) / HOUR
    stores = (s for s in plant.units.values() if isinstance(s, Store) and s.bus == curve.output_bus)
    return sum(min(-s.setpoint_range()[0], (s.max_soc - s.min_soc) * s.capacity / hours) for s in stores)


def _from_output(mode: Mode, curve: Curve, least: float) -> dict[str, Any]:
    """The keys that leave only the points from `least` kW up."""
    full, outputs = max(curve.outputs), np.array(curve.outputs)
    least = min(least, full)
    if least <= min(curve.outputs):
        return {}
    if not isinstance(mode.outputs[curve.output_bus], tuple):
        return {"min_load": least / full}
    order = np.argsort(outputs, kind="stable")
    kept = [least, *outputs[order][outputs[order] > least]]
    return {"region": False} | {
        side: {
            bus: tuple(np.interp(kept, outputs[order], np.array(points)[order]).tolist())
            for bus, points in getattr(mode, side).items()
        }
        for side in ("inputs", "outputs")
    }
