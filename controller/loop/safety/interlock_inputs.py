"""The interlock's own reading of the plant: plain values from the snapshot, with no estimate or forecast."""

from collections.abc import Mapping
from math import inf

from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.time_of_use import Tabled
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import split_point
from stoker.controller.timeline import HOUR, MINUTE

RESTRICTION_KEYS = ("fault", "available", "connected", "import_limit", "export_limit")
IDLE = 0.02  # of full load
OVERLOAD = 0.02  # of the limit; and 1 kW more
LASTING = 5 * MINUTE  # two readings over a limit, at most this far apart, are one overload


class RawInputs:
    """The latest snapshot, and each fault, hand mode and limit as it was last read."""

    def __init__(self, plant: Plant, restrictions: Mapping[str, float]) -> None:
        self._plant, self._grids = plant, plant.of_kind(Grid)
        self._points = [point for point in plant.points if split_point(point)[1] in RESTRICTION_KEYS]
        self.restrictions = {point: restrictions[point] for point in self._points if point in restrictions}
        self.ranges = {name: unit.setpoint_range() or (0.0, 0.0) for name, unit in plant.machines.items()}
        self._snapshot = Snapshot(0.0)
        self._max_age = max(MINUTE, 3 * plant.control.poll)
        self._over_at: dict[tuple[str, int], float] = {}  # by grid and direction; +1 is import
        self._overloads: set[tuple[str, int]] = set()
        self._idle_since: dict[str, float] = {}

    def take(self, snapshot: Snapshot) -> None:
        is_later, self._snapshot = snapshot.time > self._snapshot.time, snapshot
        for point in self._points:
            if (reading := snapshot.readings.get(point)) and reading.value is not None and reading.value >= 0:
                self.restrictions[point] = reading.value
        if is_later:  # the first reading over a limit is the dispatcher's chance to rebalance the bus
            over = [(name, way) for name in self._grids for way in (1, -1) if self._is_over(name, way)]
            self._overloads = {key for key in over if snapshot.time - self._over_at.get(key, -inf) <= LASTING}
            self._over_at = dict.fromkeys(over, snapshot.time)

    def fresh(self, point: str) -> float | None:
        reading = self._snapshot.readings.get(point)
        return reading.value if reading and self._snapshot.time - reading.time <= self._max_age else None

    def is_inhibited(self, name: str) -> bool:
        return bool(self.restrictions.get(f"{name}.fault")) or self.restrictions.get(f"{name}.available") == 0

    def seen_running(self, name: str) -> bool | None:
        """By either sensor. None if neither has a fresh reading."""
        witnesses = self._witnesses(name)
        if any(witnesses):
            self._idle_since.pop(name, None)
        return any(witnesses) if witnesses else None

    def has_stopped(self, name: str, unit: Converter) -> bool:
        """For an engine that is seen at rest: by both sensors at once, or by the only one for over a
        minute."""
        now = self._snapshot.time
        is_sure = len(self._witnesses(name)) == 2 or now - self._idle_since.setdefault(name, now) > MINUTE
        return is_sure and unit.type == "chp" and self.ranges[name][0] > 2 * IDLE * self.ranges[name][1]

    def _witnesses(self, name: str) -> list[bool]:
        contact, output = self.fresh(f"{name}.running"), self.fresh(f"{name}.output")
        return [
            kw > least
            for kw, least in ((contact, 0.0), (output, IDLE * self.ranges[name][1]))
            if kw is not None
        ]

    def overloaded_by(self, name: str, setpoint: float) -> str | None:
        """The grid that is over its limit, and that a larger setpoint of this unit would load further."""
        unit = self._plant.machines[name]
        for grid, way in self._overloads:
            bus = self._grids[grid].bus
            if isinstance(unit, Converter):
                flows = [kw for curve in unit.curves for kw in curve.flows.get(bus, ())]
            else:
                gives = setpoint if isinstance(unit, Store | AnySource) else -setpoint
                flows = [gives for _, own in unit.bus_keys() if own == bus]
            if any(kw * way < 0 for kw in flows):
                return grid
        return None

    def may_be_needed(self, unit: Converter, start: bool) -> bool:
        """Whether a store's or a grid's limit could call for this start or stop.

        It cannot if the readings show that each of the machine's buses has room for all machines on it.
        """
        for bus, kw in ((bus, sum(kws)) for curve in unit.curves for bus, kws in curve.flows.items()):
            way = 1 if (kw > 0) == start else -1  # +1: the switch would make up for a lack on this bus
            is_heat_shortfall = way > 0 and self._plant.buses[bus].carrier in ("heat", "cooling")
            curves = (curve for other in self._plant.of_kind(Converter).values() for curve in other.curves)
            size = sum(max(map(abs, curve.flows.get(bus, (0.0,)))) for curve in curves)
            if not is_heat_shortfall and self._room(bus, way) < size:
                return True
        return False

    def _room(self, bus: str, way: int) -> float:
        """kW more that the bus is known to be able to draw (+1) or to pass on (-1)."""
        if way < 0 and self._plant.buses[bus].dump:
            return inf
        room, hours = 0.0, max(self._plant.control.poll, LASTING) / HOUR
        for name, grid in self._grids.items():
            stated = grid.max_import if way > 0 else grid.max_export
            is_known = (stated is None or _is_constant(stated)) and (way < 0 or grid.max_daily_import is None)
            if grid.bus == bus and is_known:
                power = self.fresh(f"{name}.power")
                limit = self._limit(name, way)
                room += limit - way * power if power is not None else inf if limit == inf else 0.0
        for name, store in self._plant.of_kind(Store).items():
            soc = self.fresh(f"{name}.soc")
            if (
                store.bus == bus
                and way < 0
                and soc is not None
                and f"{name}.setpoint" not in self._plant.points
            ):
                room += min((store.max_soc - soc) * store.capacity / hours, store.power_limits(soc)[0])
        has_sources = any(source.bus == bus for source in self._plant.of_kind(AnySource).values())
        return 0.0 if has_sources and room < inf else room  # their output may change by any amount

    def _limit(self, name: str, way: int) -> float:
        grid = self._grids[name]
        if self.restrictions.get(f"{name}.connected") == 0 or (way < 0 and grid.sell is None):
            return 0.0
        stated, key = (grid.max_import, "import_limit") if way > 0 else (grid.max_export, "export_limit")
        contract = stated.offset if stated and _is_constant(stated) else inf
        return min(contract, self.restrictions.get(f"{name}.{key}", inf))

    def _is_over(self, name: str, way: int) -> bool:
        power = self.fresh(f"{name}.power")
        return power is not None and way * power > self._limit(name, way) * (1 + OVERLOAD) + 1


def _is_constant(limit: Tabled) -> bool:
    return limit.series is None and not limit.table
