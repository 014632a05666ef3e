"""Which readings to believe: ranges, ages, spikes, and contacts that chatter."""

from collections.abc import Collection, Mapping
from math import inf, isfinite

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.snapshot import Quality, Reading, Snapshot
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.values import format_duration
from stoker.controller.plant.wiring import is_written, split_point
from stoker.controller.timeline import INSTANT, MINUTE

MOST_KW = 1e7
TEMPERATURES = (-60.0, 400.0)
SWITCH_KEYS = ("running", "fault", "available", "connected")
LIMIT_KEYS = ("import_limit", "export_limit")
STATE_KEYS = ("running", "output", "fault", "available", "soc", "temperature")
RESTRICTS_WHEN = {"fault": True, "available": False, "connected": False}

SPIKE = 3.0  # times the last reading, or the machines on the bus if they are larger
SPIKE_WITHIN = 2 * MINUTE  # over a longer time, any change may be real
OVERFLOW_CODES = (32767.0, -32768.0, 65535.0)  # what a meter's register shows when it has no value


class ReadingValidator:
    """Judges each reading, and keeps each point's last good value."""

    def __init__(self, topology: Topology, now: float, restrictions: Mapping[str, float]) -> None:
        poll, self._points = topology.control.poll, topology.plant.points
        points = {name: point for name, point in self._points.items() if not is_written(name)}
        self._written = [name for name in self._points if name not in points]
        self._keys = {name: "" if name.startswith("series.") else split_point(name)[1] for name in points}
        self._max_age = {name: point.max_age or max(MINUTE, 3 * poll) for name, point in points.items()}
        self._range = {name: point.range or _plausible(topology, name) for name, point in points.items()}
        self._sizes = {
            p: topology.size_of(topology.bus_of(split_point(p)[0])) for p in self._with_key("power")
        }
        self._poll, self._release_time = poll, min(max(15.0, 4 * poll), MINUTE)
        standing = self._with_key(*RESTRICTS_WHEN, *LIMIT_KEYS)
        self._restrictions = {point: restrictions[point] for point in standing if point in restrictions}
        self._restricted_at: dict[str, float] = {}
        self._spike_at: dict[str, float] = {}
        self._problem: dict[str, str] = {}
        self._times = dict.fromkeys(points, now)
        self._last_good: dict[str, float] = {}

    def update(self, snapshot: Snapshot, distrusted: Collection[str]) -> Measurements:
        """`distrusted` are the meters that the bus's balance has shown to be wrong."""
        now, readings = snapshot.time, snapshot.readings
        values: dict[str, float] = {}
        doubtful: dict[str, float] = {}
        lost, rejected = {}, set(distrusted)
        for point, max_age in self._max_age.items():
            if point in readings and not self._take(point, readings[point], now):
                rejected.add(point)
            if now - self._times[point] > max_age + INSTANT:
                problem = self._problem.get(point, "nothing new was heard")
                cause = f"{point} has had no good reading for {format_duration(max_age)}: {problem}"
                lost.update({} if _is_settling(readings.get(point), now - max_age) else {point: cause})
            elif point in self._last_good:
                (doubtful if point in distrusted else values)[point] = self._last_good[point]
        held = ((point, readings[point].value) for point in self._written if point in readings)
        read_back = {point: value for point, value in held if value is not None}
        return Measurements(
            now,
            values,
            dict(self._times),
            dict(self._restrictions),
            lost,
            frozenset(rejected),
            read_back,
            doubtful,
        )

    @property
    def restrictions(self) -> dict[str, float]:
        return dict(self._restrictions)

    @property
    def knows_the_machines(self) -> bool:
        """Whether every point that tells a machine's or a store's state has been heard."""
        return not any(
            self._keys[p].startswith(STATE_KEYS) for p in self._times.keys() - self._last_good.keys()
        )

    def _with_key(self, *keys: str) -> list[str]:
        return [point for point, key in self._keys.items() if key in keys]

    def _take(self, point: str, reading: Reading, now: float) -> bool:
        value, (low, high) = reading.value, self._range[point]
        if value is None:
            self._problem[point] = reading.problem or "not available"
        elif not (low <= value <= high and isfinite(value)):
            self._problem[point] = f"{value:g} is outside the plausible range, {low:g} to {high:g}"
        elif point in self._sizes and self._is_spike(point, value, reading.time):
            self._problem[point] = f"its jump to {value:g} is not believed"
        elif reading.time <= now + MINUTE:  # a stamp from before the clock was set back would never age
            self._problem.pop(point, None)
            self._times[point] = max(reading.time, self._times[point] if point in self._last_good else -inf)
            self._last_good[point] = value
            self._note_restriction(point, value, now)
            return True
        return False

    def _is_spike(self, point: str, kw: float, time: float) -> bool:
        """A jump is believed when a later reading repeats it. A jump to an overflow code never is."""
        last, wiring = self._last_good.get(point), self._points[point]
        if abs(kw - (last or 0.0)) <= SPIKE * max(abs(last or 0.0), self._sizes[point], 1.0):
            self._spike_at.pop(point, None)
            return False
        if kw in OVERFLOW_CODES or kw in wiring.limits:
            return kw != 0
        if last is None or time - self._times[point] > SPIKE_WITHIN:
            return False
        if time < self._spike_at.setdefault(point, time) + min(self._poll, MINUTE) - INSTANT:
            return True
        del self._spike_at[point]
        return False

    def _note_restriction(self, point: str, value: float, now: float) -> None:
        """A contact restricts at once, and stops restricting only after it has been steady for a while."""
        key = self._keys[point]
        if key in RESTRICTS_WHEN and bool(value) == RESTRICTS_WHEN[key]:
            self._restricted_at[point] = now
        elif (
            key in RESTRICTS_WHEN
            and now < self._restricted_at.get(point, -inf) + self._release_time - INSTANT
        ):
            return
        if key in RESTRICTS_WHEN or key in LIMIT_KEYS:
            self._restrictions[point] = value


def _is_settling(reading: Reading | None, since: float) -> bool:
    """A slow counter is unknown for its first minutes, but nothing is wrong with it."""
    return reading is not None and reading.quality is Quality.SETTLING and reading.time >= since


def _plausible(topology: Topology, point: str) -> tuple[float, float]:
    """Wide on purpose: it catches a broken sensor, not a wrong plant file."""
    name, key = split_point(point)
    if name not in topology.plant.machines:
        return -inf, inf
    if key == "output":
        return -0.25 * topology.full_load[name], 2 * topology.full_load[name]
    if key == "soc":
        return (topology.stores[name].ambient_soc if name in topology.stores else 0.0) - 0.1, 1.2
    if "temperature" in key:
        return TEMPERATURES
    if key == "power":
        most = _most_on(topology, topology.bus_of(name))
        return (-most if topology.is_two_way(name) or name in topology.stores else -0.01 * most), most
    if key in SWITCH_KEYS:
        return 0.0, 65535.0  # a device may give a code instead of 1
    return (0.0, inf) if key in LIMIT_KEYS else (-inf, inf)


def _most_on(topology: Topology, bus: str) -> float:
    """Ten times all that is connected to a bus, where the file states every size."""
    sizes = [topology.size_of(bus)]
    for name in topology.grids_on[bus]:
        limit = topology.grids[name].max_import
        sizes.append(limit.offset if limit and limit.series is None else inf)
    return min(10 * sum(sizes), MOST_KW) or MOST_KW
