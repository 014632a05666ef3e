"""The names of what is metered, such as `engine.fuel` or `co2`. Tariffs are written in them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.values import Mistake, Number

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

SITE = ""  # among the machines' profiles, those of the whole site; no unit can have this name
CARRIERS = {"power": "electricity", "heat": "heat", "cooling": "cooling"}
SHARES_OF_POWER = ("exported", "self_used")


def _as_weights(value: object) -> object:
    if isinstance(value, str):
        return {value: 1.0}
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return dict.fromkeys(value, 1.0)
    if not isinstance(value, Mapping):
        raise ValueError("expected a quantity such as engine.output, a list of them, or quantity: weight")
    return value


Quantity = Annotated[
    dict[str, Number],
    Field(min_length=1),
    BeforeValidator(_as_weights, json_schema_input_type=str | list[str] | dict[str, float]),
]


def weighted(quantity: Mapping[str, float], amounts: Mapping[str, Any]) -> Any:
    return sum(weight * amounts[name] for name, weight in quantity.items())


def split(name: str) -> tuple[str, str]:
    """The unit, or `SITE`, and what is metered there."""
    owner, _, what = name.rpartition(".")
    return owner, what


def machines_of(plant: "Plant", owner: str) -> dict[str, Unit]:
    return plant.groups.get(owner) or {owner: plant.machines[owner]}


def most_given(unit: Unit) -> dict[str, float]:
    """The buses that it feeds, with the kW of a converter's full load."""
    if not isinstance(unit, Converter):
        return {unit.bus: 1.0} if isinstance(unit, AnySource) else {}
    most = {bus: max(max(curve.flows.get(bus, (0.0,))) for curve in unit.curves) for bus in unit.buses}
    return {bus: kw for bus, kw in most.items() if kw > 0}


def meters_of(plant: "Plant", unit: Unit) -> list[str]:
    """What can be metered at this unit."""
    if isinstance(unit, Grid):
        return ["import", "export"]
    if isinstance(unit, Demand):
        return ["input"]
    made = {plant.buses[bus].carrier for bus in most_given(unit)}
    meters = ["output"] * bool(made) + [what for what, carrier in CARRIERS.items() if carrier in made]
    meters += SHARES_OF_POWER * ("electricity" in made)
    if isinstance(unit, Converter):
        meters += ["fuel", "input", *["hours", "starts"] * unit.switches, *["useful_heat"] * ("heat" in made)]
    return meters


def check_quantity(plant: "Plant", name: str, path: KeyPath) -> None:
    if name in FOOTPRINTS:
        if not any(getattr(grid, name) for grid in plant.of_kind(Grid).values()):
            raise Mistake(f"no grid or supply has the factor {name!r}", *path)
        return
    units, (owner, what) = plant.units | plant.machines, split(name)
    if owner not in units:
        known = [f"{n}.{meter}" for n, unit in units.items() for meter in meters_of(plant, unit)]
        raise Mistake(f"unknown quantity {name!r}", *path, word=name, choices=[*known, *FOOTPRINTS])
    if what not in (meters := meters_of(plant, units[owner])):
        raise Mistake(f"{owner} has no meter {what!r}; it has {', '.join(meters) or 'none'}", *path)
