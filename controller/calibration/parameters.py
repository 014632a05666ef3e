"""Which numbers of a plant file can be fitted, and how closely each must be known to count."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stoker.controller.plant.curves import Curve, Mode
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store

Quantity = Literal["input", "output", "capacity", "loss_per_hour", "round_trip_loss", "unmetered"]

FLOWS = ("input", "output")
SMALL_LOSS = 0.001  # per hour; a difference below this moves no plan


@dataclass(frozen=True)
class Parameter:
    """One number to fit, in its own unit: kW for a flow, kWh for a capacity, and a share for a loss.

    A flow is that of one operating point where the file lists points. Otherwise it is the flow at full load,
    and the whole curve scales with it.
    """

    owner: str  # an entry of `units`, or one of its machines; for an unmetered load, the bus
    quantity: Quantity
    filed: float
    mode: str = ""
    bus: str = ""
    point: int | None = None
    load: float = 0.0  # kW of the first output at that point; for an unmetered load, its spread

    @property
    def key(self) -> str:
        parts = (self.owner, self.quantity, self.mode, self.bus, self.point)
        return "/".join(str(part) for part in parts if part not in (None, ""))

    @property
    def label(self) -> str:
        if self.quantity in FLOWS:
            return f"{self.bus} at {self.load:.5g} kW" + (f" in mode {self.mode}" if self.mode else "")
        return self.quantity.replace("round_trip", "round-trip").replace("_", " ")

    @property
    def unit(self) -> str:
        return {"capacity": "kWh", "loss_per_hour": "", "round_trip_loss": ""}.get(self.quantity, "kW")

    @property
    def spread(self) -> float:
        """The standard deviation of what is believed before any reading."""
        if self.quantity == "unmetered":
            return self.load
        if self.quantity == "loss_per_hour":
            return 2 * self.filed + 10 * SMALL_LOSS
        return self.filed * (0.2 if self.quantity in FLOWS else 1.0)

    def precision(self, value: float) -> float:
        """The largest standard error with which `value` counts as known."""
        if self.quantity == "loss_per_hour":
            return max(0.3 * value, SMALL_LOSS)
        return max(value, self.filed) * {"capacity": 0.05, "round_trip_loss": 0.2}.get(self.quantity, 0.025)

    @property
    def deadband(self) -> float:
        """A smaller difference from the file is within the error of ordinary meters."""
        if self.quantity == "loss_per_hour":
            return 0.5 * self.filed + SMALL_LOSS
        return self.filed * {"capacity": 0.05, "round_trip_loss": 0.25}.get(self.quantity, 0.015)

    def bounds(self, change: float) -> tuple[float, float]:
        """Where a flow may lie `change` of the file's value away from it."""
        if self.quantity == "loss_per_hour":
            return 0.0, min(self.filed * (1 + 16 * change) + 80 * change * SMALL_LOSS, 0.99)
        if self.quantity == "round_trip_loss":
            return self.filed / (1 + 8 * change), min(self.filed * (1 + 8 * change), (1 + self.filed) / 2)
        if self.quantity == "capacity":
            return self.filed * max(1 - 2 * change, 0.1), self.filed * (1 + 2 * change)
        return self.filed * max(1 - change, 0.1), self.filed * (1 + change)


def parameters_of(plant: Plant, own_meters: Container[str] = ()) -> dict[str, list[Parameter]]:
    """By machine. Identical machines share theirs, but for a flow whose point is in `own_meters`."""
    found = {name: list(_of_store(name, store)) for name, store in plant.of_kind(Store).items()}
    for name, unit in plant.of_kind(Converter).items():
        modes: list[Mode] = [*unit.modes.values()] or [unit]
        found[name] = [
            parameter
            for mode, curve in zip(modes, unit.curves, strict=True)
            for bus in curve.flows
            for parameter in _of_flow(
                name if f"{name}.flow_{bus}" in own_meters else plant.entries[name], mode, curve, bus
            )
        ]
    return found


def _of_store(name: str, store: Store) -> Iterator[Parameter]:
    yield Parameter(name, "capacity", store.capacity)
    yield Parameter(name, "loss_per_hour", store.loss_per_hour)
    if lost := 1 - store.charge_efficiency * store.discharge_efficiency:
        yield Parameter(name, "round_trip_loss", lost)


def _of_flow(owner: str, mode: Mode, curve: Curve, bus: str) -> Iterator[Parameter]:
    """The first output is what the others are fitted against. In a region it does not settle them."""
    if bus == curve.output_bus or curve.region or (bus in mode.inputs and bus in mode.outputs):
        return
    quantity: Quantity = "input" if bus in mode.inputs else "output"
    sizes = np.abs(curve.flows[bus]).tolist()
    if isinstance((mode.inputs | mode.outputs)[bus], tuple):
        for point, (kw, load) in enumerate(zip(sizes, curve.outputs, strict=True)):
            if kw:
                yield Parameter(owner, quantity, kw, curve.name, bus, point, load)
    elif sizes[-1]:
        yield Parameter(owner, quantity, sizes[-1], curve.name, bus, None, curve.outputs[-1])


def efficiencies(store: Store, round_trip_loss: float) -> dict[str, float]:
    """Those of charging and discharging, which share the loss as the file's do."""
    power = np.log(1 - round_trip_loss) / np.log(store.charge_efficiency * store.discharge_efficiency)
    return {key: float(getattr(store, key) ** power) for key in ("charge_efficiency", "discharge_efficiency")}
