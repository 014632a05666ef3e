"""An engine, boiler, heat pump or chiller: how it takes its orders, and what its meters and its log show."""

from collections.abc import Iterator
from math import inf

from stoker.controller.plant.simulation import MachineDynamics
from stoker.controller.plant.units.converter import Converter
from stoker.sim.audit import MINIMUM_TIME
from stoker.sim.device import LESS, MORE, TINY, Device, LocalControl, Tick
from stoker.sim.machine.drive import Drive
from stoker.sim.machine.sequencer import Broken, Sequencer
from stoker.sim.machine.thermostats import Thermostats
from stoker.sim.physics.inlet import Inlet

TRICKLE = 0.005  # of full load


class Machine(Device[Converter]):
    """A simulated converter."""

    kind = Converter

    def prepare(self, now: float) -> None:
        unit, networks = self.unit, self.site.networks
        state = unit.initial_state(now, self.zone)
        self._sequencer = Sequencer(unit, state, self.site.plant.control.step, self.zone)
        dynamics = self.site.plant.simulation.machines.get(
            self.site.plant.entries[self.name], MachineDynamics()
        )
        self._drive = Drive(unit, state, self._sequencer, networks, dynamics.heat_lag)
        self._inlet = Inlet(unit, dynamics, self.site)
        self._is_cooling = False  # it has stopped itself, and waits for its inlet and its `min_down`
        self.limit_stops = 0  # runs that ended on `max_inlet_temperature`
        self._thermostats = Thermostats(unit, self._drive, networks)
        self.flows, self._is_counted = self._drive.flows, self.running
        self._ordered: dict[str, float] = {}
        self._needs_the_heartbeat = unit.type == "chp" and any(
            f"{self.name}.{key}" in self.site.plant.points for key in unit.writable_points()
        )
        self._follows = [curve.store_correction.store for curve in unit.curves if curve.store_correction]

    @property
    def running(self) -> bool:
        return self._sequencer.running

    def initial_orders(self) -> dict[str, float]:
        drive = self._drive
        return {"run": 1.0, "setpoint": drive.level, "mode": drive.mode + 1.0} if self.running else {}

    def controls(self) -> Iterator[LocalControl]:
        return self._thermostats.controls()

    def take_profile(self, profile: dict[str, float]) -> None:
        self.profile = profile
        self._drive.correct(profile, self._gauges())

    def readings(self) -> dict[str, float]:
        return {
            "running": float(self.running),
            "output": self._drive.level,
            "fault": float("trip" in self.faults),
            "available": float("hand_mode" not in self.faults),
            "inlet_temperature": self._inlet.temperature,
            **{f"flow_{bus}": abs(kw) for bus, kw in self.flows.items()},
        }

    def ordered(self, bus: str) -> float:
        return self._ordered.get(bus, 0.0)

    def spare(self, bus: str) -> float:
        drive, chart = self._drive, self._drive.map
        if "ignored_setpoint" in self.faults or not (drive.may_light() and drive.firing and chart.gives(bus)):
            return 0.0
        to_light = chart.flows(0.0 if drive.on else chart.lowest, {})
        if any(self.site.networks[fuel].at_limit(MORE, -to_light[fuel]) for fuel in chart.taken):
            return 0.0
        return chart.flows(drive.ceiling if drive.on else chart.highest, {})[bus] - self.flows[bus]

    def begin(self, tick: Tick) -> None:
        drive, sequencer, faults = self._drive, self._sequencer, self.faults
        stopped = "trip" in faults or "hand_mode" in faults or ("failed_start" in faults and not self.running)
        is_cooling = self._is_cooling = self._inlet.check() or (
            self._is_cooling and not sequencer.may_start_itself(tick)
        )
        self.limit_stops += is_cooling and self.running and not stopped
        stopped = stopped or is_cooling
        if self._follows:
            drive.correct(self.profile, self._gauges())
        drive.begin(tick, able=self.profile["available"] > 0 and not stopped)
        # Whether its own controls are in charge of the present run. An engine that was ordered to run is
        # stopped at once when the heartbeat is lost.
        in_charge = not (sequencer.by_order and (self.orders or self._needs_the_heartbeat))
        self._thermostats.has_orders, self._thermostats.warm = bool(self.orders), self.running and in_charge
        self._ordered = {}
        if drive.able and self._is_told_to_run():
            self._obey()
        elif drive.able and in_charge and self._holds_itself_on(tick):
            drive.run_towards(0.0)
        else:
            drive.rest()

    def finish(self, tick: Tick) -> None:
        unit, drive, sequencer = self.unit, self._drive, self._sequencer
        output = drive.finish()
        running = drive.on and (unit.switches or output > TINY)
        if running and not self.running:
            self._judge(sequencer.start(tick), MORE, bool(self._ordered), tick)
            self.pay("starts", sequencer.kind.cost)
        elif self.running and not running:
            self._judge(
                sequencer.stop(tick), LESS, drive.able and bool(self.orders) and sequencer.by_order, tick
            )
        self._count_start(running, output)
        if running:
            sequencer.by_order |= bool(self._ordered)
            self.pay("upkeep", (output * unit.energy_cost + unit.hourly_cost) * tick.hours)

    def _count_start(self, running: bool, output: float) -> None:
        """A machine with no on/off state has not started for a trickle."""
        is_on = running and (
            self._is_counted or self.unit.switches or output > TRICKLE * self._drive.map.highest
        )
        self.starts += is_on and not self._is_counted
        self._is_counted = is_on

    def _gauges(self) -> dict[str, float]:
        """The temperature or level of each store that bears on its efficiency."""
        stores = (self.site.devices[name] for name in self._follows)
        return {store.name: store.unit.gauge(store.readings()["soc"]) for store in stores}

    def _is_told_to_run(self) -> bool:
        orders = self.orders
        if not orders or orders.get("run", 1.0) < 0.5 or orders.get("mode", 1.0) < 0.5:
            return False
        has_switch = "run" in orders or "mode" in orders
        return orders.get("setpoint", 1.0) > TINY or (has_switch and self.unit.switches)

    def _holds_itself_on(self, tick: Tick) -> bool:
        forced = self.unit.must_run and not self.orders and self._drive.may_light()
        return forced or self._sequencer.must_keep_running(tick)

    def _obey(self) -> None:
        drive, setpoint = self._drive, self.orders.get("setpoint", inf)
        if len(drive.maps) > 1:
            drive.mode = self._ordered_mode(setpoint)
        for bus in drive.map.buses if drive.map.curve.region else ():
            if (kw := self.orders.get(f"setpoint_{bus}")) is not None:
                drive.aims[bus] = kw if drive.map.gives(bus) else -kw
        drive.run_towards(setpoint)
        self._ordered = dict(self.flows)

    def _ordered_mode(self, setpoint: float) -> int:
        """Without a `mode` point it stays in its mode for as long as that can give the setpoint."""
        present, maps = self._drive.mode, self._drive.maps
        if "mode" in self.orders:
            return max(1, min(round(self.orders["mode"]), len(maps))) - 1
        fitting = (n for n in (present, *range(len(maps))) if maps[n].lowest <= setpoint <= maps[n].highest)
        return next(fitting, present)

    def _judge(self, broken: Broken, direction: int, by_order: bool, tick: Tick) -> None:
        for kind, detail in broken if by_order else ():
            if kind != MINIMUM_TIME or not self._has_higher_reason(direction, tick):
                self.breach(kind, tick.start, detail)

    def _has_higher_reason(self, direction: int, tick: Tick) -> bool:
        """Faults (false ones too), operators, and the limits of stores and grids rank above minimum times."""
        shows_a_fault = direction == LESS and f"{self.name}.fault" in self.site.audit.hidden
        if shows_a_fault or self.site.audit.is_excused(self.name, tick.start):
            return True
        chart = self._drive.map
        flows = chart.flows(chart.highest if direction == MORE else chart.lowest, {})
        return any(
            self.site.networks[bus].at_limit(direction if kw > 0 else -direction, abs(kw))
            for bus, kw in flows.items()
            if kw > 0 or direction == LESS
        )
