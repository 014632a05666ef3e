"""A model of the plant under another policy, which meets the loads and prices that the real one meets.

It is a second controller with no sensors on its machines, so they follow its orders exactly, and it is
billed by the same meter as the plant.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

from stoker.controller.errors import PlanningError
from stoker.controller.forecast.forecaster import Forecast, Forecaster
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.operator.commands import EndOverride, OperatorCommand, SetOverride
from stoker.controller.loop.rules.policies import Policy, Rules
from stoker.controller.loop.safety.interlock import InterlockMemory
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Timeline
from stoker.sim.autowire import autowire

RHYTHM = 30.0  # seconds; but it is never polled more often than the plant
POLLS_A_STEP = 15  # the fewest that a fast simulation gives the plant
NETWORK_KEYS = ("connected", "import_limit", "export_limit")


class _MeasuredConditions(Forecaster):
    """Repeats the real loop's forecast, and learns nothing."""

    forecast: Forecast

    def outlook(self, now: float, timeline: Timeline) -> Forecast:
        return self.forecast

    def observe(self, now: float, values: Mapping[str, float]) -> None:
        pass

    def observe_units(self, now: float, powers: Mapping[str, float], limited: Collection[str] = ()) -> None:
        pass


class BaselineModel:
    """Begins as the plant stands. Without a planner it follows the rules of `policy`."""

    def __init__(self, first: LoopStatus, planner: Planner | None, policy: Policy = "heat-led") -> None:
        self._plant, self._planner = _without_sensors(first), planner
        self._hearsay = _MeasuredConditions(self._plant)
        self._hearsay.forecast = first.present.forecast
        carried = replace(
            first.carried,
            mode="auto",
            file_mode="auto",
            watches={},
            receipts=(),
            bookings={},
            restrictions={},
            interlock=InterlockMemory(),
            places={},
        )
        rules = None if planner else Rules(policy)
        self._controller = Controller(
            self._plant, self._hearsay, first.time, carried, rules=rules, strict=True
        )
        self._real = self._polled = first
        self._energy: dict[str, float] = defaultdict(float)  # kW·s since its last poll
        self._unlisted_cost = 0.0
        self.moment = self._poll(first, _powers(first))

    @property
    def cost(self) -> float:
        return self._controller.cost + self._unlisted_cost

    def can_follow(self, real: LoopStatus) -> bool:
        """Not across a reload, or time that nobody watched."""
        longest = max(self._plant.control.step, 3 * self._plant.control.poll)
        return real.topology is self._real.topology and 0 <= real.time - self._real.time <= longest

    def follow(self, real: LoopStatus) -> bool:
        """Whether it has moved on, which it does twice a minute and at each step."""
        seconds, self._real = real.time - self._real.time, real
        for name, kw in _powers(real).items():
            self._energy[name] += kw * seconds
        self._unlisted_cost += _unlisted_rate(real) * seconds / HOUR
        span = real.time - self._polled.time
        is_new_step = real.present.start != self._polled.present.start
        if span <= 0 or not (is_new_step or span >= RHYTHM - INSTANT):
            return False
        self.moment = self._poll(real, {name: energy / span for name, energy in self._energy.items()})
        self._energy.clear()
        return True

    def _poll(self, real: LoopStatus, powers: Mapping[str, float]) -> LoopStatus:
        controller, self._hearsay.forecast = self._controller, real.present.forecast
        self._copy_overrides(real)
        self._polled, snapshot = real, Snapshot.of(real.time, self._readings(real, powers))
        while (request := controller.poll(snapshot).request) and self._planner:
            try:
                controller.take_plan(request, self._planner.plan(request))
            except PlanningError as error:
                controller.plan_failed(request, str(error))
        moment = controller.moment()
        assert moment
        return moment

    def _readings(self, real: LoopStatus, powers: Mapping[str, float]) -> dict[str, float]:
        """A machine that the plant cannot run, the twin cannot either."""
        topology, before = real.topology, self._controller.moment()
        readings = {f"{name}.power": kw for name, kw in powers.items()}
        for name in topology.sources:
            order = before.orders.get(name) if before else None
            limit = inf if order is None or order.setpoint is None else order.setpoint
            readings[f"{name}.power"] = min(powers[name], limit)
        readings |= {f"{name}.available": float(name not in real.obstacles) for name in topology.stores}
        for name in topology.converters:
            readings[f"{name}.available"] = float(
                name not in real.obstacles or real.carried.units[name].running
            )
        network = (f"{name}.{key}" for name in topology.grids for key in NETWORK_KEYS)
        return readings | {point: real.measured[point] for point in network if point in real.measured}

    def _copy_overrides(self, real: LoopStatus) -> None:
        old, new = self._polled.carried.overrides, real.carried.overrides
        for name in {*old, *new}:
            if old.get(name) != new.get(name):
                self._controller.command(_as_command(name, new.get(name)), real.time)


def _as_command(name: str, override: Override | None) -> OperatorCommand:
    if override is None:
        return OperatorCommand(EndOverride(name))
    return OperatorCommand(SetOverride(name, override.run, override.setpoint, override.until, timed=False))


def _without_sensors(real: LoopStatus) -> Plant:
    """Fully wired for orders, and told only what no policy can change."""
    topology, wired = real.topology, autowire(real.topology.plant)
    told = {f"{name}.power" for name in (*topology.demands, *topology.sources)}
    points = {
        name: point
        for name, point in wired.points.items()
        if is_written(name) or name in told or split_point(name)[1] in ("available", *NETWORK_KEYS)
    }
    poll = max(MINUTE, topology.control.poll, topology.control.step / POLLS_A_STEP)
    control = wired.control.model_copy(update={"poll": poll, "headroom": 0.0})
    return wired.model_copy(update={"points": points, "control": control})


def _powers(real: LoopStatus) -> dict[str, float]:
    """Each source's offer and each load. What a grid's meter sees beyond the loads goes to the first."""
    topology = real.topology
    loads = {name: -real.flows[name][demand.bus] for name, demand in topology.demands.items()}
    for bus, names in topology.demands_on.items():
        if names and _is_metered(real, bus):
            loads[names[0]] -= real.residual[bus]
    return {name: max(kw, 0.0) for name, kw in loads.items()} | dict(real.offers)


def _unlisted_rate(real: LoopStatus) -> float:
    """Money an hour for what a meter sees on a bus with no load, such as gas for a kitchen."""
    topology = real.topology
    return -sum(
        real.residual[bus] * real.present.values[grids[0]]["buy"]
        for bus, grids in topology.grids_on.items()
        if _is_metered(real, bus) and not topology.demands_on[bus]
    )


def _is_metered(real: LoopStatus, bus: str) -> bool:
    grids = real.topology.grids_on[bus]
    return bool(grids) and all(real.is_measured(name) for name in grids)
