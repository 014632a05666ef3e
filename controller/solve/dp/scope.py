"""Which plants dynamic programming can plan: those whose memory is on/off times and one store's level."""

from collections.abc import Iterator
from math import prod

from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.temperatures import outlet_temperatures
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.commitment_states import ages

MOST_STATES = 300


def require_within_reach(plant: Plant) -> None:
    if obstacle := next(_obstacles(plant), None):
        raise out_of_reach(obstacle)


def out_of_reach(obstacle: str) -> InputError:
    return InputError(f"this plant is outside the reach of the solver dp: {obstacle}. Use highs or cbc")


def _obstacles(plant: Plant) -> Iterator[str]:
    if len(stores := plant.of_kind(Store)) > 1:
        yield f"it follows one store, and there are {len(stores)} ({', '.join(stores)})"
    for path, quantity in plant.quantity_keys():
        if quantity not in FOOTPRINTS or path[0] not in ("units", "objective"):
            yield f"it keeps no totals from step to step, which {'.'.join(map(str, path))} needs"
    for name, store in stores.items():
        if outlet_temperatures(plant, store.bus):
            yield f"it cannot follow {name} on a bus whose units have outlet temperatures"
    for name, unit in plant.units.items():
        yield from (
            f"it cannot follow {what} of {name}" for what, present in _memories(unit).items() if present
        )
    states = prod(sum(ages(unit, plant.control.step)) or 1 for unit in plant.of_kind(Converter).values())
    if states > MOST_STATES:
        yield f"its machines' on and off times make {states:,} states, and the most is {MOST_STATES}"


def _memories(unit: Unit) -> dict[str, object]:
    if isinstance(unit, Converter):
        return {
            "the ramps": unit.ramp_up or unit.ramp_down or unit.runs_up,
            "the start costs by time off": len(unit.start_kinds) > 1,
            "max_starts_per_day": unit.max_starts_per_day is not None,
            "the store_correction": any(curve.store_correction for curve in unit.curves),
        }
    if isinstance(unit, Store):
        return {"the taper": unit.taper, "the targets": unit.targets, "a vessel's cooling": unit.vessel}
    return {"the progress": not isinstance(unit, Grid | Demand | AnySource)}
