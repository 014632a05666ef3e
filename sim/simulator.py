"""The simulated plant: devices on their buses, in time, behind the plant file's points."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from random import Random
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, MINUTE
from stoker.sim.audit import FAULTED_ORDER, Audit
from stoker.sim.billing import UtilityBilling
from stoker.sim.conditions import Conditions
from stoker.sim.device import Device, Surroundings, Tick
from stoker.sim.faults import Fault, FaultSchedule
from stoker.sim.network import balance, downstream_first
from stoker.sim.physics import physics_of
from stoker.sim.physics.converter import Machine
from stoker.sim.physics.store import StoreDevice
from stoker.sim.plc import Plc
from stoker.sim.sensors import ImperfectSensors
from stoker.sim.series_heating import SeriesNetwork, network_for
from stoker.sim.truth import true_plant

INHIBITS = {"trip": "fault", "hand_mode": "available"}  # each fault, and the point that shows it


@dataclass(frozen=True)
class Settings:
    """How the simulator runs: its tick, its noise and its faults."""

    seed: int = 0
    noise: float = 0.0  # standard deviation of loads, sources and power meters, as a share of their value
    tick: float = 5 * MINUTE  # the longest step of the physics
    watchdog: float = MINUTE  # a heartbeat that stands still this long hands the plant to local control
    patience: float = 10 * MINUTE  # how long the audit lets a limit be passed


class Simulator:
    """Simulates the plant behind its points."""

    def __init__(
        self,
        plant: Plant,
        series: Mapping[str, Series],
        start: float,
        settings: Settings = Settings(),
        faults: Iterable[Fault] = (),
        truth: Plant | None = None,
    ) -> None:
        """With `truth`, the devices follow that file, behind the points of `plant`."""
        filed, plant = plant, true_plant(plant, truth) if truth else plant
        self.plant, self.start, self.now, self.settings = plant, start, start, settings
        self.audit = Audit(settings.patience)
        self.plc = Plc(filed, self.audit, settings.watchdog)
        self.faults = FaultSchedule(faults)
        self.networks = {name: network_for(plant, name, self.audit) for name in plant.buses}
        self.devices: dict[str, Device[Any]] = {}
        site = Surroundings(
            plant, self.networks, self.devices, self.audit, Random(settings.seed), settings.noise, filed
        )
        self.devices |= {
            name: physics_of(type(unit))(name, unit, site) for name, unit in plant.machines.items()
        }
        self._in_order = downstream_first(list(self.networks.values()))
        self._conditions = Conditions(plant, series)
        self._sensors = [name for name in plant.points if not is_written(name)]
        self._meter_noise = Random(settings.seed + 1)  # apart, so that reading the plant does not change it
        self._imperfect = ImperfectSensors(plant.simulation.sensors, self._meter_noise)
        self._stuck: dict[str, float | None] = {}
        self._commission()
        self._record_for_delays()
        self.utility = UtilityBilling(plant, self.devices, self.networks, self._conditions)

    def inject(self, fault: Fault) -> None:
        self.faults.add(fault)
        self._follow_faults()

    def write(self, point: str, value: float) -> None:
        if self.is_reachable(point):
            self.plc.write(point, value, self.now)

    def is_reachable(self, point: str) -> bool:
        wiring = self.plant.points.get(point)
        devices = wiring.connections if wiring else ()
        return not devices or any("silent_device" not in self.faults.on(device) for device in devices)

    def answers_in_time(self, point: str) -> bool:
        """A late device takes its writes, but nobody is still waiting for its replies."""
        device = self.plant.points[point].modbus
        delay = self.faults.on(device).get("late_reply", 0.0) if device else 0.0
        is_late = device is not None and delay > self.plant.connections.modbus[device].timeout
        return self.is_reachable(point) and not is_late

    def advance(self, until: float) -> None:
        while self.now < until - INSTANT:
            self._hand_out_orders()
            lapse = self.plc.lapses_at if not self.plc.in_local_control(self.now) else until
            self._run_to(min(until, lapse, self._conditions.until, self.faults.next_change))
            if self.now >= self._conditions.until - INSTANT:
                self._follow_conditions()
            if self.now >= self.faults.next_change - INSTANT:
                self._follow_faults()

    def truth(self) -> dict[str, float]:
        """Every point that could be read, as perfect sensors would show it."""
        return {
            f"{name}.{key}": value
            for name, device in self.devices.items()
            for key, value in device.readings().items()
        }

    def read(self) -> dict[str, float]:
        """The wired points as their sensors show them. Those that give nothing are left out."""
        truth = self.truth()
        shown = ((point, self._sense(point, truth)) for point in self._sensors if self.is_reachable(point))
        return {point: value for point, value in shown if value is not None}

    @property
    def bill(self) -> dict[tuple[str, str], float]:
        """(machine, item) → money paid so far; what is earned is negative."""
        bill = {(name, item): money for name, d in self.devices.items() for item, money in d.bill.items()}
        return bill | {item: bill.get(item, 0.0) + money for item, money in self.utility.bill.items()}

    @property
    def cost(self) -> float:
        return sum(self.bill.values())

    @property
    def unserved(self) -> dict[str, float]:
        """kWh by demand; by bus where something else went without."""
        lost = {name: device.unserved for name, device in self.devices.items() if device.unserved}
        for name, network in self.networks.items():
            if network.unserved:
                lost[name] = lost.get(name, 0.0) + network.unserved
        return lost

    @property
    def starts(self) -> dict[str, int]:
        machines = self.plant.machines
        return {n: d.starts for n, d in self.devices.items() if "running" in machines[n].readable_points()}

    @property
    def limit_stops(self) -> dict[str, int]:
        """For each machine with a `max_inlet_temperature`, the runs that ended on it."""
        return {
            name: device.limit_stops
            for name, device in self.devices.items()
            if isinstance(device, Machine) and device.unit.max_inlet_temperature is not None
        }

    @property
    def socs(self) -> dict[str, float]:
        return {name: device.soc for name, device in self.devices.items() if isinstance(device, StoreDevice)}

    def _commission(self) -> None:
        self._conditions.move_to(self.now)
        for name, device in self.devices.items():
            device.profile = self._conditions.profile(name)
            device.prepare(self.now)
            self.plc.preset(name, device.initial_orders())
            device.orders = self.plc.orders(name, self.now)
            for bus in dict.fromkeys(bus for _, bus in device.unit.bus_keys()):
                self.networks[bus].devices.append(device)
        self._follow_conditions()
        self._follow_faults()
        controls = [control for device in self.devices.values() for control in device.controls()]
        for device in self.devices.values():
            device.begin(Tick(self.now, self.now + 1, 1 / HOUR, self._conditions.day))
        for network in self._in_order:
            network.take_controls(controls)
            network.take_up()

    def _follow_conditions(self) -> None:
        self._conditions.move_to(self.now)
        for name, device in self.devices.items():
            device.take_profile(self._conditions.profile(name))
        for network in self.networks.values():
            if isinstance(network, SeriesNetwork):
                network.take_temperatures(self._conditions.profile(SITE))

    def _follow_faults(self) -> None:
        self.faults.move_to(self.now)
        for name, device in self.devices.items():
            device.take_faults(self.faults.on(name))
        self.audit.hidden = {p for p in self._sensors if self.faults.on(p) or not self.answers_in_time(p)}
        stuck = [point for point in self._sensors if "stuck_sensor" in self.faults.on(point)]
        truth = self.truth() if stuck else {}
        self._stuck = {point: self._stuck.get(point, self._true_value(point, truth)) for point in stuck}

    def _hand_out_orders(self) -> None:
        for name, device in self.devices.items():
            if "ignored_setpoint" in device.faults:
                self.audit.excuse(name, self.faults.next_change)  # it may then jump to orders long given
            else:
                device.orders = self.plc.orders(name, self.now)
                if self.plc.is_handed_back(name):
                    self.audit.excuse(name, self.plc.lapses_at)

    def _run_to(self, end: float) -> None:
        devices = self.devices.values()
        while self.now < end:
            tick_end = self.now + self.settings.tick
            tick_end = end if tick_end > end - INSTANT else tick_end
            tick = Tick(self.now, tick_end, (tick_end - self.now) / HOUR, self._conditions.day)
            for device in devices:
                device.begin(tick)
            balance(self._in_order, tick)
            for device in devices:
                device.finish(tick)
                for bus, kw in device.flows.items():
                    device.energy[bus] += kw * tick.hours
            self.utility.read_meters(tick)
            self._audit_orders(tick)
            self.now = tick_end
            self._record_for_delays()

    def _audit_orders(self, tick: Tick) -> None:
        """No order may stand for more than a poll against a fault or a hand mode that a point shows."""
        for name, device in self.devices.items():
            points = [f"{name}.{key}" for kind, key in INHIBITS.items() if kind in device.faults]
            is_shown = any(point in self.plant.points and point not in self.audit.hidden for point in points)
            is_ordered = is_shown and any(self.plc.orders(name, tick.start).values())
            seconds, patience = tick.end - tick.start, 1.5 * self.plant.control.poll + MINUTE / 2
            if self.audit.outlasts_patience(FAULTED_ORDER, name, is_ordered, seconds, patience):
                self.audit.record(FAULTED_ORDER, name, tick.start, "it is still ordered to run")

    def _record_for_delays(self) -> None:
        if self._imperfect.has_delays:
            self._imperfect.record(self.now, self.truth())

    def _true_value(self, point: str, truth: Mapping[str, float]) -> float | None:
        owner, key = split_point(point)
        return (
            self._conditions.value(key, self.now)
            if owner == "series" and point not in truth
            else truth.get(point)
        )

    def _sense(self, point: str, truth: Mapping[str, float]) -> float | None:
        faults = self.faults.on(point)
        if "absent_sensor" in faults:
            return None
        if faults:
            return faults.get("absurd_sensor", self._stuck.get(point))
        value = self._true_value(point, truth)
        if value and self.settings.noise and point.endswith((".power", ".output")):
            value *= self._meter_noise.gauss(1.0, self.settings.noise / 2)
        return None if value is None else self._imperfect.shown(point, value)
