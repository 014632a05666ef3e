"""Which readings to believe. A point with no good reading for its `max_age` is unknown."""

from collections.abc import Mapping
from math import inf, isfinite

from stoker.controller.loop.snapshot import Reading
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.units.base import OneBusUnit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.timeline import INSTANT, MINUTE

MOST_KW = 1e7
TEMPERATURES = (-60.0, 400.0)
SWITCH_KEYS = ("running", "fault", "available", "connected")
STATE_KEYS = ("running", "output", "fault", "available", "soc", "temperature")


class Measurements:
    """Validates the readings, and keeps each point's last good value."""

    def __init__(self, topology: Topology, now: float) -> None:
        points = {name: point for name, point in topology.plant.points.items() if not is_written(name)}
        usual_age = max(MINUTE, 3 * topology.control.poll)
        self._max_age = {name: point.max_age or usual_age for name, point in points.items()}
        self._range = {name: point.range or _plausible(topology, name) for name, point in points.items()}
        self._problem: dict[str, str] = {}
        self.times = dict.fromkeys(points, now)  # of the last good reading
        self.latest: dict[str, float] = {}  # however old: a fault or a limit stands until it is seen to end
        self.values: dict[str, float] = {}
        self.lost: dict[str, str] = {}  # point → cause

    def update(self, now: float, readings: Mapping[str, Reading]) -> None:
        self.values, self.lost = {}, {}
        for point, max_age in self._max_age.items():
            if point in readings:
                self._take(point, readings[point], now)
            if now - self.times[point] > max_age + INSTANT:
                problem = self._problem.get(point, "nothing new was heard")
                self.lost[point] = (
                    f"{point} has had no good reading for {format_duration(max_age)}: {problem}"
                )
            elif point in self.latest:
                self.values[point] = self.latest[point]

    def _take(self, point: str, reading: Reading, now: float) -> None:
        value, (low, high) = reading.value, self._range[point]
        if value is None:
            self._problem[point] = reading.problem or "not available"
        elif not (low <= value <= high and isfinite(value)):
            self._problem[point] = f"{value:g} is outside the plausible range, {low:g} to {high:g}"
        elif reading.time <= now + MINUTE:  # a stamp from before the clock was set back would never age
            self._problem.pop(point, None)
            self.times[point] = max(reading.time, self.times[point]) if point in self.latest else reading.time
            self.latest[point] = value

    def is_old(self, point: str, since: float) -> bool:
        """Whether it is wired, and has had no good reading after `since`."""
        return self.times.get(point, inf) <= since

    def shift(self, seconds: float) -> None:
        self.times = {point: time + seconds for point, time in self.times.items()}

    @property
    def knows_the_machines(self) -> bool:
        """Whether every point that tells a machine's or a store's state has been heard."""
        unheard = self.times.keys() - self.latest.keys()
        return not any(split_point(point)[1].startswith(STATE_KEYS) for point in unheard)

    def blind_for(self, now: float) -> float:
        """Seconds since the last good reading of anything, if every point is lost."""
        return now - max(self.times.values()) if self.lost and len(self.lost) == len(self.times) else 0.0


def _plausible(topology: Topology, point: str) -> tuple[float, float]:
    """Wide on purpose: it catches a broken sensor, not a wrong plant file."""
    name, key = split_point(point)
    unit = topology.plant.machines.get(name)
    if isinstance(unit, Converter) and key == "output":
        full = unit.setpoint_range()[1]
        return -0.25 * full, 2 * full
    if isinstance(unit, Store) and key == "soc":
        return unit.ambient_soc - 0.1, 1.2
    if isinstance(unit, Store) and key.startswith("temperature"):
        return TEMPERATURES
    if isinstance(unit, OneBusUnit) and key == "power":
        most = _most_on(topology, unit.bus)
        return (-most if isinstance(unit, Grid | Store) else -0.01 * most), most
    if unit and key in SWITCH_KEYS:
        return 0.0, 65535.0  # a device may give a code instead of 1
    return (0.0, inf) if isinstance(unit, Grid) else (-inf, inf)


def _most_on(topology: Topology, bus: str) -> float:
    """Ten times all that is connected to a bus, where the file states every size."""
    curves = [curve for unit in topology.converters.values() for curve in unit.curves if bus in curve.flows]
    sizes = [max(map(abs, curve.flows[bus])) for curve in curves]
    sizes += [
        topology.stores[name].max_discharge or topology.stores[name].capacity
        for name in topology.stores_on[bus]
    ]
    for name in topology.grids_on[bus]:
        limit = topology.grids[name].max_import
        sizes.append(limit.offset if limit and limit.series is None else inf)
    return min(10 * sum(sizes), MOST_KW) or MOST_KW
