"""The last check of every write. It knows the plant file, the readings and what it has passed before.

It shares no logic with the dispatcher, and nothing that is learned reaches it. The numbers in the comments
are those of the invariants in docs/design/safety.md.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from math import inf, isfinite

from stoker.controller.loop.orders import Authority, UnitWrites
from stoker.controller.loop.safety.interlock_inputs import RawInputs
from stoker.controller.loop.snapshot import SafeValue, Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import LONG_AGO
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import is_written
from stoker.controller.timeline import HOUR, local_day

SLACK = 1.0  # seconds by which a minimum time may be missed
SMALL = 0.01  # kW
HOLD = UnitWrites({})  # nothing is written, so the unit's last order stands


@dataclass(frozen=True, slots=True)
class Timers:
    """The last start or stop of one machine that the interlock knows of."""

    running: bool = False
    since: float = LONG_AGO
    ordered: bool = False  # by Stoker in control, and not by a safe value or by the plant
    seen_at: float | None = None  # when its sensors last showed this run
    day: int = 0
    starts: int = 0


@dataclass(frozen=True, slots=True)
class InterlockMemory:
    """What the interlock keeps across a restart."""

    timers: dict[str, Timers] = field(default_factory=dict)
    restrictions: dict[str, float] = field(default_factory=dict)  # the last faults, hand modes and limits


@dataclass(frozen=True, slots=True)
class WriteRequest:
    """What Stoker wants to write, with the restrictions that no reading shows."""

    units: Mapping[str, UnitWrites]
    plant_points: Mapping[str, float]  # `alarm`, `heartbeat` and each `UNIT.reset`
    mode: str
    handing_back: bool
    kept_off: Collection[str] = ()  # locked out, or set off by an operator
    out_of_service: Collection[str] = ()  # failed or under maintenance: these may stop inside `min_up`


@dataclass(frozen=True, slots=True)
class PassedWrites:
    """The values that may be written, in their order, and the reason for each unit that was corrected."""

    values: dict[str, float]
    units: dict[str, UnitWrites]
    blocked: dict[str, str]


class Interlock:
    """Corrects or withholds each write that breaks an invariant."""

    def __init__(self, plant: Plant, memory: InterlockMemory) -> None:
        self._plant, self._inputs = plant, RawInputs(plant, memory.restrictions)
        self._timers = dict(memory.timers)
        self._setpoints: dict[str, float] = {}  # as last passed

    @property
    def memory(self) -> InterlockMemory:
        return InterlockMemory(dict(self._timers), dict(self._inputs.restrictions))

    def check(self, request: WriteRequest, snapshot: Snapshot) -> PassedWrites:
        self._inputs.take(snapshot)
        passed = PassedWrites({}, {}, {})
        if request.mode != "auto" and not request.handing_back:  # 1
            passed.blocked.update(dict.fromkeys(request.units, f"no order is given in {request.mode} mode"))
            return passed
        for name, wanted in request.units.items():
            unit, causes = self._checked(name, wanted, request, snapshot.time)
            passed.units[name] = unit
            passed.blocked.update({name: "; ".join(causes)} if causes else {})
            is_start = bool(unit.values.get("run"))  # 8: `run` is last at a start, and first at a stop
            for key in sorted(unit.values, key=lambda key: (key == "run") == is_start):
                passed.values[f"{name}.{key}"] = unit.values[key]
        for point in sorted(request.plant_points, key=lambda point: point == "heartbeat"):  # 8
            is_allowed = request.mode != "shadow" if point == "alarm" else not request.handing_back  # 1 and 8
            is_known = point in ("alarm", "heartbeat") or point.endswith(".reset")
            value = request.plant_points[point]
            if is_allowed and is_known and point in self._plant.points and isfinite(value):
                passed.values[point] = value
        return passed

    def _checked(
        self, name: str, wanted: UnitWrites, request: WriteRequest, now: float
    ) -> tuple[UnitWrites, list[str]]:
        values, causes = {}, []
        for key, value in wanted.values.items():
            if self._is_in_range(name, key, value):  # 2
                values[key] = value
            else:
                causes.append(f"{value:g} is no value for {name}.{key}")
        if causes:
            values = dict.fromkeys(values if wanted.run is False else (), 0.0)  # half an order is no order
        unit = replace(wanted, values=values)
        if name in request.kept_off or self._inputs.is_inhibited(name):  # 3
            causes += ["it is faulted, locked out, in hand or set off"] * any(values.values())
            unit = self._stopped(name, wanted)
        elif cause := self._passes_a_limit(name, values.get("setpoint")):  # 6 and 7
            causes.append(cause)
            unit = self._stopped(name, unit) if self._is_at_a_store_limit(name, values["setpoint"]) else HOLD
        elif wanted.run is False and not request.handing_back and any(values.values()):
            causes.append("a stop carries no setpoint")
            unit = self._stopped(name, unit)
        machine = self._plant.machines.get(name)
        if isinstance(machine, Converter) and unit.values:
            run = bool(unit.values.get("run", unit.run or any(unit.values.values())))
            if cause := self._switch(name, machine, run, unit.authority, request, now):  # 4 and 5
                causes.append(cause)
                unit = self._stopped(name, unit) if run else HOLD
        if "setpoint" in unit.values:
            self._setpoints[name] = unit.values["setpoint"]
        return unit, causes

    def _stopped(self, name: str, unit: UnitWrites) -> UnitWrites:
        keys = (key for key in unit.values if self._is_in_range(name, key, 0.0))
        return UnitWrites(dict.fromkeys(keys, 0.0), None if unit.run is None else False)

    def _is_in_range(self, name: str, key: str, value: float) -> bool:
        point, unit = self._plant.points.get(f"{name}.{key}"), self._plant.machines.get(name)
        if point is None or unit is None or not is_written(f"{name}.{key}") or not isfinite(value):
            return False
        if value == 0 or value == point.safe:
            return True
        if isinstance(value, SafeValue):
            return False
        if key in ("run", "mode"):
            return value in range(
                1, 1 + (len(unit.curves) if isinstance(unit, Converter) and key == "mode" else 1)
            )
        own = self._inputs.ranges[name] if key == "setpoint" else (0.0, inf)
        return all(
            low - SMALL <= value <= high + SMALL for low, high in (own, point.limits, point.range or own)
        )

    def _passes_a_limit(self, name: str, setpoint: float | None) -> str:
        if not setpoint:
            return ""
        if self._is_at_a_store_limit(name, setpoint):
            return f"it is at its {'min_soc' if setpoint > 0 else 'max_soc'}"
        before = self._setpoints.get(name, setpoint)
        rises = abs(setpoint) > (abs(before) if before * setpoint > 0 else 0.0) + SMALL
        grid = self._inputs.overloaded_by(name, setpoint) if rises else None
        return f"its setpoint may not rise while {grid} is over its limit" if grid else ""

    def _is_at_a_store_limit(self, name: str, setpoint: float) -> bool:
        """Making up a standing loss is no charging."""
        store, soc = self._plant.machines[name], self._inputs.fresh(f"{name}.soc")
        if not isinstance(store, Store) or soc is None:
            return False
        if setpoint > 0:
            return soc <= store.min_soc and setpoint > SMALL
        return soc >= store.max_soc and store.soc_after(soc, setpoint + SMALL, 1 / HOUR) > soc

    def _switch(
        self, name: str, unit: Converter, run: bool, authority: Authority, request: WriteRequest, now: float
    ) -> str:
        """Notes a start or a stop, or says why it must wait."""
        seen = self._inputs.seen_running(name)
        timers = self._timers[name] = self._follow_sensors(name, unit, run, seen, now)
        if run == timers.running:
            return ""
        day = local_day(now, self._plant.zone)
        starts = timers.starts if day == timers.day else 0
        is_barred = name in request.kept_off or self._inputs.is_inhibited(name)
        is_free = request.handing_back or (
            not run and (is_barred or seen is False or name in request.out_of_service)
        )
        if run and unit.max_starts_per_day is not None and starts >= unit.max_starts_per_day:
            return "it has reached max_starts_per_day"
        is_early = now < timers.since + (unit.min_down if run else unit.min_up) - SLACK
        is_overruled = authority == Authority.MINIMUM_TIME and self._inputs.may_be_needed(unit, run)
        if is_early and not is_free and not is_overruled:
            return f"its minimum {'rest' if run else 'run'} is not over"
        since = now
        if run and request.handing_back:
            since = LONG_AGO  # the plant's own controls decide how long this run lasts
        elif not run and seen is False:
            since = timers.seen_at or timers.since
        self._timers[name] = Timers(run, since, not is_free, None, day, starts + (run and not is_free))
        return ""

    def _follow_sensors(self, name: str, unit: Converter, run: bool, seen: bool | None, now: float) -> Timers:
        """What the sensors show outranks what was ordered. A change is dated as early as it may have been."""
        timers = self._timers.get(name) or Timers(running=run and seen is not False)
        is_stopping = timers.ordered and now < timers.since + self._plant.control.start_timeout
        if seen and timers.running:
            return replace(timers, seen_at=now)
        if seen and run and not is_stopping:
            return replace(timers, running=True, since=LONG_AGO, seen_at=now)
        if seen is False and timers.running and timers.seen_at and self._inputs.has_stopped(name, unit):
            return replace(timers, running=False, since=timers.seen_at, ordered=False)
        return timers
