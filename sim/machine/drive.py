"""A machine's load within one tick: the delay, the ramp, and how far its own controls may move it."""

from collections.abc import Mapping
from math import exp, inf

import numpy as np

from stoker.controller.plant.state import UnitState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import MINUTE
from stoker.sim.device import TINY, Tick
from stoker.sim.machine.operating_map import OperatingMap
from stoker.sim.machine.sequencer import Sequencer
from stoker.sim.network import Network

ENGINE_DELAY = 30.0  # seconds to crank and synchronise, where the file states no delay
ENGINE_RUN_UP = 2 * MINUTE  # from no load to full load, where the file states no ramp


class Drive:
    """Moves a simulated machine's output toward its setpoint, with its delay and ramps."""

    def __init__(
        self,
        unit: Converter,
        state: UnitState,
        sequencer: Sequencer,
        networks: Mapping[str, Network],
        heat_lag: float,
    ) -> None:
        self._unit, self._sequencer, self._networks = unit, sequencer, networks
        self.maps = [OperatingMap(curve, {}) for curve in unit.curves]
        self.mode = max(state.mode - 1, 0)
        self.flows = dict.fromkeys((bus for _, bus in unit.bus_keys()), 0.0)
        self.level = self.map.highest if state.output is None else state.output  # kW as the tick begins
        self.load = self._next_level = self.level  # the mean output while it fires in this tick
        self.on, self.able, self.cut = state.running, True, False
        self.firing = 1.0  # the share of the tick in which it fires
        self.aims: dict[str, float] = {}
        self.floor = self.ceiling = self._top_level = self.level
        self._side_loads: Mapping[str, float] = {}
        self._tick = Tick(0.0, 1.0, 1.0, 0)
        # Heat follows the load as a first-order lag. `_heat` is what flows to each bus as the tick begins.
        self._heat_lag, self._lagging = heat_lag, 0.0
        self._heat: dict[str, float] = {}
        self._work_out_flows()
        lagged = (bus for chart in self.maps for bus in chart.given if heat_lag and networks[bus].thermal)
        self._heat = {bus: max(self.flows[bus], 0.0) for bus in lagged}
        self._made = dict(self._heat)

    @property
    def map(self) -> OperatingMap:
        return self.maps[self.mode]

    def correct(self, profile: Mapping[str, float], gauges: Mapping[str, float]) -> None:
        """Follow the weather, and the stores."""
        for place, curve in enumerate(self._unit.curves):
            weathered = curve.correction.scale if curve.correction else {}
            factors = {bus: profile[f"factor/{curve.name}/{bus}"] for bus in weathered}
            if follows := curve.store_correction:
                for bus, scale in follows.scale.items():
                    by_store = float(np.interp(gauges[follows.store], follows.at, scale))
                    factors[bus] = factors.get(bus, 1.0) * by_store
            if factors:
                self.maps[place] = OperatingMap(curve, factors)

    def begin(self, tick: Tick, able: bool) -> None:
        self._tick, self.able, self.cut, self.aims = tick, able, False, {}
        if self._heat:  # the weight of the old flow in this tick's mean
            spans = (tick.end - tick.start) / self._heat_lag
            self._lagging = (1 - exp(-spans)) / spans

    def rest(self) -> None:
        self.on, self.load, self._next_level, self.firing = False, 0.0, 0.0, 1.0
        self._side_loads = self._unit.standby
        self._work_out_flows()

    def run_towards(self, setpoint: float) -> None:
        tick, sequencer, chart = self._tick, self._sequencer, self.map
        if not sequencer.running:
            sequencer.get_ready(tick, ENGINE_DELAY if self._is_synchronised() else 0.0)
        seconds = max(0.0, tick.end - max(tick.start, sequencer.fires_at))
        cap = self._unit.start_output if sequencer.in_first_step(tick) else None
        top = chart.highest if cap is None else max(chart.lowest, min(chart.highest, cap))
        level, rates = min(self.level, chart.highest), self._ramp_rates()
        self.load, self._next_level = _ramped(level, min(max(setpoint, chart.lowest), top), rates, seconds)
        self.ceiling, self._top_level = _ramped(level, top, rates, seconds)
        self.floor = min(chart.lowest, self.load)
        self.on, self.firing = True, seconds / (tick.end - tick.start)
        self._side_loads = sequencer.start_loads(tick)
        self._work_out_flows()

    def may_light(self) -> bool:
        return self.able and not self.cut and self._sequencer.may_start_itself(self._tick)

    def steer(self, bus: str, direction: int, kw: float) -> float:
        """A region moves a further flow, by a bypass or an extraction valve, and leaves the output alone."""
        chart = self.map
        if not (chart.curve.region and self.firing and chart.gives(bus)) or bus == chart.curve.output_bus:
            return 0.0
        before, wanted = self.flows[bus], self._wanted(bus, direction * kw)
        self.aims = {bus: wanted} | {b: aim for b, aim in self.aims.items() if b != bus and aim > 0}
        self._work_out_flows()
        return direction * (self.flows[bus] - before)

    def move(self, bus: str, direction: int, kw: float, limit: float) -> float:
        """Move the load towards `limit` until the flow on `bus` has changed by `kw`. Returns the change."""
        if kw <= TINY or not self.firing or limit == self.load or bus not in self.map.buses:
            return 0.0
        before, wanted = self.flows[bus], self._wanted(bus, direction * kw)
        self.aims = {b: aim for b, aim in self.aims.items() if aim > 0}  # the intake follows the load
        self.load = self.map.output_for(bus, wanted, self.load, limit, self.aims)
        self._next_level = self._top_level if self.load == self.ceiling and not self.cut else self.load
        self._work_out_flows()
        return direction * (self.flows[bus] - before)

    def finish(self) -> float:
        """Returns the mean output."""
        self.level = self._next_level
        for bus, kw in self._heat.items():
            left = exp((self._tick.start - self._tick.end) / self._heat_lag)
            self._heat[bus] = self._made[bus] + (kw - self._made[bus]) * left
        return self.load * self.firing

    def _wanted(self, bus: str, change: float) -> float:
        return self.map.flows(self.load, self.aims)[bus] + change / self.firing / (
            1 - self._lagging * (bus in self._heat)
        )

    def _is_synchronised(self) -> bool:
        """An engine beside a grid takes load gently. An island's sets are kept warm, and take it at once."""
        return self._unit.type == "chp" and any(self._networks[bus].on_grid for bus in self.map.given)

    def _ramp_rates(self) -> tuple[float, float]:
        """kW a second, up and down."""
        unit, sequencer, highest = self._unit, self._sequencer, self.map.highest
        rise = inf if sequencer.in_first_step(self._tick) else (unit.ramp_up or inf) / MINUTE
        run_up = (sequencer.kind.ramp_up or inf) / MINUTE
        if self._tick.start < sequencer.fires_at + highest / run_up:
            rise = min(rise, run_up)
        if rise == inf and highest and self._is_synchronised():
            rise = highest / ENGINE_RUN_UP
        return rise, (unit.ramp_down or inf) / MINUTE

    def _work_out_flows(self) -> None:
        flows = self.flows
        for bus in flows:
            flows[bus] = 0.0
        if self.on and self.firing:
            for bus, kw in self.map.flows(self.load, self.aims).items():
                flows[bus] = kw * self.firing
        for bus, kw in self._heat.items():
            self._made[bus] = flows[bus]
            flows[bus] += (kw - flows[bus]) * self._lagging
        for bus, kw in self._side_loads.items():
            flows[bus] -= kw


def _ramped(level: float, target: float, rates: tuple[float, float], seconds: float) -> tuple[float, float]:
    """The mean and the last output over `seconds` of moving from `level` to `target`."""
    if not seconds:
        return level, level
    rate = rates[0] if target > level else -rates[1]
    takes = (target - level) / rate
    if takes >= seconds:
        return level + rate * seconds / 2, level + rate * seconds
    return target - (target - level) * takes / seconds / 2, target
