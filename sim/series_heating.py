"""A simulated heat network on which some units are cooler than the flow, so that hotter ones must follow.

The network draws a stream of water, in kW per kelvin, from the return up to the flow temperature. Each store
that discharges adds a stream of its own, and each that charges draws one. Above every outlet temperature, the
heat of those streams has to come from machines that are hotter still.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.temperatures import FLOW, RETURN, outlet_temperatures
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.store import Store
from stoker.sim.audit import Audit
from stoker.sim.device import LESS, MORE, TINY, BalancingOrder, Device, LocalControl, Tick
from stoker.sim.network import Network

MOST_PASSES = 60  # more from a boiler means less from a hot store, and so a little more from the boiler
CLOSE_ENOUGH = 1e-4  # kW


class SeriesNetwork(Network):
    """The hotter units hold the flow temperature by their own thermostats, whatever their orders."""

    def __init__(self, plant: Plant, name: str, audit: Audit) -> None:
        super().__init__(name, plant.buses[name], audit)
        self._outlets = outlet_temperatures(plant, name)
        self._levels = sorted(set(self._outlets.values()), reverse=True)
        self._flow = self._return = 0.0
        self._too_cool = 0.0  # kW that nothing hot enough can give in this tick
        self._boosters: list[tuple[float, LocalControl]] = []  # with the temperature that each reaches
        self._discharges: list[tuple[str, LocalControl]] = []
        self._last_resorts: list[LocalControl] = []

    def take_temperatures(self, profile: Mapping[str, float]) -> None:
        self._flow, self._return = (profile[name.format(self.name)] for name in (FLOW, RETURN))

    def take_controls(self, controls: Sequence[LocalControl]) -> None:
        own = [(device, c) for device in self.devices for c in device.controls() if c.bus == self.name]
        own.sort(key=lambda pair: (pair[1].rank, pair[1].preference))
        super().take_controls([self._holding_the_flow(device, control) for device, control in own])
        self._last_resorts = [c for c in self._own_controls() if c.direction == MORE]
        for device, control in own:
            if control.direction == LESS:
                continue
            if isinstance(device.unit, Store):
                self._discharges += [(device.name, control)] * (control.rank < BalancingOrder.RESERVE)
            elif isinstance(device.unit, Demand):
                self._last_resorts.append(control)
            elif control.rank < BalancingOrder.PROTECTION:
                self._boosters.append((self._outlets.get(device.name, inf), control))

    def begin(self, tick: Tick) -> None:
        super().begin(tick)
        self._too_cool = 0.0

    def adjust(self) -> bool:
        self._too_cool = 0.0
        boosted = sum(self._boost(level) for level in self._levels)
        self._too_cool = max(0.0, *(self._lack_above(level) for level in self._levels))
        return super().adjust() or boosted > CLOSE_ENOUGH

    def settle(self, tick: Tick) -> None:
        """What stays too cool is lent by the pipework for a while, and is then unserved."""
        lack, self._too_cool = self._too_cool, 0.0
        for control in self._last_resorts:
            if lack > CLOSE_ENOUGH and control.room:
                lack -= control.move(min(lack, control.room()))
        too_cool, self._too_cool = self.shed, self._borrowing  # a loan is no device's flow
        super().settle(tick)
        self.shed -= too_cool  # the heat that cooler units have to spare could not have served it

    def _need(self) -> tuple[int, float]:
        direction, need = super()._need()
        need = direction * need - self._too_cool
        return (MORE, need) if need > 0 else (LESS, -need)

    def _boost(self, level: float) -> float:
        total = 0.0
        for _ in range(MOST_PASSES):
            lack = wanted = self._lack_above(level)
            for reaches, control in self._boosters:
                if reaches > level and lack > CLOSE_ENOUGH:
                    lack -= control.move(min(lack, control.room()) if control.room else lack)
            if wanted - lack <= CLOSE_ENOUGH:
                break
            total += wanted - lack
        return total

    def _lack_above(self, level: float) -> float:
        """kW above this temperature that are still missing once the stores have given their part."""
        flows = {device.name: device.flows.get(self.name, 0.0) for device in self.devices}
        direction, need = self._need()
        for name, control in self._discharges if direction == MORE else ():
            given = min(need, control.room()) if control.room else 0.0
            flows[name], need = flows[name] + given, need - given
        lack = self._repaying - self._borrowing
        for device in self.devices:
            kw = flows[device.name]
            if isinstance(device.unit, Store):
                lack -= kw * self._part_above(level, self._outlets.get(device.name, self._flow))
            elif kw < 0:
                lack -= kw * self._part_above(level, self._flow)
            elif self._outlets.get(device.name, inf) > level:
                lack -= kw
        return lack

    def _part_above(self, level: float, temperature: float) -> float:
        """Of each kW in a stream that runs from the return to `temperature`."""
        if temperature <= max(level, self._return):
            return 0.0
        return (temperature - max(level, self._return)) / (temperature - self._return)

    def _holding_the_flow(self, device: Device[Any], control: LocalControl) -> LocalControl:
        """A hot machine backs off, and a hot store charges, only by the hot heat that is to spare."""
        if control.direction == MORE:
            return control
        spare = partial(self._spare_for, device)
        if control.room:
            return control._replace(room=partial(_at_most, control.room, spare))
        return control._replace(move=lambda kw: control.move(min(kw, spare())) if spare() > TINY else 0.0)

    def _spare_for(self, device: Device[Any]) -> float:
        is_store = isinstance(device.unit, Store)
        reaches = self._outlets.get(device.name, self._flow if is_store else inf)
        parts = {t: self._part_above(t, reaches) if is_store else float(reaches > t) for t in self._levels}
        return min((max(-self._lack_above(t), 0.0) / part for t, part in parts.items() if part), default=inf)


def _at_most(room: Callable[[], float], spare: Callable[[], float]) -> float:
    return min(room(), spare())


def network_for(plant: Plant, name: str, audit: Audit) -> Network:
    if outlet_temperatures(plant, name):
        return SeriesNetwork(plant, name, audit)
    return Network(name, plant.buses[name], audit)
