"""A machine's own controls: what it does, whatever its orders, when one of its buses is short or overfull."""

from collections.abc import Iterator, Mapping
from functools import partial

from stoker.controller.plant.units.converter import Converter
from stoker.sim.device import LESS, MORE, TINY, BalancingOrder, LocalControl
from stoker.sim.machine.drive import Drive
from stoker.sim.network import Network


class Thermostats:
    """A simulated machine's own controls, which act when a bus is short or over."""

    def __init__(self, unit: Converter, drive: Drive, networks: Mapping[str, Network]) -> None:
        self._unit, self._drive, self._networks = unit, drive, networks
        self._is_engine = unit.type == "chp"
        self._inputs = tuple(dict.fromkeys(bus for chart in drive.maps for bus in chart.taken))
        self._merit = self._place_in_cascade()
        self.has_orders = False
        self.warm = False  # it ran by itself in the last tick, so going on is no start

    def controls(self) -> Iterator[LocalControl]:
        for bus in dict.fromkeys(bus for chart in self._drive.maps for bus in chart.given):
            yield from self._output_controls(bus)
        for bus in self._inputs:
            yield from self._input_controls(bus)

    def _output_controls(self, bus: str) -> Iterator[LocalControl]:
        network, merit = self._networks[bus], self._merit
        serves = any(chart.curve.output_bus == bus for chart in self._drive.maps)
        has_thermostat = serves and not self._is_engine and not network.electric
        back_off = partial(self._back_off, bus, LESS)
        if has_thermostat:
            yield LocalControl(
                bus, MORE, BalancingOrder.OWN_CONTROL, partial(self._balance_alone, bus), None, merit
            )
            yield LocalControl(
                bus, MORE, BalancingOrder.THERMOSTAT, partial(self._step_in, bus, False), None, merit
            )
            rank = (
                BalancingOrder.THERMOSTAT if self._draws("fuel") else BalancingOrder.BACKING_OFF
            )  # fuel is not burnt for a dump
            yield LocalControl(bus, LESS, rank, partial(back_off, False), None, -merit)
        if self._is_engine and network.thermal:
            yield LocalControl(bus, MORE, BalancingOrder.GOVERNOR, partial(self._close_bypass, bus))
        rank = (
            BalancingOrder.STARTING
            if self._is_engine and self._has_thermostats(bus)
            else BalancingOrder.GOVERNOR
        )
        yield LocalControl(bus, MORE, rank, partial(self._govern, bus, MORE), None, merit - 0.25)
        yield LocalControl(bus, LESS, BalancingOrder.GOVERNOR, partial(self._govern, bus, LESS), None, -merit)
        yield LocalControl(
            bus, MORE, BalancingOrder.STARTING, partial(self._stand_in, bus, has_thermostat), None, merit
        )
        if network.electric or not self._is_engine:  # an engine has an emergency cooler instead
            yield LocalControl(bus, LESS, BalancingOrder.PROTECTION, partial(back_off, True), None, -merit)

    def _input_controls(self, bus: str) -> Iterator[LocalControl]:
        if self._networks[bus].thermal and self._unit.type == "converter":
            yield LocalControl(bus, LESS, BalancingOrder.LETDOWN, partial(self._let_down, bus))
            if self._has_thermostats(self._drive.map.curve.output_bus):  # they go before an engine here
                yield LocalControl(
                    bus, MORE, BalancingOrder.STARTING, partial(self._back_off, bus, MORE, False), None, 3.5
                )
        for below_minimum in (False, True):
            cut = partial(self._back_off, bus, MORE, below_minimum)
            yield LocalControl(
                bus, MORE, BalancingOrder.PROTECTION, cut, None, 100 * below_minimum - self._merit
            )

    def _has_thermostats(self, bus: str) -> bool:
        """Whether some other machine is there to keep this bus warm or cold."""
        units = (device.unit for device in self._networks[bus].devices if device.unit is not self._unit)
        others = (unit for unit in units if unit.type in ("boiler", "heat_pump", "chiller"))
        return any(curve.output_bus == bus for unit in others for curve in unit.curves)

    def _draws(self, carrier: str) -> bool:
        return any(self._networks[bus].bus.carrier == carrier for bus in self._inputs)

    def _place_in_cascade(self) -> float:
        """The order in which an operator would set thermostats: the cheap and simple machines first."""
        if self._unit.type in ("heat_pump", "chiller"):
            return 0.0 if self._draws("electricity") else 1.0
        if self._unit.type == "boiler":
            return 3.0 if self._draws("electricity") else 1.0
        return 4.0 if self._is_engine else 2.0

    def _balance_alone(self, bus: str, kw: float) -> float:
        return 0.0 if self.has_orders else self._step_in(bus, False, kw)

    def _close_bypass(self, bus: str, kw: float) -> float:
        return self._drive.steer(bus, MORE, kw) if self._drive.on else 0.0

    def _govern(self, bus: str, direction: int, kw: float) -> float:
        """Beside a grid, an engine holds its setpoint. With nothing else to lean on, it follows the load."""
        if self.has_orders and self._networks[bus].on_grid:
            return 0.0
        if direction == LESS:
            return self._back_off(bus, LESS, False, kw)
        return self._step_in(bus, False, kw) if self._drive.on or not self.has_orders else 0.0

    def _stand_in(self, bus: str, has_thermostat: bool, kw: float) -> float:
        return self._step_in(bus, True, kw) if has_thermostat or not self.has_orders else 0.0

    def _step_in(self, bus: str, may_start: bool, kw: float) -> float:
        drive, before = self._drive, self._drive.flows[bus]
        if not drive.on and (may_start or self.warm or not self._unit.switches) and drive.may_light():
            drive.mode = next(n for n in (drive.mode, *range(len(drive.maps))) if drive.maps[n].gives(bus))
            drive.run_towards(0.0)
        if drive.on and drive.map.gives(bus) and kw - (drive.flows[bus] - before) > TINY:
            drive.steer(bus, MORE, kw - (drive.flows[bus] - before))
            drive.move(bus, MORE, kw - (drive.flows[bus] - before), drive.ceiling)
        return drive.flows[bus] - before

    def _let_down(self, bus: str, kw: float) -> float:
        drive = self._drive
        if not drive.on and not self._unit.switches and drive.may_light():
            drive.run_towards(0.0)
        return drive.move(bus, LESS, kw, drive.ceiling) if drive.on and bus in drive.map.taken else 0.0

    def _back_off(self, bus: str, direction: int, below_minimum: bool, kw: float) -> float:
        drive = self._drive
        if not drive.on or direction * drive.flows[bus] >= 0:
            return 0.0
        steered = drive.steer(bus, direction, kw)
        lowered = drive.move(
            bus, direction, kw - steered, 0.0 if below_minimum else min(drive.floor, drive.load)
        )
        if lowered > TINY:
            drive.ceiling, drive.cut = drive.load, True  # so that no other bus asks for it again
        return steered + lowered
