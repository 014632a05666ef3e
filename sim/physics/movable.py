"""What the loads that obey `run` share."""

from collections.abc import Iterator
from math import inf
from typing import TypeVar

from stoker.controller.plant.units.movable import MovableLoad
from stoker.sim.audit import MINIMUM_TIME
from stoker.sim.device import MORE, BalancingOrder, Device, LocalControl, Tick

AnyLoad = TypeVar("AnyLoad", bound=MovableLoad)


class SwitchedLoad(Device[AnyLoad]):
    """It takes what it asks for, unless its bus cannot give it."""

    running = False
    asked = 0.0  # kW in this tick

    def controls(self) -> Iterator[LocalControl]:
        yield LocalControl(self.unit.bus, MORE, BalancingOrder.SHEDDING, self._go_without, self._served, inf)

    def ask(self, kw: float) -> None:
        self.asked, self.flows[self.unit.bus] = kw, -kw

    def finish(self, tick: Tick) -> None:
        self.unserved += (self.asked - self._served()) * tick.hours

    def readings(self) -> dict[str, float]:
        return {"power": self._served(), "running": float(self.running)}

    def mistreated(self, time: float, detail: str) -> None:
        if not self.site.audit.is_excused(self.name, time):
            self.breach(MINIMUM_TIME, time, detail)

    def _served(self) -> float:
        return max(0.0, -self.flows.get(self.unit.bus, 0.0))

    def _go_without(self, kw: float) -> float:
        self.flows[self.unit.bus] += kw
        self.site.networks[self.unit.bus].shed += kw
        return kw
