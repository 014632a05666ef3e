"""The water that returns to a machine, and the machine's own limit on its temperature."""

from stoker.controller.plant.simulation import MachineDynamics
from stoker.controller.plant.units.converter import Converter
from stoker.sim.device import Surroundings
from stoker.sim.physics.store import StoreDevice

USUAL_MIDDLE = 70.0  # °C half way between return and flow, where no key gives a temperature
USUAL_SPREAD = 40.0  # K


class Inlet:
    """A machine draws its water from the cold end of the tanks that it charges."""

    def __init__(self, unit: Converter, dynamics: MachineDynamics, site: Surroundings) -> None:
        self._limit, self._hysteresis = unit.max_inlet_temperature, dynamics.restart_hysteresis
        given = {bus for curve in unit.curves for bus, points in curve.flows.items() if max(points) > 0}
        heated = {bus for bus in given if site.plant.buses[bus].carrier == "heat"}
        buses = heated or {bus for bus in given if site.networks[bus].thermal}
        self._tanks = [d for d in site.devices.values() if isinstance(d, StoreDevice) and d.unit.bus in buses]
        self.is_too_hot = False

    @property
    def temperature(self) -> float:
        return min((self._from(tank) for tank in self._tanks), default=self._assumed(0.0))

    def check(self) -> bool:
        """Whether the machine's own limit keeps it off."""
        if self._limit is not None:
            self.is_too_hot = self.temperature > self._limit - self._hysteresis * self.is_too_hot
        return self.is_too_hot

    def _from(self, tank: StoreDevice) -> float:
        far_end = tank.layers.far_end()
        return tank.unit.gauge(far_end) if tank.unit.vessel else self._assumed(far_end)

    def _assumed(self, charge: float) -> float:
        """A tank with no vessel has no temperatures, so the machine's limit is put in the middle of them."""
        return (USUAL_MIDDLE if self._limit is None else self._limit) + USUAL_SPREAD * (charge - 0.5)
