"""A tank or a battery. It follows its setpoint; with none, it balances its bus within its limits."""

from collections.abc import Iterator
from functools import partial
from math import inf

from stoker.controller.plant.units.store import Store
from stoker.sim.audit import STORE_LIMIT
from stoker.sim.device import LESS, MORE, BalancingOrder, Device, LocalControl, Surroundings, Tick
from stoker.sim.physics.layers import IdealLayers, Layers, MixedLayers

TOLERANCE = 0.01  # of the capacity
NEARLY = 0.05


class StoreDevice(Device[Store]):
    """A simulated tank or battery."""

    kind = Store

    def __init__(self, name: str, unit: Store, site: Surroundings) -> None:
        super().__init__(name, unit, site)
        tank, soc = site.plant.simulation.tanks.get(name), unit.initial_soc
        self.layers: Layers = (
            MixedLayers(soc, unit.vessel, tank) if tank and unit.vessel else IdealLayers(soc, unit.sensors)
        )
        self._filed = filed = site.filed.of_kind(Store)[name]
        # Limits that the controller's file does not know of are the store's own, and no order passes them.
        self._lowest = unit.min_soc if unit.min_soc > filed.min_soc else 0.0
        self._highest = unit.max_soc if unit.max_soc < filed.max_soc else 1.0

    def prepare(self, now: float) -> None:
        unit = self.unit
        self._network = self.site.networks[unit.bus]
        self.soc = unit.initial_soc
        self.flows[unit.bus] = 0.0
        self._has_setpoint = f"{self.name}.setpoint" in self.site.plant.points
        self._kept, self._hours = self.soc, 0.0
        self._stored = {MORE: 0.0, LESS: 0.0}  # what it can give and take, as shares of the capacity
        self._free = False
        self._beyond = 0.0  # how far orders have driven it past a limit, in this spell

    def controls(self) -> Iterator[LocalControl]:
        unit = self.unit
        working = max(unit.min_soc, unit.reserve_soc or 0.0)
        for way, level in ((MORE, working), (LESS, unit.max_soc)):
            move = partial(self._shift, way)
            yield LocalControl(
                unit.bus, way, BalancingOrder.FREE_STORE, move, partial(self._free_room, way, level)
            )
            yield LocalControl(
                unit.bus, way, BalancingOrder.STORE_YIELDS, move, partial(self._yielding_room, way, level)
            )
        if working > unit.min_soc:
            yield LocalControl(
                unit.bus, MORE, BalancingOrder.RESERVE, partial(self._shift, MORE), self._reserve_room
            )

    def begin(self, tick: Tick) -> None:
        unit = self.unit
        self._hours = tick.hours
        ambient = self.profile.get("ambient", unit.ambient_soc)
        share = (1 - unit.loss_per_hour) ** tick.hours
        self._kept = ambient + (self.soc - ambient) * share
        self._cooling, lost = (ambient, share), self.soc - self._kept
        self._stored = {MORE: self.layers.available() - lost, LESS: self.layers.room() + lost}
        self._free = "setpoint" not in self.orders and not self._stands_by()
        wanted = self.orders.get("setpoint", 0.0)
        self.flows[unit.bus] = wanted and min(
            max(wanted, -self._most(LESS, self._highest)), self._most(MORE, self._lowest)
        )

    def finish(self, tick: Tick) -> None:
        unit, kw = self.unit, self.flows[self.unit.bus]
        drawn = kw / unit.discharge_efficiency if kw > 0 else kw * unit.charge_efficiency
        self.soc = self._kept - drawn * tick.hours / unit.capacity
        self.layers.cool(*self._cooling)
        self.layers.exchange(self.soc - self._kept)
        self.pay("upkeep", max(kw, 0.0) * tick.hours * unit.energy_cost)
        if not self._free:
            self._judge(tick)

    def readings(self) -> dict[str, float]:
        contacts = {"fault": float("trip" in self.faults), "available": 1.0}
        return {
            "soc": self.layers.level(),
            "power": self.flows[self.unit.bus],
            **contacts,
            **self._temperatures(),
        }

    def ordered(self, bus: str) -> float:
        return self.flows[bus] if self.orders else 0.0

    def spare(self, bus: str) -> float:
        if "ignored_setpoint" in self.faults or self._is_low():
            return 0.0
        return self._room(MORE, self.unit.min_soc)

    def at_limit(self, direction: int, kw: float = 0.0) -> bool:
        if (
            direction == MORE
        ):  # an empty store is a limit only where no thermostat and no grid stands behind it
            return self._is_low() and not (self._network.thermal or self._network.prices)
        return self.layers.room() <= 1 - self.unit.max_soc + NEARLY

    def _stands_by(self) -> bool:
        """Without orders, an inverter waits for its master, and a gas holder for its main to fall short."""
        return self._has_setpoint and not self._network.thermal and bool(self._network.prices)

    def _is_low(self) -> bool:
        return self.soc <= self.unit.min_soc + NEARLY

    def _most(self, direction: int, level: float) -> float:
        """kW at the bus that the store can give or take in this tick without passing `level`."""
        if "trip" in self.faults:
            return 0.0
        unit = self.unit
        kept_back = level if direction == MORE else 1.0 - level
        kw = max(0.0, self._stored[direction] - kept_back) * unit.capacity / self._hours
        if direction == MORE:
            rating, kw = unit.max_discharge, kw * unit.discharge_efficiency
        else:
            rating, kw = unit.max_charge, kw / unit.charge_efficiency
        return min(kw, inf if rating is None else rating * self._tapered(direction))

    def _tapered(self, direction: int) -> float:
        taper = self.unit.taper
        if (
            taper is None
            or (knee := taper.discharge_from if direction == MORE else taper.charge_from) is None
        ):
            return 1.0
        left = self.soc / knee if direction == MORE else (1 - self.soc) / (1 - knee)
        return taper.floor + (1 - taper.floor) * min(1.0, max(0.0, left))

    def _room(self, direction: int, level: float) -> float:
        return max(0.0, self._most(direction, level) - direction * self.flows[self.unit.bus])

    def _free_room(self, direction: int, level: float) -> float:
        return self._room(direction, level) if self._free else 0.0

    def _yielding_room(self, direction: int, level: float) -> float:
        """Only a grid can hold a store to its setpoint: without one, it takes what the bus gives."""
        return 0.0 if self._free or self._network.on_grid else self._room(direction, level)

    def _reserve_room(self) -> float:
        if self._network.on_grid and not self._free:
            return 0.0
        return min(self._room(MORE, self.unit.min_soc), self._reserve())

    def _reserve(self) -> float:
        return self._most(MORE, self.unit.min_soc) - self._most(MORE, self.unit.reserve_soc or 0.0)

    def _shift(self, direction: int, kw: float) -> float:
        self.flows[self.unit.bus] += direction * kw
        return kw

    def _temperatures(self) -> dict[str, float]:
        """`temperature_1` is the lowest, and a hot tank is charged from the top."""
        vessel = self.unit.vessel
        if vessel is None:
            return {}
        span = vessel.full_temperature - vessel.usable_temperature
        charge = self.layers.profile(self.unit.sensors)
        upwards = reversed(charge) if span > 0 else charge
        return {
            f"temperature_{n}": vessel.usable_temperature + span * soc for n, soc in enumerate(upwards, 1)
        }

    def _judge(self, tick: Tick) -> None:
        """Standing losses and a start outside the limits are nobody's fault; being driven further out is."""
        unit, moved = self._filed, self.soc - self._kept
        outside = max(unit.min_soc - self.soc, self.soc - unit.max_soc)
        if outside <= 0:
            self._beyond = 0.0
        elif (moved > 0) == (self.soc > unit.max_soc) and "ignored_setpoint" not in self.faults:
            before, self._beyond = self._beyond, self._beyond + min(abs(moved), outside)
            if before <= TOLERANCE < self._beyond:
                self.breach(STORE_LIMIT, tick.start, f"driven to a level of {self.soc:.3f}")
