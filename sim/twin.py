"""A model of the plant under another policy, which meets the loads and prices that the real one meets.

It is a second controller with no sensors on its machines, so they follow its orders exactly, and it is
billed by the same meter as the plant.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

from controller.errors import PlanningError
from controller.forecast.forecaster import Forecast, Forecaster
from controller.loop.carried import Override
from controller.loop.controller import Controller
from controller.loop.moment import Moment
from controller.loop.rules import Rules
from controller.loop.snapshot import Snapshot
from controller.plant.plant import Plant
from controller.plant.wiring import is_written, split_point
from controller.solve.request import Planner
from controller.timeline import HOUR, INSTANT, MINUTE, Timeline, iso_time
from sim.autowire import autowire

RHYTHM = 30.0  # seconds; but it is never polled more often than the plant
POLLS_A_STEP = 15  # the fewest that a fast simulation gives the plant
NETWORK_KEYS = ("connected", "import_limit", "export_limit")


class _Hearsay(Forecaster):
    """Repeats the real loop's forecast, and learns nothing."""

    forecast: Forecast

    def outlook(self, now: float, timeline: Timeline) -> Forecast:
        return self.forecast

    def observe(self, now: float, values: Mapping[str, float]) -> None:
        pass

    def observe_units(self, now: float, powers: Mapping[str, float], limited: Collection[str] = ()) -> None:
        pass


class Twin:
    """Begins as the plant stands. Without a planner it is heat-led."""

    def __init__(self, first: Moment, planner: Planner | None) -> None:
        self._plant, self._planner = _without_sensors(first), planner
        self._hearsay = _Hearsay(self._plant)
        self._hearsay.forecast = first.present.forecast
        carried = replace(first.carried, mode="auto", file_mode="auto", watches={}, receipts=())
        rules = None if planner else Rules("heat-led")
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

    def can_follow(self, real: Moment) -> bool:
        """Not across a reload, or time that nobody watched."""
        longest = max(self._plant.control.step, 3 * self._plant.control.poll)
        return real.layout is self._real.layout and 0 <= real.time - self._real.time <= longest

    def follow(self, real: Moment) -> bool:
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

    def _poll(self, real: Moment, powers: Mapping[str, float]) -> Moment:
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

    def _readings(self, real: Moment, powers: Mapping[str, float]) -> dict[str, float]:
        """A machine that the plant cannot run, the twin cannot either."""
        layout, before = real.layout, self._controller.moment()
        readings = {f"{name}.power": kw for name, kw in powers.items()}
        for name in layout.sources:
            order = before.orders.get(name) if before else None
            limit = inf if order is None or order.setpoint is None else order.setpoint
            readings[f"{name}.power"] = min(powers[name], limit)
        for name in layout.converters:
            readings[f"{name}.available"] = float(
                name not in real.obstacles or real.carried.units[name].running
            )
        network = (f"{name}.{key}" for name in layout.grids for key in NETWORK_KEYS)
        return readings | {point: real.measured[point] for point in network if point in real.measured}

    def _copy_overrides(self, real: Moment) -> None:
        old, new = self._polled.carried.overrides, real.carried.overrides
        for name in {*old, *new}:
            if old.get(name) != new.get(name):
                self._controller.command(f"override/{name}/set", _as_command(new.get(name)), real.time)


def _as_command(override: Override | None) -> bytes:
    if override is None:
        return b"auto"
    keys = {"run": override.run, "setpoint": override.setpoint, "until": iso_time(override.until, "UTC")}
    return json.dumps(keys).encode()


def _without_sensors(real: Moment) -> Plant:
    """Fully wired for orders, and told only what no policy can change."""
    layout, wired = real.layout, autowire(real.layout.plant)
    told = {f"{name}.power" for name in (*layout.demands, *layout.sources)}
    points = {
        name: point
        for name, point in wired.points.items()
        if is_written(name) or name in told or split_point(name)[1] in ("available", *NETWORK_KEYS)
    }
    poll = max(MINUTE, layout.control.poll, layout.control.step / POLLS_A_STEP)
    control = wired.control.model_copy(update={"poll": poll, "headroom": 0.0})
    return wired.model_copy(update={"points": points, "control": control})


def _powers(real: Moment) -> dict[str, float]:
    """Each source's offer and each load. What a grid's meter sees beyond the loads goes to the first."""
    layout = real.layout
    loads = {name: -real.flows[name][demand.bus] for name, demand in layout.demands.items()}
    for bus, names in layout.demands_on.items():
        if names and _is_metered(real, bus):
            loads[names[0]] -= real.unexplained[bus]
    return {name: max(kw, 0.0) for name, kw in loads.items()} | dict(real.offers)


def _unlisted_rate(real: Moment) -> float:
    """Money an hour for what a meter sees on a bus with no load, such as gas for a kitchen."""
    layout = real.layout
    return -sum(
        real.unexplained[bus] * real.present.values[grids[0]]["buy"]
        for bus, grids in layout.grids_on.items()
        if _is_metered(real, bus) and not layout.demands_on[bus]
    )


def _is_metered(real: Moment, bus: str) -> bool:
    grids = real.layout.grids_on[bus]
    return bool(grids) and all(real.is_measured(name) for name in grids)
