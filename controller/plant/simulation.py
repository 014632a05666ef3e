"""The plant file's `simulation` section: behaviour that only the simulator knows of."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Amount, Duration, Mistake, Name, Number, Positive, Section
from stoker.controller.timeline import DAY

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant


class StratifiedTank(Section):
    """A tank of water in layers, which is charged at one end and returns its water at the other."""

    layers: Annotated[int, Field(ge=2, le=200)] = 20
    """Layers of equal volume. More layers keep a thinner thermocline."""
    flow_temperature: Number | None = None
    """°C of the water that charges it; by default the vessel's `full_temperature`."""
    return_temperature: Number | None = None
    """°C of the water that comes back from the loads; by default the vessel's `usable_temperature`."""


class MachineDynamics(Section):
    """How a machine departs from its steady operating points."""

    heat_lag: Duration = 0.0
    """The time constant with which heat follows the machine's first output."""
    restart_hysteresis: Amount = 5.0
    """K by which the inlet must cool below `max_inlet_temperature` before the machine starts again."""


class SensorError(Section):
    """A sensor shows gain · (the true value `delay` ago) + bias + noise."""

    gain: Positive = 1.0
    """Multiplies the true value."""
    bias: Number = 0.0
    """Is added, in the point's own unit."""
    noise: Amount = 0.0
    """The standard deviation of each reading, in the point's own unit."""
    delay: Annotated[Duration, Field(le=DAY)] = 0.0
    """How old the value is that it shows."""


class Simulation(Section):
    """What the simulator does beyond the units' own keys. The controller never reads this."""

    tanks: dict[Name, StratifiedTank] = {}
    """A tank with a `vessel` → its layers."""
    machines: dict[Name, MachineDynamics] = {}
    """A converter → its dynamics."""
    sensors: dict[str, SensorError] = {}
    """A read point, such as `tank.temperature_1` → its error."""

    def check_within(self, plant: "Plant") -> None:
        vessels = {name: store.vessel for name, store in plant.of_kind(Store).items() if store.vessel}
        converters = [name for name, unit in plant.units.items() if isinstance(unit, Converter)]
        points = [f"{name}.{key}" for name, unit in plant.machines.items() for key in unit.readable_points()]
        for key, known, kind in (
            ("tanks", list(vessels), "tank with a vessel"),
            ("machines", converters, "converter"),
            ("sensors", points, "read point"),
        ):
            for name in (name for name in getattr(self, key) if name not in known):
                raise Mistake(f"there is no {kind} named {name!r}", key, name, word=name, choices=known)
        for name, tank in self.tanks.items():
            flow, back, vessel = tank.flow_temperature, tank.return_temperature, vessels[name]
            if flow is not None and vessel.soc_at(flow) <= 0:
                cause = "must lie on the full side of the vessel's usable_temperature"
                raise Mistake(cause, "tanks", name, "flow_temperature")
            coldest = plant.of_kind(Store)[name].ambient_soc
            if back is not None and not coldest <= vessel.soc_at(back) <= 0:
                cause = "must lie between the vessel's ambient_temperature and usable_temperature"
                raise Mistake(cause, "tanks", name, "return_temperature")
