"""Sun, wind, water or waste heat: it gives what is on offer, up to its written limit."""

from collections.abc import Iterator
from math import inf

from stoker.controller.plant.units.source import CURTAILMENT, AnySource
from stoker.sim.device import LESS, BalancingOrder, Device, LocalControl, Tick


class SourceDevice(Device[AnySource]):
    """A simulated source."""

    kind = AnySource

    def prepare(self, now: float) -> None:
        self.flows[self.unit.bus] = 0.0
        self._offered = 0.0  # in the last tick, before any noise
        self._available = 0.0  # in this tick, whatever its limit
        self.curtailed = 0.0  # kWh that were on offer and were not taken

    def controls(self) -> Iterator[LocalControl]:
        if self.unit.curtailable:
            yield LocalControl(self.unit.bus, LESS, BalancingOrder.CURTAILING, self._curtail, self._giving)

    def begin(self, tick: Tick) -> None:
        self._offered = self._on_offer()
        self.flows[self.unit.bus] = min(self._on_offer() * self.wander(), self._limit())
        self._available = self._giving() + self.spare(self.unit.bus)

    def finish(self, tick: Tick) -> None:
        kwh = max(self._available - self._giving(), 0.0) * tick.hours
        self.curtailed += kwh
        self.pay(CURTAILMENT, kwh * (self.unit.curtail_cost or 0.0))

    def readings(self) -> dict[str, float]:
        return {"power": self._giving() + self.drift(self.unit.bus)}

    def drift(self, bus: str) -> float:
        if not self.site.networks[bus].on_grid and self._giving() < 0.9 * self._offered:
            return min(0.0, self._on_offer() - self._giving())  # curtailed: more on offer changes nothing
        return max(self._on_offer() - self._offered, -self._giving())

    def spare(self, bus: str) -> float:
        return 0.0 if "trip" in self.faults else self.profile["power"] - self._on_offer()

    def _limit(self) -> float:
        return max(0.0, self.orders.get("setpoint", inf)) if self.unit.curtailable else inf

    def _on_offer(self) -> float:
        return 0.0 if "trip" in self.faults else min(self.profile["power"], self._limit())

    def _giving(self) -> float:
        return self.flows[self.unit.bus]

    def _curtail(self, kw: float) -> float:
        self.flows[self.unit.bus] -= kw
        return kw
